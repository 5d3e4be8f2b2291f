"""What a thread remembers of its made terms. In a structure they follow the candidates, in the population's order."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import Any, NamedTuple, Self

import numpy as np

from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.structure import Structure, members
from asaem.search.ledger import Ledger
from asaem.search.nonlinear.terms import Made, Operand, columns_of


class Trial(NamedTuple):
    """A made term that is to be fitted."""

    way: int  # its place among the space's
    term: int
    is_addition: bool  # it may join its relatives, and not only take their place


@dataclass
class Population:
    terms: list[Made] = field(default_factory=list)
    agenda: list[int] | None = None  # the numbers of states whose best model breeds next; None before the first
    trials: list[Trial] | None = None  # of the generation under way
    bred: dict[int, float] = field(default_factory=dict)  # by number of states: the criterion of the last parent
    n_generations: int = 0
    annealed: list[list[str]] = field(default_factory=list)  # for each annealing, the columns that were bent by then
    is_annealing: bool = False

    @property
    def is_final(self) -> bool:
        return self.agenda == []

    def to_plain(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"bred": list(self.bred.items())}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        trials = None if plain["trials"] is None else [Trial(*trial) for trial in plain["trials"]]
        terms = list(map(Made.from_plain, plain["terms"]))
        fields: dict[str, Any] = plain | {"terms": terms, "trials": trials, "bred": dict(plain["bred"])}
        return cls(**fields)


class Kinship:
    """Which terms of a space are made from the same columns. Sets of them are masks."""

    def __init__(self, candidates: list[str], made: list[Made]) -> None:
        self._n_candidates, self._made = len(candidates), made
        operands: list[Operand] = [*candidates, *made]
        self._columns = list(map(columns_of, operands))

    def term(self, index: int) -> Made:
        return self._made[index - self._n_candidates]

    def made_in(self, mask: int) -> list[Made]:
        return [self._made[index] for index in members(mask >> self._n_candidates)]

    def relatives(self, index: int) -> int:
        """The terms that have any of its columns."""
        return sum(1 << other for other, columns in enumerate(self._columns) if columns & self._columns[index])

    def within(self, index: int) -> int:
        """The terms that have no column but its own."""
        return sum(1 << other for other, columns in enumerate(self._columns) if columns <= self._columns[index])


def terms_in(fits: Iterable[Fit], n_candidates: int, terms: Sequence[Made]) -> list[Made]:
    used = reduce(or_, (fit.structure.used for fit in fits), 0)
    return [terms[index] for index in members(used >> n_candidates)]


class Renumbering:
    """From one list of made terms to another. What has a term that the new list lacks is lost."""

    def __init__(self, n_candidates: int, old: Sequence[Made], new: Sequence[Made]) -> None:
        places = {term: place for place, term in enumerate(new)}
        self._n_candidates = n_candidates
        self._places = [places.get(term, -1) for term in old]
        self._lost = sum(1 << index for index, place in enumerate(self._places) if place < 0) << n_candidates

    def apply(self, ledger: Ledger) -> None:
        def kept(fits: Iterable[Fit]) -> list[Fit]:
            return [self._fit(fit) for fit in fits if not fit.structure.used & self._lost]

        visited = ledger.visited.items()
        ledger.visited = {self._structure(one): scores for one, scores in visited if not one.used & self._lost}
        ledger.leaders = {fit.structure: fit for fit in kept(ledger.leaders.values())}
        ledger.by_state_count = {fit.structure.n_states: fit for fit in kept(ledger.by_state_count.values())}
        ledger.best = next(iter(ledger.ranked()), None)

    def _structure(self, structure: Structure) -> Structure:
        if not structure.used >> self._n_candidates:
            return structure
        terms, shared = (tuple(map(self._mask, masks)) for masks in (structure.terms, structure.shared))
        return structure._replace(terms=terms, shared=shared)

    def _mask(self, mask: int) -> int:
        made = sum(1 << self._places[index] for index in members(mask >> self._n_candidates))
        return mask & ((1 << self._n_candidates) - 1) | made << self._n_candidates

    def _fit(self, fit: Fit) -> Fit:
        """Each made term is one column, and they are a part's last."""
        coefficients = list(fit.parameters)
        for part, mask in enumerate(fit.structure.terms):
            if len(places := [self._places[index] for index in members(mask >> self._n_candidates)]) > 1:
                first = coefficients[part].shape[2] - len(places)
                order = np.append(np.arange(first), first + np.argsort(places))
                coefficients[part] = coefficients[part].take(order, axis=2)
        return dataclasses.replace(
            fit, structure=self._structure(fit.structure), parameters=Parameters._make(coefficients)
        )
