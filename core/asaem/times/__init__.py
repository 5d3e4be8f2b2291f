"""Reads times, and finds the column that orders the rows. Files, JSON and frames share these rules."""
