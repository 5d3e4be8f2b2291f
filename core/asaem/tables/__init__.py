"""The table that the library works on, and its conversion from and to frames, JSON and CSV."""
