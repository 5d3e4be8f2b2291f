"""One hidden Markov model as arrays on the user's scale: a chain, and each response's distribution in each state."""
