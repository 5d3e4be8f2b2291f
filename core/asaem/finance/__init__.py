"""Prices: the recipes for returns, portfolios, and the risk and trading figures of a backtest."""
