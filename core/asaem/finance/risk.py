"""Value at risk and expected shortfall, and the standard tests of them."""

import numpy as np
from scipy import special

from asaem.arrays import Bools, Floats
from asaem.families.mixture import Mixture
from asaem.families.summaries import Columns, named_levels
from asaem.validation import Strict


class Risk(Strict):
    """How the forecasts' lower tail held up at one level. A small p-value speaks against them."""

    level: float
    hits: int
    """The outcomes below the value at risk."""
    hit_rate: float
    kupiec: float
    """The p-value for "the hit rate is the level"."""
    christoffersen: float
    """That for "a hit does not make another likelier"."""
    conditional_coverage: float
    """That for both at once."""
    quantile_loss: float
    shortfall_score: float | None
    """The FZ0 loss of value at risk and expected shortfall together; lower is better. It needs negative shortfalls."""


def tail_columns(mixture: Mixture, levels: list[float]) -> Columns:
    """A forecast's value at risk and expected shortfall at each level."""
    quantiles = named_levels("q", levels, mixture.quantiles(np.array(levels)))
    return quantiles | named_levels("es", levels, mixture.expected_shortfalls(np.array(levels)))


def check_tails(levels: list[float], outcomes: Floats, columns: Columns) -> list[Risk]:
    """Checks each level for which `columns` has the result of `tail_columns`."""
    named = ((level, f"q{level:.12g}", f"es{level:.12g}") for level in levels)
    return [check_risk(level, outcomes, columns[q], columns[es]) for level, q, es in named if q in columns]


def check_risk(level: float, outcomes: Floats, quantiles: Floats, shortfalls: Floats) -> Risk:
    """The tests are Kupiec's (1995) and Christoffersen's (1998); the joint loss is that of Patton, Ziegel and Chen."""
    hits = outcomes < quantiles
    n_hits, n_rows = int(hits.sum()), len(hits)
    by_rate = 2 * (_best_log_likelihood(hits) - n_hits * np.log(level) - (n_rows - n_hits) * np.log1p(-level))
    earlier, later = hits[:-1], hits[1:]
    given_earlier = _best_log_likelihood(later[earlier]) + _best_log_likelihood(later[~earlier])
    by_memory = 2 * (given_earlier - _best_log_likelihood(later))
    joint = None
    if (shortfalls < 0).all():
        joint = np.mean((quantiles - hits * (quantiles - outcomes) / level) / shortfalls + np.log(-shortfalls) - 1)
    return Risk(
        level=level,
        hits=n_hits,
        hit_rate=n_hits / n_rows,
        kupiec=special.chdtrc(1, max(by_rate, 0.0)),
        christoffersen=special.chdtrc(1, max(by_memory, 0.0)),
        conditional_coverage=special.chdtrc(2, max(by_rate + by_memory, 0.0)),
        quantile_loss=np.mean((level - hits) * (outcomes - quantiles)),
        shortfall_score=joint,
    )


def _best_log_likelihood(hits: Bools) -> float:
    counts = np.array([hits.sum(), (~hits).sum()])
    return float(special.xlogy(counts, counts / max(len(hits), 1)).sum())
