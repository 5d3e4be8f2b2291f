"""Keeps one request from starving the rest: work waits for a fair slot, and heavy work runs where it can be killed."""
