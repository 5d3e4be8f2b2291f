"""A finished backtest, as the library returns it."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from asaem.evaluation.request import Backtest, Money, Scores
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


def summarise_backtest(backtest: Backtest) -> str:
    rows = [_cells(scores) for scores in backtest.scores]
    names, width = (
        list(dict.fromkeys(name for row in rows for name in row)),
        max(len(one.name) for one in backtest.scores),
    )
    lines = [
        f"Trained on {backtest.n_train:,} rows and scored on {backtest.n_test:,}, in {backtest.n_windows} window(s)",
        "",
    ]
    lines.append(" " * width + "".join(f"{name:>12}" for name in names))
    for scores, row in zip(backtest.scores, rows, strict=True):
        lines.append(f"{scores.name:<{width}}" + "".join(f"{row.get(name, ''):>12}" for name in names))
    return "\n".join(lines)


def _cells(scores: Scores) -> dict[str, str]:
    cells = {"log score": f"{scores.log_score:.4f}", "CRPS": f"{scores.crps:.4g}"}
    cells |= {f"{100 * risk.level:g}% hits": f"{risk.hit_rate:.1%}" for risk in scores.risk}
    if (scaled := scores.volatility_scaled) and scaled.sharpe_ratio is not None:
        cells |= {"Sharpe": f"{scaled.sharpe_ratio:.2f}", "drawdown": f"{scaled.max_drawdown:.1%}"}
    if scores.diebold_mariano and scores.diebold_mariano.log_score is not None:
        cells["p-value"] = f"{scores.diebold_mariano.log_score:.3f}"
    return cells
