"""Keeps one request from starving the rest: work waits its turn, and heavy work runs where it can be killed."""
