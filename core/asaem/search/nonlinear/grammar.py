"""The terms that can be made from a search's candidates, and the penalty, or charge, of each for multiplicity."""

import itertools
import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from asaem.arrays import Floats
from asaem.data.candidates import Candidate
from asaem.data.training import TrainingSet
from asaem.errors import InputError
from asaem.parts import INITIAL, SHARING_PARTS
from asaem.search.nonlinear.expressions import KNOTTED, N_KINDS, MadeTerm, Operand, source_columns
from asaem.search.nonlinear.knots import InputProfile, profile_of
from asaem.search.nonlinear.numbering import Numbering
from asaem.spec import Feature, Spec
from asaem.spec.features import KindName
from asaem.terms.feature_program import with_features
from asaem.terms.term import Term
from asaem.validation import listed

_LARGEST = 1e20  # of a column, and of one over its range: fourth powers must stay within what a table holds
_MOST_REMEMBERED = 4096


class Grammar:
    """It reads the training rows alone, so every thread gives a term the same knots, bounds and charge."""

    def __init__(self, training: TrainingSet) -> None:
        self._training = training
        self.sources = {one.term.name: one for one in training.distinct if self._is_source(one.term)}
        self._allowed = {(one.term.name, one.response): one.allowed for one in training.candidates}
        self.owners = Numbering.of(training).owners
        self._places = {name: place for place, name in enumerate(self.sources)}
        self._taken = {name.strip().casefold() for name in (*training.table.names, *training.column_names)}
        self.profile = lru_cache(maxsize=None)(self._profile)
        self._counts = lru_cache(maxsize=_MOST_REMEMBERED)(self._n_like)

    def notes(self) -> list[str]:
        """Raises `InputError` if no term can be made."""
        if not self.sources:
            problem = "spec.nonlinear: terms are made from candidates that are numbers, and there is none."
            raise InputError(f"{problem} Name some in spec.candidates.", field="spec.nonlinear")
        others = [one.term.name for one in self._training.distinct if one.term.name not in self.sources]
        said = f"No term is made from {listed(others)}: that takes numbers of moderate size, not text, times or curves."
        return [said] if others else []

    def origins(self, kind: KindName, operand: Operand) -> list[float]:
        """Returns the origins that an input to this kind of term can have. There are none if it cannot be an input."""
        if kind == "product":
            return [0.0] if isinstance(operand, MadeTerm) else self.profile(operand).centres
        profile = self.profile(operand)
        if kind == "log":
            return [] if profile.log_origin is None else [profile.log_origin]
        return profile.knots[kind] if kind in KNOTTED else profile.centres * profile.has_shape

    def product(self, *factors: tuple[Operand, float]) -> MadeTerm:
        """Puts the factors in a canonical order, so that threads that make the same product agree on it."""
        ordered = sorted(factors, key=lambda factor: self._rank(factor[0]))
        (first, _), (inner, _) = ordered
        factors_of_inner = inner.pairs if isinstance(inner, MadeTerm) and inner.kind == "product" else []
        if isinstance(first, str) and factors_of_inner and first not in dict(factors_of_inner):
            lowest, *others = sorted([ordered[0], *factors_of_inner], key=lambda factor: self._rank(factor[0]))
            ordered = [lowest, (self.product(*others), 0.0)]
        operands, origins = zip(*ordered, strict=True)
        return MadeTerm("product", operands, origins)

    def charge(self, term: MadeTerm) -> float:
        """Returns twice the log of the number of such terms. It is the deviance of a prior uniform at every choice."""
        return 2 * math.log(self._counts(term))

    def candidates(self, term: MadeTerm, name: str) -> list[Candidate]:
        """Returns a candidate for each owner. It may enter a part only if all its columns may."""
        by_owner = ([self._allowed.get((column, owner), set()) for column in term.columns] for owner in self.owners)
        return [
            Candidate(Term(name), set.intersection(*allowed), set(), False, owner)
            for owner, allowed in zip(self.owners, by_owner, strict=True)
        ]

    def sharing(self, spec: Spec, named: dict[MadeTerm, str]) -> Spec:
        """Returns the spec in which terms made from a shared column are shared too."""
        singles = spec.singles
        for place, part in itertools.product(range(len(singles)), SHARING_PARTS):
            if shared := singles[place].shared_in(part):
                more = [name for term, name in named.items() if not term.columns.isdisjoint(shared)]
                singles[place] = singles[place].with_part(part, shared=[*shared, *more])
        return spec.with_singles(singles)

    def widened(self, training: TrainingSet, terms: list[MadeTerm], *, with_values: bool = True) -> TrainingSet:
        """Appends these terms to the features and candidates of the training rows, or of a subset of them."""
        if not terms:
            return training
        names = self._names(terms)
        steps = [self._feature(term, names) for term in names]
        spec = training.spec.model_copy(update={"features": [*training.spec.features, *steps]})
        made = [replace(one, charge=self.charge(term)) for term in terms for one in self.candidates(term, names[term])]
        return replace(
            training,
            spec=self.sharing(spec, {term: names[term] for term in terms}),
            table=with_features(training.table, steps, training.opens) if with_values else training.table,
            candidates=[*training.candidates, *made],
        )

    def _is_source(self, term: Term) -> bool:
        if not term.is_plain:
            return False
        values = self._training.table.numbers(term.name)
        least, most = np.nanmin(values), np.nanmax(values)
        return bool(max(-least, most) < _LARGEST and most - least > 1 / _LARGEST)

    def _values(self, operand: Operand) -> Floats:
        return operand.values(self._values) if isinstance(operand, MadeTerm) else self._training.table.numbers(operand)

    def _profile(self, operand: Operand) -> InputProfile:
        training = self._training
        is_initial = any(self.sources[column].allowed == {INITIAL} for column in source_columns(operand))
        return profile_of(self._values(operand), training.opens if is_initial else training.observed)

    def _rank(self, operand: Operand) -> tuple[bool, list[int], str]:
        places = sorted(self._places[name] for name in source_columns(operand))
        return isinstance(operand, MadeTerm), places, repr(operand)

    def _n_like(self, operand: Operand) -> float:
        """Counts the terms of this form, from the choices that led to it: its kind, its inputs and their origins."""
        n_columns = len(self.sources)
        if not isinstance(operand, MadeTerm):
            return n_columns
        count = N_KINDS * math.prod(self._n_like(one) * len(self.origins(operand.kind, one)) for one in operand.inputs)
        if operand.kind != "product" or len(operand.inner) == 1:
            return count
        return count / 2 if operand.inner else count * (n_columns - 1) / (2 * n_columns)  # pairs have no order

    def _names(self, terms: list[MadeTerm]) -> dict[MadeTerm, str]:
        """Names inner terms first. A name that the data already has gets a prime."""
        names, taken = {}, set()
        for term in dict.fromkeys(one for outer in terms for one in (*outer.inner, outer)):
            name = term.name
            while name.casefold() in taken or name.casefold() in self._taken:
                name += "'"
            names[term] = name
            taken.add(name.casefold())
        return names

    def _feature(self, term: MadeTerm, names: dict[MadeTerm, str]) -> Feature:
        return Feature(
            kind=term.kind,
            columns=[names[one] if isinstance(one, MadeTerm) else one for one in term.inputs],
            name=names[term],
            bounds=[self.profile(one).bounds for one in term.inputs],
            origins=list(term.origins) if any(term.origins) else None,
        )
