"""Which quantiles and shortfalls are wanted of a distribution, and those of simulated paths."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats

_CELLS_AT_ONCE = 1_000_000
Columns = dict[str, np.ndarray]


def named_levels(prefix: str, levels: Sequence[float], values: Floats) -> Columns:
    return {f"{prefix}{level:.12g}": row for level, row in zip(levels, values, strict=True)}


class Summaries(NamedTuple):
    """What to say about each predictive distribution, besides its mean and variance."""

    quantiles: Sequence[float]
    shortfalls: Sequence[float]


def path_bands(prefix: str, values: Floats, summaries: Summaries) -> Columns:
    """The quantiles and shortfalls of each row's paths. One sort serves any number of levels."""
    ranks, tails = (np.ceil(np.array(levels) * values.shape[1]).astype(int) for levels in summaries)
    quantiles, shortfalls = np.empty((len(ranks), len(values))), np.empty((len(tails), len(values)))
    for rows in row_blocks(values) if any(summaries) else ():
        ordered = np.sort(values[rows], axis=1)
        quantiles[:, rows] = ordered[:, ranks - 1].T
        shortfalls[:, rows] = (ordered[:, : tails.max(initial=0)].cumsum(axis=1)[:, tails - 1] / tails).T
    columns = named_levels(f"{prefix}q", summaries.quantiles, quantiles)
    return columns | named_levels(f"{prefix}es", summaries.shortfalls, shortfalls)


def row_blocks(values: Floats) -> Iterator[slice]:
    """Short enough that no working array is as large as all the paths."""
    length = _CELLS_AT_ONCE // values.shape[1] + 1
    return (slice(start, start + length) for start in range(0, len(values), length))
