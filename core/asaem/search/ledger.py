"""A thread's record of the criterion of every model that it scored, and of the parameters of the best ones."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any, Self

from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Structure


class Ledger:
    """Of two fits of one structure it keeps the more likely, which does not always have the lower criterion."""

    def __init__(self, n_leaders: int) -> None:
        self.n_leaders = n_leaders
        self.visited: dict[Structure, tuple[float, float]] = {}  # (criterion, objective)
        self.leaders: dict[Structure, Fit] = {}
        self.by_state_count: dict[int, Fit] = {}  # the best with each
        self.flaws: Counter[str] = Counter()
        self.n_fits = 0
        self.best: Fit | None = None

    def ranked(self) -> list[Fit]:
        return sorted(self.leaders.values(), key=_rank)

    def restore(self, leaders: Iterable[Fit], by_state_count: Iterable[Fit]) -> None:
        self.leaders = {fit.structure: fit for fit in leaders}
        self.by_state_count = {fit.structure.n_states: fit for fit in by_state_count}
        self.best = min(self.leaders.values(), key=_rank, default=None)

    def record(self, fit: Fit, *, replace: bool = False) -> None:
        known = self.visited.get(fit.structure)
        if not math.isfinite(fit.criterion) or (known and fit.objective <= known[1] and not replace):
            return
        self.visited[fit.structure] = fit.criterion, fit.objective
        self.leaders[fit.structure] = fit
        champion = self.by_state_count.get(fit.structure.n_states, fit)
        if champion.structure == fit.structure or _rank(fit) < _rank(champion):
            self.by_state_count[fit.structure.n_states] = fit
        if len(self.leaders) > self.n_leaders:
            del self.leaders[max(self.leaders.values(), key=_rank).structure]
        if self.best is None or self.best.structure == fit.structure or _rank(fit) < _rank(self.best):
            self.best = min(self.leaders.values(), key=_rank)

    def strike(self, structure: Structure) -> None:
        del self.visited[structure], self.leaders[structure]
        self.by_state_count = {count: fit for count, fit in self.by_state_count.items() if fit.structure != structure}
        for fit in self.ranked():
            self.by_state_count.setdefault(fit.structure.n_states, fit)
        self.best = min(self.leaders.values(), key=_rank, default=None)

    @classmethod
    def merged(cls, ledgers: Sequence["Ledger"]) -> Self:
        merged = cls(ledgers[0].n_leaders)
        for ledger in ledgers:
            for fit in (*ledger.leaders.values(), *ledger.by_state_count.values()):
                merged.record(fit)
        for ledger in ledgers:
            for structure, scores in ledger.visited.items():
                is_likelier = scores[1] > merged.visited.get(structure, (0.0, -math.inf))[1]
                if is_likelier and structure not in merged.leaders:
                    merged.visited[structure] = scores
            merged.flaws += ledger.flaws
            merged.n_fits += ledger.n_fits
        return merged

    def to_plain(self) -> dict[str, Any]:
        return {
            "n_leaders": self.n_leaders,
            "visited": [[*structure.to_plain(), *scores] for structure, scores in self.visited.items()],
            "leaders": [fit.to_plain() for fit in self.leaders.values()],
            "by_state_count": [fit.to_plain() for fit in self.by_state_count.values()],
            "flaws": dict(self.flaws),
            "n_fits": self.n_fits,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        ledger = cls(plain["n_leaders"])
        ledger.visited = {Structure.from_plain(entry[:-2]): (entry[-2], entry[-1]) for entry in plain["visited"]}
        ledger.restore(map(Fit.from_plain, plain["leaders"]), map(Fit.from_plain, plain["by_state_count"]))
        ledger.flaws, ledger.n_fits = Counter(plain["flaws"]), plain["n_fits"]
        return ledger


_rank = attrgetter("criterion", "structure")
