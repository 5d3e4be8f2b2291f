"""A thread's criterion over time, thinned so that its size grows only with the log of the search's length."""

from dataclasses import dataclass
from typing import NamedTuple

_POINTS_PER_DOUBLING = 100


class TracePoint(NamedTuple):
    step: int  # the thread's fits so far
    epoch: int
    temperature: float | None  # None once the annealing is over
    n_states: int | None
    criterion: float | None  # of the current model; None while that is degenerate
    best_criterion: float | None
    cpu_seconds: float


@dataclass
class Thinning:
    n_kept: int = 0
    last_step: int = 0

    def keeps(self, step: int, is_new_best: bool) -> bool:
        gap = 2 ** (self.n_kept // _POINTS_PER_DOUBLING) * (1 if is_new_best else 8)
        if step < self.last_step + gap and self.n_kept:
            return False
        self.n_kept, self.last_step = self.n_kept + 1, step
        return True
