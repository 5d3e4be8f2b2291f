"""A finished backtest, as the library returns it."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from asaem.evaluation.results import Backtest, Scores, summarise_backtest
from asaem.finance.trading import Money
from asaem.model.model import Model


@dataclass(frozen=True)
class BacktestResult:
    backtest: Backtest
    forecasts: pl.DataFrame
    """One row for each test row, in columns named contender.quantity."""
    model: Model
    """The last window's."""
    notes: list[str]

    @property
    def scores(self) -> list[Scores]:
        """The model's first, then the rivals'."""
        return self.backtest.scores

    @property
    def money(self) -> Money | None:
        return self.backtest.money

    def to_dict(self) -> dict[str, Any]:
        """An evaluation's `result`, as the service gives it."""
        return self.backtest.model_dump(mode="json")

    def __repr__(self) -> str:
        return "\n".join([summarise_backtest(self.backtest), *(f"Note: {note}" for note in self.notes)])
