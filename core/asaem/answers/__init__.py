"""What a model says about rows, as the routes, the workers and the command ask for it and write it."""
