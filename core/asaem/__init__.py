"""Finds the best non-homogeneous hidden Markov model for a table, with ASA-EM (Hubin, 2019)."""

from importlib.metadata import version

from asaem.api import evaluate, refit, select
from asaem.datasets import read_table
from asaem.errors import InputError, SearchError
from asaem.model.backtest_result import BacktestResult
from asaem.model.model import Model
from asaem.model.result import Result
from asaem.moved_modules import keep_old_names as _keep_old_names
from asaem.spec import Search, Spec

_keep_old_names()

__version__ = version("asaem")

__all__ = [
    "BacktestResult",
    "InputError",
    "Model",
    "Result",
    "Search",
    "SearchError",
    "Spec",
    "evaluate",
    "read_table",
    "refit",
    "select",
]
