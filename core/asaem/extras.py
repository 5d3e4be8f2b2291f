"""The optional packages that a backtest's rivals need."""

import importlib.util

INSTALL_COMMAND = 'pip install ".[baselines]"'


def is_installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None
