"""Fits one structure to the training rows, on the standardised scale, and scores it."""
