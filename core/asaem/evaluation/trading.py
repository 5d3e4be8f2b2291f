"""The paper's MONEY: all in on one state, all out on another."""

from collections.abc import Sequence

import numpy as np

from asaem.arrays import Floats
from asaem.evaluation.request import Signal, Trading

SIGNAL_CODES = {"sell": -1.0, "hold": 0.0, "buy": 1.0}


def default_signals(means: Sequence[float]) -> list[Signal]:
    if len(means) == 1:
        return ["buy" if means[0] > 0 else "sell"]
    return ["buy" if mean == max(means) else "sell" if mean == min(means) else "hold" for mean in means]


def trade(signals: Floats, log_returns: Floats, rules: Trading) -> tuple[float, int]:
    """The final capital and the number of trades. `signals[t]` sets the position that earns `log_returns[t]`."""
    last_order = np.maximum.accumulate(np.where(signals != 0, np.arange(len(signals)), 0))
    invested = signals[last_order] > 0
    n_trades = int(np.count_nonzero(np.diff(invested, prepend=False)))
    return rules.capital * float(np.exp(log_returns[invested].sum())) * (1 - rules.cost) ** n_trades, n_trades
