"""Tools for writing recipes. A recipe fills in what a request leaves out, using the training rows alone."""
