"""The ASA-EM search: the annealing loop, its methods, its threads, and how their results are combined."""
