"""The chain's compiled code: its moves, and the recursions over them."""
