"""What a thread has tried without success, so that it does not keep trying."""

from dataclasses import dataclass, field
from typing import NamedTuple

from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Structure

_SAME_OPTIMUM = 0.5  # in log-likelihood


class Tally(NamedTuple):
    best: float  # the highest objective so far
    hits: int  # the fresh starts that reached it
    misses: int


@dataclass
class Stagnation:
    restarts: list[int] = field(default_factory=lambda: [0, 0, 0])  # of each kind, since one last helped
    idle_epochs: int = 0  # those that left the thread's best as it was
    best_before: float = 1e300  # that best, as the last epoch began

    def end_epoch(self, best: float, *, counts: bool) -> bool:
        """Returns whether the epoch improved on the best."""
        has_gained, self.best_before = best < self.best_before - 2 * _SAME_OPTIMUM, best
        self.idle_epochs += counts and not has_gained
        return has_gained


@dataclass
class SearchMemory:
    misses: dict[int, float] = field(default_factory=dict)  # by move, a criterion that it will not beat
    tallies: dict[Structure, Tally] = field(default_factory=dict)
    stagnation: Stagnation = field(default_factory=Stagnation)

    def count_start(self, fit: Fit, *, is_fresh: bool) -> None:
        """A start that kept some of an earlier fit can raise the best, but confirms nothing."""
        best, hits, misses = self.tallies.get(fit.structure, (-1e300, 0, 0))
        if not fit.flaw and fit.objective > best + _SAME_OPTIMUM:
            best, hits, misses = fit.objective, 0, hits + misses
        is_hit = not fit.flaw and fit.objective > best - _SAME_OPTIMUM
        self.tallies[fit.structure] = Tally(best, hits + (is_fresh and is_hit), misses + (is_fresh and not is_hit))

    def n_starts(self, structure: Structure) -> int:
        """Counts its fresh starts."""
        return sum(self.tallies.get(structure, (0.0, 0, 0))[1:])

    def is_settled(self, structure: Structure) -> bool:
        """Whether fresh starts reach the best fit more often than they miss it, by two for each extra state."""
        tally = self.tallies.get(structure)
        return tally is not None and tally.hits >= tally.misses + 2 * (structure.n_states - 1)

    def has_local_optima(self, structure: Structure) -> bool:
        return structure in self.tallies and self.tallies[structure].misses > 1
