"""When a structure has had enough fresh starts."""

from typing import NamedTuple

from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Structure

_SAME_OPTIMUM = 0.5  # in log-likelihood


class Tally(NamedTuple):
    best: float  # the highest objective so far
    hits: int  # the fresh starts that reached it
    misses: int


Tallies = dict[Structure, Tally]


def count_start(tallies: Tallies, fit: Fit, *, is_fresh: bool) -> None:
    """A start that kept some of an earlier fit can raise the best, but confirms nothing."""
    best, hits, misses = tallies.get(fit.structure, (-1e300, 0, 0))
    if not fit.flaw and fit.objective > best + _SAME_OPTIMUM:
        best, hits, misses = fit.objective, 0, hits + misses
    is_hit = not fit.flaw and fit.objective > best - _SAME_OPTIMUM
    tallies[fit.structure] = Tally(best, hits + (is_fresh and is_hit), misses + (is_fresh and not is_hit))


def is_settled(tallies: Tallies, structure: Structure) -> bool:
    """Its best is reached more often than it is missed, by one for every two states. A rugged likelihood never is."""
    tally = tallies.get(structure)
    return tally is not None and tally.hits >= max(2, tally.misses + structure.n_states // 2)


def is_rugged(tallies: Tallies, structure: Structure) -> bool:
    return structure in tallies and tallies[structure].misses > 1
