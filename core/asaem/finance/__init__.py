"""Prices and returns: their recipes, the GARCH rivals, and the risk and trading figures of a backtest."""
