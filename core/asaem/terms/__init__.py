"""Terms: the features that make their columns, the blocks of columns themselves, and regressions on them."""
