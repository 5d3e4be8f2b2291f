"""Reads tables from files as people save them. Each guess becomes a note, and an option overrides it."""
