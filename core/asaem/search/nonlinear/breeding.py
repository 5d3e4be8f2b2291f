"""Uses score tests to choose, among hundreds of new terms, the few that are worth fitting."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Way, members
from asaem.parts import CHAIN_PARTS
from asaem.search.nonlinear.expressions import MadeTerm
from asaem.search.nonlinear.grammar import Grammar
from asaem.search.nonlinear.numbering import TermRelations
from asaem.search.nonlinear.offspring import NEAR_KNOTS, NEXT_KNOTS, Offspring
from asaem.search.nonlinear.term_tests import made_statistics
from asaem.search.nonlinear.trials import fit_without
from asaem.search.scorer import Scorer

_N_GROUPS = 3  # of terms with the same columns, that each way tries in a generation
_N_THRESHOLDS = 3  # knots of one that are tried in the chain, where the tests place it least well
_LEAST_SHARE = 0.3  # of its charge that a term's statistic must reach
_HIDDEN = 3.0  # the tests take the states as known, which makes the chain's statistics about this much too small

Statistics = dict[MadeTerm, Floats]  # of each term, by way and then by owner


class Choice(NamedTuple):
    row: int  # of the statistics
    term: MadeTerm


class Breeding:
    """One generation of new terms, from one parent model."""

    def __init__(self, grammar: Grammar, scorer: Scorer, relations: TermRelations, parent: Fit) -> None:
        self._grammar, self._scorer, self._relations, self._parent = grammar, scorer, relations, parent
        self._offspring = Offspring(grammar, scorer.generator)
        self._ways = [way for way in scorer.space.ways for _ in relations.numbering.owners]  # of each row
        self._scales = np.array([_HIDDEN if way.part in CHAIN_PARTS else 1.0 for way in self._ways])

    def additions(self) -> list[Choice]:
        """Returns the terms that are worth adding to the parent, best first."""
        offspring, space, structure = self._offspring, self._scorer.space, self._parent.structure
        own = self._relations.made_in(structure.used)
        favoured = [name for name in space.names(structure.used & ~space.made) if name in self._grammar.sources]
        mutations = [one for term in own for one in offspring.mutations(term, NEAR_KNOTS)]
        coarse = self._tested(self._parent, [*offspring.simple(favoured), *offspring.crosses(own), *mutations])
        tested = self._refined(self._parent, coarse, [term for _, term in self._best(coarse)])
        return [one for choice in self._best(tested) for one in self._with_other_knots(choice, tested)]

    def replacements(self) -> Iterator[Choice]:
        """Yields other forms of the parent's made terms. Each is tested without the term that it would replace."""
        scorer, parent, offspring = self._scorer, self._parent, self._offspring
        for row, index in self._placed():
            way, term = self._ways[row], self._relations.term(index)
            yield from (Choice(row, one) for one in offspring.moved(term, NEXT_KNOTS))
            kin = self._relations.within(index) & scorer.space.reducing(Way(way.part), parent.structure)
            for leaving in dict.fromkeys((1 << index, kin)):
                if (smaller := fit_without(scorer, parent, way.part, leaving)).flaw:
                    continue
                coarse = self._tested(smaller, offspring.forms(term))
                tested = self._refined(smaller, coarse, self._ranked(coarse, row)[:_N_GROUPS])
                yield from (Choice(row, one) for one in self._ranked(tested, row)[:2] if one != term)

    def _tested(self, fit: Fit, terms: list[MadeTerm]) -> Statistics:
        terms = list(dict.fromkeys(terms))
        statistics = made_statistics(self._grammar, self._scorer.fitter, fit, terms)
        return dict(zip(terms, statistics.T * self._scales, strict=True))

    def _refined(self, fit: Fit, coarse: Statistics, promising: list[MadeTerm]) -> Statistics:
        """Coarse knots find the promising terms, and a second test finds their best knots."""
        nearby = (one for term in promising for one in self._offspring.mutations(term, NEAR_KNOTS))
        return coarse | self._tested(fit, [one for one in nearby if one not in coarse])

    def _worth(self, tested: Statistics, row: int, term: MadeTerm) -> float:
        return float(tested[term][row]) - self._grammar.charge(term)

    def _ranked(self, tested: Statistics, row: int) -> list[MadeTerm]:
        """Returns the terms that are promising in this row of the statistics, best first."""
        terms = [term for term in tested if tested[term][row] > _LEAST_SHARE * self._grammar.charge(term)]
        return sorted(terms, key=lambda term: -self._worth(tested, row, term))

    def _best(self, tested: Statistics) -> list[Choice]:
        """Returns, for each way, the best term of each of its best groups. The best of all is first."""
        found = []
        for row in range(len(self._ways)):
            groups: dict[object, MadeTerm] = {}
            for term in self._ranked(tested, row):
                groups.setdefault((term.columns, term.kind == "threshold"), term)
            found += [Choice(row, term) for term in groups.values()][:_N_GROUPS]
        return sorted(found, key=lambda choice: -self._worth(tested, *choice))

    def _with_other_knots(self, choice: Choice, tested: Statistics) -> list[Choice]:
        row, term = choice
        if term.kind != "threshold" or self._ways[row].part not in CHAIN_PARTS:
            return [choice]
        alike = (one for one in self._ranked(tested, row) if (one.kind, one.inputs) == (term.kind, term.inputs))
        return [Choice(row, one) for one in alike][:_N_THRESHOLDS]

    def _placed(self) -> Iterator[tuple[int, int]]:
        """Yields the row of the statistics and the index of each of the parent's made terms."""
        structure = self._parent.structure
        for part in (way.part for way in self._ways if not way.is_shared):
            for index in members(structure.terms[part] & self._scorer.space.made):
                way = Way(part, bool(structure.shared[part] >> index & 1))
                yield self._ways.index(way) + self._relations.numbering.located(index)[1], index
