"""The hidden chain: its moves, its decay, its first state, and the map from its inner states to regimes."""
