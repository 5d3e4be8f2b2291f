"""Tables in and out: frames, JSON tables and files."""
