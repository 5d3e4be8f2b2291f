"""ASA-EM: the annealing loop, its methods, its threads, and what they conclude together."""
