"""Converts cells to numbers, text and times: a column alone, many together, or a long one piece by piece."""
