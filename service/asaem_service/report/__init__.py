"""Reports: one HTML file each, with its figures inside."""
