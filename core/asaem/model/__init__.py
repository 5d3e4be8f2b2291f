"""A fitted model on the user's scale: its document, and what it says about rows."""
