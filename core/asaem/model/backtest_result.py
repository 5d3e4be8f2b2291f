"""A finished backtest, as the library returns it."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from asaem.evaluation.results import Backtest, Scores
from asaem.finance.trading import Money
from asaem.model.model import Model


@dataclass(frozen=True)
class BacktestResult:
    """What `asaem.evaluate` found.

    Attributes:
        backtest: The numbers of rows and windows, and all the scores.
        forecasts: One row for each test row, in columns named contender.quantity.
        model: The last window's.
        notes: What the caller should know, such as that a rival was left out.
    """

    backtest: Backtest
    forecasts: pl.DataFrame
    model: Model
    notes: list[str]

    @property
    def scores(self) -> list[Scores]:
        """The model's scores, and then each rival's."""
        return self.backtest.scores

    @property
    def money(self) -> Money | None:
        """What trading on the states would have made, if the response is the log return of a price."""
        return self.backtest.money

    def to_dict(self) -> dict[str, Any]:
        """Return `backtest` as plain JSON values, which is the `result` of the service's evaluation."""
        return self.backtest.model_dump(mode="json")

    def __repr__(self) -> str:
        return "\n".join([self.backtest.summary(), *(f"Note: {note}" for note in self.notes)])
