"""Backtests: a search and its rivals, each forecasting rows that it has not seen."""
