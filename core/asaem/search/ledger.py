"""What a thread has found: a criterion for every model that it scored, and the parameters of the best."""

import math
from collections import Counter
from typing import Any, Self

from asaem.fitting.parameters import Fit
from asaem.fitting.space import Structure


class Ledger:
    """Of two fits of one structure it keeps the likelier, which is not always the one that scores lower."""

    def __init__(self, n_leaders: int) -> None:
        self.n_leaders = n_leaders
        self.visited: dict[Structure, tuple[float, float]] = {}  # (criterion, objective)
        self.leaders: dict[Structure, Fit] = {}
        self.flaws: Counter[str] = Counter()
        self.n_fits = 0
        self.best: Fit | None = None

    def ranked(self) -> list[Fit]:
        return sorted(self.leaders.values(), key=_rank)

    def record(self, fit: Fit, *, replace: bool = False) -> None:
        known = self.visited.get(fit.structure)
        if not math.isfinite(fit.criterion) or (known and fit.objective <= known[1] and not replace):
            return
        self.visited[fit.structure] = fit.criterion, fit.objective
        self.leaders[fit.structure] = fit
        if len(self.leaders) > self.n_leaders:
            del self.leaders[max(self.leaders.values(), key=_rank).structure]
        self.best = min(self.leaders.values(), key=_rank)

    def strike(self, structure: Structure) -> None:
        del self.visited[structure], self.leaders[structure]
        self.best = min(self.leaders.values(), key=_rank, default=None)

    def absorb(self, other: "Ledger") -> None:
        for fit in other.leaders.values():
            self.record(fit)
        for structure, scores in other.visited.items():
            if structure not in self.leaders and scores[1] > self.visited.get(structure, (0.0, -math.inf))[1]:
                self.visited[structure] = scores
        self.flaws += other.flaws
        self.n_fits += other.n_fits

    def to_plain(self) -> dict[str, Any]:
        return {
            "n_leaders": self.n_leaders,
            "visited": [[*structure, *scores] for structure, scores in self.visited.items()],
            "leaders": [fit.to_plain() for fit in self.leaders.values()],
            "flaws": dict(self.flaws),
            "n_fits": self.n_fits,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        ledger = cls(plain["n_leaders"])
        ledger.visited = {Structure(*entry[:4]): (entry[4], entry[5]) for entry in plain["visited"]}
        ledger.leaders = {fit.structure: fit for fit in map(Fit.from_plain, plain["leaders"])}
        ledger.best = min(ledger.leaders.values(), key=_rank, default=None)
        ledger.flaws, ledger.n_fits = Counter(plain["flaws"]), plain["n_fits"]
        return ledger


def _rank(fit: Fit) -> tuple[float, Structure]:
    return fit.criterion, fit.structure
