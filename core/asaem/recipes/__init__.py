"""What recipes are built from. Each fills in what a request leaves out, having looked at the training rows alone."""
