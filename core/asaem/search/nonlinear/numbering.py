"""The positions of made terms in a structure's masks: after the candidates, in the population's order."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import NamedTuple, Self

import numpy as np

from asaem.data.training import TrainingSet
from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.structure import Structure, members
from asaem.search.ledger import Ledger
from asaem.search.nonlinear.expressions import MadeTerm, Operand, source_columns


class Numbering(NamedTuple):
    """Like any term, a made one is a candidate for each owner: with several responses, the chain and each of them."""

    n_candidates: int
    owners: list[int | None]

    @classmethod
    def of(cls, training: TrainingSet) -> Self:
        return cls(len(training.candidates), [None, *range(len(training.spec.responses))])

    def number(self, place: int, owner: int = 0) -> int:
        return self.n_candidates + place * len(self.owners) + owner

    def located(self, index: int) -> tuple[int, int]:
        """Returns a made term's place in the population, and the place of its owner."""
        return divmod(index - self.n_candidates, len(self.owners))

    def split(self, mask: int) -> tuple[int, list[tuple[int, int]]]:
        """Returns the mask of the plain candidates, and the place and owner of each made term."""
        plain = mask & ((1 << self.n_candidates) - 1)
        return plain, list(map(self.located, members(mask ^ plain)))

    def places(self, mask: int) -> list[int]:
        return list(dict.fromkeys(place for place, _ in self.split(mask)[1]))

    def terms_in(self, fits: Iterable[Fit], terms: Sequence[MadeTerm]) -> list[MadeTerm]:
        return [terms[place] for place in self.places(reduce(or_, (fit.structure.used for fit in fits), 0))]


class TermRelations:
    """Finds the terms that have the same owner and are made from the same columns. Sets of terms are masks."""

    def __init__(self, training: TrainingSet, made: list[MadeTerm]) -> None:
        self.numbering, self._made = Numbering.of(training), made
        operands: list[tuple[Operand, int | None]] = [(one.term.name, one.response) for one in training.candidates]
        operands += [(term, owner) for term in made for owner in self.numbering.owners]
        self._columns = [{(name, owner) for name in source_columns(operand)} for operand, owner in operands]

    def term(self, index: int) -> MadeTerm:
        return self._made[self.numbering.located(index)[0]]

    def made_in(self, mask: int) -> list[MadeTerm]:
        return [self._made[place] for place in self.numbering.places(mask)]

    def relatives(self, index: int) -> int:
        """The terms that have any of its columns."""
        return sum(1 << other for other, columns in enumerate(self._columns) if columns & self._columns[index])

    def within(self, index: int) -> int:
        """The terms that have no column but its own."""
        return sum(1 << other for other, columns in enumerate(self._columns) if columns <= self._columns[index])


class Renumbering:
    """Translates a ledger from one list of made terms to another. Models with a term that is gone are dropped."""

    def __init__(self, numbering: Numbering, old: Sequence[MadeTerm], new: Sequence[MadeTerm]) -> None:
        places = {term: place for place, term in enumerate(new)}
        self._numbering = numbering
        self._places = [places.get(term, -1) for term in old]
        every_owner = (1 << len(numbering.owners)) - 1
        self._lost = sum(every_owner << numbering.number(old) for old, new in enumerate(self._places) if new < 0)

    def apply(self, ledger: Ledger) -> None:
        def kept(fits: Iterable[Fit]) -> list[Fit]:
            return [self._fit(fit) for fit in fits if not fit.structure.used & self._lost]

        visited = ledger.visited.items()
        ledger.visited = {self._structure(one): scores for one, scores in visited if not one.used & self._lost}
        ledger.restore(kept(ledger.leaders.values()), kept(ledger.by_state_count.values()))

    def _structure(self, structure: Structure) -> Structure:
        if not structure.used >> self._numbering.n_candidates:
            return structure
        terms, shared = (tuple(map(self._mask, masks)) for masks in (structure.terms, structure.shared))
        return structure._replace(terms=terms, shared=shared)

    def _mask(self, mask: int) -> int:
        plain, made = self._numbering.split(mask)
        return plain | sum(1 << self._numbering.number(self._places[place], owner) for place, owner in made)

    def _fit(self, fit: Fit) -> Fit:
        """Reorders the coefficients. Each made term is one column, and those columns come last in a part."""
        coefficients = list(fit.parameters)
        for part, mask in enumerate(fit.structure.terms):
            if len(places := [self._places[place] for place in self._numbering.places(mask)]) > 1:
                first = coefficients[part].shape[2] - len(places)
                order = np.append(np.arange(first), first + np.argsort(places))
                coefficients[part] = coefficients[part].take(order, axis=2)
        return replace(fit, structure=self._structure(fit.structure), parameters=Parameters._make(coefficients))
