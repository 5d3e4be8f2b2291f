"""The model document: its schema, and how its parameters become components."""
