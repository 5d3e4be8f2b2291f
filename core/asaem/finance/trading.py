"""Two trading rules: the paper's MONEY, all in on one state and all out on another; and a position of any size."""

from collections.abc import Sequence

import numpy as np

from asaem.arrays import Floats
from asaem.document.schema import ModelDocument
from asaem.hmm.component import Component
from asaem.parts import EMISSION, INTERCEPT
from asaem.spec.evaluation import Signal, Trading
from asaem.validation import Strict

_SIGNAL_CODES = {"sell": -1.0, "hold": 0.0, "buy": 1.0}


class Performance(Strict):
    """Of a position, after costs."""

    capital: float
    sharpe_ratio: float | None
    """A year's, with no interest."""
    volatility: float
    max_drawdown: float
    """The largest fall from a peak, as a share of it."""
    turnover: float
    """What is traded in a year, in multiples of the capital."""


class Money(Strict):
    """The capital at the end."""

    filtered: float
    """Trading each row on the state filtered at the row before."""
    buy_and_hold: float
    hindsight: float
    """The paper's figure. Its states are decoded from the whole test period, so no trader could have had it."""
    n_trades: int
    held: Performance | None = None
    """Of buy-and-hold."""


def signals_by_state(rules: Trading | None, document: ModelDocument, best: Component) -> Floats:
    """For each state of the best model: 1 to buy, -1 to sell, or 0 to hold."""
    means = [state.mean for state in document.states]
    if {INTERCEPT, *best.columns(EMISSION)} <= set(best.margins[0].shared.get(EMISSION, [])):
        means = [sum(means) / len(means)] * len(means)  # they differ only by chance
    signals = (rules and rules.signals) or _default_signals(means)
    return np.array([_SIGNAL_CODES[signal] for signal in signals] + [0.0] * best.n_states)


def _default_signals(means: Sequence[float]) -> list[Signal]:
    if min(means) == max(means):
        return ["buy" if means[0] > 0 else "sell"] * len(means)
    return ["buy" if mean == max(means) else "sell" if mean == min(means) else "hold" for mean in means]


def trade(signals: Floats, log_returns: Floats, rules: Trading) -> tuple[float, int]:
    """The final capital and the number of trades. `signals[t]` sets the position that earns `log_returns[t]`."""
    last_order = np.maximum.accumulate(np.where(signals != 0, np.arange(len(signals)), 0))
    invested = signals[last_order] > 0
    n_trades = int(np.count_nonzero(np.diff(invested, prepend=False)))
    return rules.capital * float(np.exp(log_returns[invested].sum())) * (1 - rules.cost) ** n_trades, n_trades


def hold_positions(positions: Floats, log_returns: Floats, rules: Trading, rows_a_year: float) -> Performance:
    """`positions[t]` is the share of the capital that earns `log_returns[t]`. Ruin is final."""
    gains = np.expm1(log_returns)
    growth = np.maximum(1 + positions * gains, 1e-12)
    drifted = np.append(0.0, (positions * (1 + gains) / growth)[:-1])  # what the last position has become
    traded = np.where(np.cumprod(np.append(True, growth[:-1] > 1e-12)), np.abs(positions - drifted), 0.0)
    returns = growth * np.maximum(1 - rules.cost * traded, 0.0) - 1
    wealth, spread = np.append(1.0, np.cumprod(1 + returns)), returns.std(ddof=1)
    return Performance(
        capital=rules.capital * wealth[-1],
        sharpe_ratio=returns.mean() / spread * rows_a_year**0.5 if spread > 0 else None,
        volatility=spread * rows_a_year**0.5,
        max_drawdown=(1 - wealth / np.maximum.accumulate(wealth)).max(),
        turnover=traded.mean() * rows_a_year,
    )
