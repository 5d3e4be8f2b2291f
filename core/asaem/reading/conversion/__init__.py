"""From cells as they were found to numbers, text and times: alone, many together, or piece by piece."""
