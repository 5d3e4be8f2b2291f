"""The public classes that the library returns: a model, its answers, and a backtest."""
