"""Joins several files of calls into one table, with a row for each site and two columns for each file."""
