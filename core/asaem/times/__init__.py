"""What a time is, and which column orders the rows: for files, JSON and frames alike."""
