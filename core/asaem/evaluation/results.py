"""What a backtest found, as the library returns it and the service stores it."""

from asaem.finance.risk import Risk
from asaem.finance.trading import Money, Performance
from asaem.validation import Strict, left_out_unless_given


class Comparison(Strict):
    """One-sided Diebold-Mariano p-values; small means that our model is better. Null if the losses are equal."""

    log_score: float | None
    squared_error: float | None
    price_path: float | None
    """The paper's PVDM. Path errors accumulate, which the test does not allow for, so it overstates."""


class Scores(Strict):
    name: str
    """`model`, or a rival."""
    description: str
    rmse: float
    mae: float
    log_score: float
    """The mean log density; higher is better."""
    crps: float
    coverage: dict[str, float]
    price_rmse: float | None
    coint: float | None
    diebold_mariano: Comparison | None
    risk: list[Risk] = []
    volatility_scaled: Performance | None = None
    """Holding target volatility / forecast volatility of the capital. Null for a conditional forecast, which comes too
    late to trade on."""
    responses: dict[str, "Scores"] = left_out_unless_given({})
    """With several: each numeric one's own. `log_score` above is joint, and the other figures are their means."""


class Backtest(Strict):
    n_train: int
    n_test: int
    """The rows scored: those with a response and, under `skip`, all candidates."""
    n_windows: int
    scores: list[Scores]
    money: Money | None

    def summary(self) -> str:
        rows = [_cells(scores) for scores in self.scores]
        names = list(dict.fromkeys(name for row in rows for name in row))
        width = max(len(one.name) for one in self.scores)
        title = f"Trained on {self.n_train:,} rows and scored on {self.n_test:,}, in {self.n_windows} window(s)"
        lines = [title, "", " " * width + "".join(f"{name:>12}" for name in names)]
        for scores, row in zip(self.scores, rows, strict=True):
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
