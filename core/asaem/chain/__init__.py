"""The hidden chain: its moves, its decay, its first state, and inference over its regimes or its inner states."""
