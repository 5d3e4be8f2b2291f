"""Generates terms to test: simple ones from the candidates, and mutations and crosses of a model's own."""

import bisect
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from asaem.search.nonlinear.expressions import KNOTTED, MOST_DEPTH, SHAPES, MadeTerm, Operand
from asaem.search.nonlinear.grammar import Grammar
from asaem.spec.features import KindName

_N_COARSE_KNOTS, _N_FINE_KNOTS, _N_JUMPS = 4, 8, 24
_LEAST_PAIRS, _PAIRS_FOR_EACH_COLUMN = 500, 15  # beyond that, each test takes a sample of the products
NEAR_KNOTS, NEXT_KNOTS = (1, 2, 3, 4, 6, 8, 11, 14), (1, 3)  # steps along them


class Offspring:
    def __init__(self, grammar: Grammar, generator: np.random.Generator) -> None:
        self._grammar, self._generator = grammar, generator
        self._columns = list(grammar.sources)

    def simple(self, favoured: Sequence[str]) -> list[MadeTerm]:
        """Shapes of every column, and products of two. The `favoured` columns, a model's own, get more."""
        shapes = [term for column in self._columns for term in self._shapes(column)]
        # Beside its own column, a threshold shows only when it is near the right knot.
        shares = (np.arange(_N_JUMPS) + self._generator.random()) / _N_JUMPS
        shapes += [term for column in favoured for term in self._spread("threshold", column, shares)]
        return shapes + [self._centred_product(*pair) for pair in self._pairs(favoured)]

    def crosses(self, terms: Sequence[MadeTerm]) -> list[MadeTerm]:
        """One level deeper: a term times a column or another term, a shape of it, and a shape of one of its factors."""
        shallow = [term for term in terms if term.depth < MOST_DEPTH]
        pairs = itertools.combinations(shallow, 2)
        found = [self._centred_product(one, other) for one, other in pairs if one.columns != other.columns]
        for term in shallow:
            found += [self._centred_product(term, column) for column in self._columns]
            found += self._shapes(term)
            for place in range(2 if term.kind == "product" else 0):
                found += [self._with_input(term, place, shape) for shape in self._shapes(term.inputs[place])]
        return found

    def mutations(self, term: MadeTerm, steps: Sequence[int]) -> list[MadeTerm]:
        """The same columns with one thing changed: a knot by one of these `steps`, a centre, a kind or the depth."""
        found = [*self.moved(term, steps), *self._other_kinds(term), *term.inner]
        for place, inner in enumerate(term.inputs):
            if isinstance(inner, MadeTerm):
                others = [*self.mutations(inner, steps), *inner.inputs[: inner.kind != "product"]]
                found += self._with_inputs(term, place, others)
        return [one for one in dict.fromkeys(found) if one != term]

    def forms(self, term: MadeTerm) -> list[MadeTerm]:
        """Its mutations and, for a shape, every other shape of its input."""
        shapes = self._shapes(term.inputs[0], _N_FINE_KNOTS, both_hinges=True) if term.kind != "product" else ()
        return [*self.mutations(term, NEAR_KNOTS), *shapes]

    def moved(self, term: MadeTerm, steps: Sequence[int]) -> list[MadeTerm]:
        """Returns the term with its knot moved by each of these steps, or with its other centres."""
        choices = [self._grammar.origins(term.kind, one) for one in term.inputs]
        if term.kind in KNOTTED:
            place, knots = choices[0].index(term.origins[0]), choices[0]
            places = (place + sign * step for step in steps for sign in (-1, 1))
            choices = [[knots[other] for other in places if 0 <= other < len(knots)]]
        return [term._replace(origins=origins) for origins in itertools.product(*choices) if origins != term.origins]

    def _shapes(self, operand: Operand, n_knots: int = _N_COARSE_KNOTS, *, both_hinges: bool = False) -> list[MadeTerm]:
        """Unless both are asked for, a hinge opens towards the nearer end."""
        shares = (np.arange(n_knots) + self._generator.random()) / n_knots  # the offset gives every knot its turn
        by_kind: dict[KindName, Iterable[float]] = {
            "threshold": shares,
            "positive_part": shares[both_hinges | (shares >= 0.5)],
            "negative_part": shares[both_hinges | (shares < 0.5)],
            "abs": shares if both_hinges else [0.5],
            "square": [0.0],
            "log": [0.0],
        }
        return [term for kind, own in by_kind.items() for term in self._spread(kind, operand, own)]

    def _spread(self, kind: KindName, operand: Operand, shares: Iterable[float]) -> list[MadeTerm]:
        """Returns terms whose origins lie at these shares of the way through the possible ones."""
        origins = self._grammar.origins(kind, operand)
        return [MadeTerm(kind, (operand,), (origins[int(share * len(origins))],)) for share in shares if origins]

    def _pairs(self, favoured: Sequence[str]) -> list[tuple[str, str]]:
        columns, generator = self._columns, self._generator
        most = max(_LEAST_PAIRS, _PAIRS_FOR_EACH_COLUMN * len(columns))
        if len(columns) * (len(columns) - 1) // 2 <= most:
            return list(itertools.combinations(columns, 2))
        near = [(one, other) for one in favoured for other in columns]
        pairs = [near[index] for index in generator.permutation(len(near))[: most // 2]]
        drawn = generator.integers(len(columns), size=(most - len(pairs), 2)).tolist()
        return [(one, other) for one, other in pairs + [(columns[i], columns[j]) for i, j in drawn] if one != other]

    def _centred_product(self, *operands: Operand) -> MadeTerm:
        return self._grammar.product(*((one, self._grammar.origins("product", one)[0]) for one in operands))

    def _other_kinds(self, term: MadeTerm) -> list[MadeTerm]:
        if term.kind == "product":
            return []
        return [one for kind in SHAPES for one in self._nearest(term._replace(kind=kind))]

    def _with_inputs(self, term: MadeTerm, place: int, operands: Sequence[Operand]) -> list[MadeTerm]:
        if term.kind == "product":
            return [self._with_input(term, place, one) for one in operands if one != term.inputs[1 - place]]
        return [found for one in operands for found in self._nearest(term._replace(inputs=(one,)))]

    def _with_input(self, product: MadeTerm, place: int, operand: Operand) -> MadeTerm:
        kept = product.inputs[1 - place], product.origins[1 - place]
        return self._grammar.product(kept, (operand, self._grammar.origins("product", operand)[0]))

    def _nearest(self, term: MadeTerm) -> list[MadeTerm]:
        """The term with an origin that its kind and input allow, if any does."""
        origins = self._grammar.origins(term.kind, term.inputs[0])
        if term.kind in KNOTTED:
            origins = origins[min(bisect.bisect_left(origins, term.origins[0]), len(origins) - 1) :]
        return [term._replace(origins=(origin,)) for origin in origins[:1]]
