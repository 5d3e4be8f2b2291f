"""What all questions to a model share: reading rows, filtering them, cursors and simulated paths."""
