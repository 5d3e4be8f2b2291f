"""The structures that a search may visit, and how many parameters each has."""

import math
from collections.abc import Iterable
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.chain.rules import ChainRules
from asaem.data.training import TrainingSet
from asaem.errors import InputError, field_error
from asaem.fitting.response_forms import DWELL_SIZE, ResponseForm, forms_of
from asaem.fitting.structure import NO_TERMS, Masks, Structure, Way, members
from asaem.kernels.workspace import ESTIMATED, REGRESSED
from asaem.parts import (
    ALL_PARTS,
    DECAY,
    DISPERSION,
    EMISSION,
    INITIAL,
    INTERCEPT,
    MAIN_PARTS,
    PARTS,
    RESPONSE_PARTS,
    SHAPES,
    SHARING_PARTS,
    TERMLESS_PARTS,
    TRANSITION,
    Part,
)
from asaem.validation import listed


class Size(NamedTuple):
    n_parameters: int
    least_rows: int  # the expected rows with a response that each state needs
    has_room: bool


class _Bounds(NamedTuple):
    """For one number of states and one family."""

    forced: Masks
    allowed: Masks
    free: Masks


class Space:
    """Raises `InputError` if the rows are too few for even the smallest model, or if its states cannot differ."""

    def __init__(self, training: TrainingSet) -> None:
        spec, numbered = training.spec, list(enumerate(training.candidates))
        self.term_names = [candidate.term.name for candidate in training.candidates]
        self.term_columns = training.term_columns
        self._firsts, self._distinct_terms = np.unique([own[0] for own in self.term_columns], return_inverse=True)
        self.forms = forms_of(training)
        identities = [form.identity(1) for form in self.forms]
        self.alike_with_one_state = [
            [place for place, other in enumerate(identities) if other == one] for one in identities
        ]
        self.chain = ChainRules(training)
        self.n_observations, self.n_sequences = training.n_observations, int(training.opens.sum())
        self.allowed = tuple(sum(1 << term for term, one in numbered if part in one.allowed) for part in PARTS)
        self.forced = tuple(sum(1 << term for term, one in numbered if part in one.forced) for part in PARTS)
        self.singles = singles = spec.singles
        self.has_several = bool(spec.responses)
        self.has_gaps = [bool(one.observed.sum() < self.n_observations) for one in training.responses]
        self.term_owners = [None if one.response is None else singles[one.response].response for _, one in numbered]
        # Each response's terms. One alone has them all.
        self.of_response = [
            sum(1 << term for term, one in numbered if one.response == response) if spec.responses else -1
            for response in range(len(singles))
        ]
        own = list(zip(singles, self.of_response, strict=True))
        self.sharable = [_union(mask for one, mask in own if one.searches_sharing(part)) for part in PARTS]
        named = [_union(self.mask(one.shared_in(part)) & mask for one, mask in own) for part in PARTS]
        self._always_shared = [[named[part] | self._shared_by(form, part) for part in PARTS] for form in self.forms]
        self._charges = {term: one.charge for term, one in numbered if one.charge}
        self.curves = sum(1 << term for term, one in numbered if one.term.n_penalised)
        self.made = sum(1 << term for term in self._charges)  # the terms that the search made
        self.ways = [Way(part) for part in PARTS if part in MAIN_PARTS or self.allowed[part]]
        self.ways += [Way(part, True) for part in SHARING_PARTS if self.sharable[part] & self.allowed[part]]
        self.has_choices = self.allowed != self.forced or any(way.is_shared for way in self.ways)  # among terms
        self.shares_terms = any(map(any, self._always_shared)) or any(way.is_shared for way in self.ways)
        self.shared_intercepts = lru_cache(maxsize=None)(self._shared_intercepts)
        self.columns = lru_cache(maxsize=4096)(self._columns)
        self.heights = lru_cache(maxsize=None)(self._heights)
        self._bounds = lru_cache(maxsize=None)(self._bounds_of)
        self.size = lru_cache(maxsize=2048)(self._size)
        self._counts = lru_cache(maxsize=1024)(self._count)
        self.notes: list[str] = []
        self.state_counts = self._feasible_counts(self.chain.possible_counts(spec.state_counts, self.notes))
        self._require_a_difference()

    def _shared_by(self, form: ResponseForm, part: Part) -> int:
        """A covariance that all states share holds the terms of its widths too."""
        is_held = part == DISPERSION and form.shares_correlations
        return _union(self.of_response[response] for response in form.coupled if is_held) & self.allowed[part]

    def _columns(self, mask: int) -> Ints:
        return np.array([0, *dict.fromkeys(column for term in members(mask) for column in self.term_columns[term])])

    def summed_by_term(self, by_column: Floats) -> Floats:
        if len(by_column) == len(self._firsts) + 1 == len(self.term_names) + 1:
            return by_column[1:]
        return np.asarray(np.add.reduceat(by_column, self._firsts)[self._distinct_terms])

    def names(self, mask: int) -> list[str]:
        return list(dict.fromkeys(self.term_names[term] for term in members(mask)))

    def mask(self, names: list[str]) -> int:
        wanted = set(names)
        return sum(1 << term for term, name in enumerate(self.term_names) if name in wanted)

    def _heights(self, n_states: int, family: int) -> tuple[tuple[int, int], ...]:
        """For each part, its blocks and the predictors in each. A part that the model lacks has no predictors."""
        by_part = {part: (n_states, height) for part, height in self.forms[family].heights.items()} | {
            TRANSITION: (n_states, n_states - 1),
            INITIAL: (1, n_states - 1 if self.chain.opening == REGRESSED else 0),
            SHAPES: (n_states, self.forms[family].heights[SHAPES] + len(self.forms[family].extras(n_states))),
            DECAY: (1, int(self.chain.decays and n_states > 1)),
        }
        return tuple(by_part[part] for part in ALL_PARTS)

    def _bounds_of(self, n_states: int, family: int) -> _Bounds:
        present = [-1 if self.heights(n_states, family)[part][1] else 0 for part in PARTS]
        widened = zip(self.forms[family].families, self.of_response, strict=True)
        present[DISPERSION] = _union(mask for own, mask in widened if own.width)
        forced, allowed = (tuple(map(int.__and__, masks, present)) for masks in (self.forced, self.allowed))
        return _Bounds(forced, allowed, tuple(map(int.__xor__, forced, allowed)))

    def free(self, part: Part, structure: Structure) -> int:
        """The terms that may enter and leave this part."""
        return self._bounds(structure.n_states, structure.family).free[part]

    def enlarging(self, way: Way, structure: Structure) -> int:
        """The terms for which `structure.toggled(way, term)` is in the space, and has more parameters."""
        outside = self.free(way.part, structure) & ~structure.terms[way.part]
        if not way.is_shared:
            return outside
        return (outside | structure.shared[way.part]) & self.sharable[way.part] if structure.n_states > 1 else 0

    def reducing(self, way: Way, structure: Structure) -> int:
        """The same, with fewer."""
        terms = structure.terms[way.part]
        if not way.is_shared:
            return terms & self.free(way.part, structure)
        return terms & ~structure.shared[way.part] & self.sharable[way.part] if structure.n_states > 1 else 0

    def shared(self, part: Part, structure: Structure) -> int:
        """The part's terms that have one coefficient for all states."""
        return structure.shared[part] | self.always_shared(part, structure) & structure.terms[part]

    def always_shared(self, part: Part, structure: Structure) -> int:
        """Those that the spec shares if they are in."""
        return self._always_shared[structure.family][part] if structure.n_states > 1 else 0

    def _shared_intercepts(self, part: Part, n_states: int, family: int) -> tuple[bool, ...]:
        """For each of the part's predictors. A shape is the intercept of its own."""
        form, flags = self.forms[family], np.zeros(self.heights(n_states, family)[part][1], dtype=bool)
        if n_states == 1 or part not in RESPONSE_PARTS:
            return tuple(flags.tolist())
        for response, (single, own) in enumerate(zip(self.singles, form.families, strict=True)):
            is_held = form.shares_correlations and response in form.coupled
            shapes, n_widths = np.array(single.shared_shapes(own), dtype=bool) | is_held, int(own.width is not None)
            if part == SHAPES:
                flags[form.others[response]] |= shapes[n_widths:]
            else:
                is_shared = INTERCEPT in single.shared_in(EMISSION) if part == EMISSION else shapes[:n_widths]
                flags[form.owned[part][response]] = is_shared
        flags[form.owned[part][-1].stop :] = (
            [extra != DWELL_SIZE for extra in form.extras(n_states)] if part == SHAPES else form.shares_correlations
        )
        return tuple(flags.tolist())

    def smallest(self, n_states: int, family: int = 0) -> Structure:
        return self.nearest(Structure(n_states, family))

    def with_states(self, structure: Structure, n_states: int) -> Structure:
        return self.nearest(Structure(n_states, *structure[1:]))

    def with_family(self, structure: Structure, family: int) -> Structure:
        return self.nearest(structure._replace(family=family))

    def nearest(self, structure: Structure) -> Structure:
        """With every forced term, and without what its number of states or its family has no place for."""
        forced, allowed, _ = self._bounds(structure.n_states, structure.family)
        terms = tuple(map(int.__or__, forced, map(int.__and__, structure.terms, allowed)))
        shared = tuple(map(int.__and__, structure.shared, terms)) if structure.n_states > 1 else NO_TERMS
        family = self.alike_with_one_state[structure.family][0] if structure.n_states == 1 else structure.family
        return Structure(structure.n_states, family, terms, shared)

    def n_parameters(self, structure: Structure) -> int:
        return self.size(structure).n_parameters

    def n_curves(self, structure: Structure) -> int:
        return sum((terms & self.curves).bit_count() for terms in structure.terms)

    def most_spared(self, structure: Structure) -> float:
        """A bound on `Fit.spared`: its curves might take back all their parameters."""
        if not structure.used & self.curves:
            return 0.0
        straight = structure._replace(
            terms=tuple(terms & ~self.curves for terms in structure.terms),
            shared=tuple(terms & ~self.curves for terms in structure.shared),
        )
        return self.n_parameters(structure) - self.n_parameters(straight) - self.n_curves(structure)

    def charge(self, structure: Structure) -> float:
        """What its made terms pay for the many that could have been tried. An exact sum ignores their order."""
        if not self.made:
            return 0.0
        return math.fsum(self._charges[term] for terms in structure.terms for term in members(terms & self.made))

    def has_room(self, structure: Structure) -> bool:
        return self.size(structure).has_room

    def _size(self, structure: Structure) -> Size:
        n_states, family, terms, _ = structure
        counts = [self._counts(part, n_states, family, terms[part], self.shared(part, structure)) for part in PARTS]
        counts += [self._counts(part, n_states, family, 0, 0) for part in TERMLESS_PARTS]
        totals, owns, shareds = zip(*counts, strict=True)
        response = max(map(sum, zip(*(owns[part] for part in RESPONSE_PARTS), strict=True)))
        least_rows = max(5, 2 * response, response + owns[TRANSITION][0] + 1)
        has_room = n_states * least_rows + 2 * sum(shareds) <= self.n_observations
        has_sequences = not terms[INITIAL] or 2 * totals[INITIAL] <= self.n_sequences
        n_estimated = n_states - 1 if self.chain.opening == ESTIMATED else 0
        return Size(sum(totals) + n_estimated, least_rows, has_room and has_sequences)

    def _count(self, part: Part, n_states: int, family: int, terms: int, shared: int) -> tuple[int, list[int], int]:
        """The part's parameters: in all, the most of any one state's own for each response, and the shared ones."""
        n_blocks, n_predictors = self.heights(n_states, family)[part]
        if part not in RESPONSE_PARTS:
            choices = self.chain.allowed(n_states).sum(axis=1) - 1 if part == TRANSITION else np.array([n_predictors])
            return int(choices.sum()) * len(self.columns(terms)), [int(choices.max()) * len(self.columns(terms))], 0
        form, intercepts, owns, n_shared = self.forms[family], self.shared_intercepts(part, n_states, family), [], 0
        for span, mask in zip(form.owned[part], self.of_response, strict=True):
            height = span.stop - span.start
            tied = height * (len(self.columns(shared & mask)) - 1) + sum(intercepts[span])
            owns.append(height * len(self.columns(terms & mask)) - tied)
            n_shared += tied
        total = n_blocks * sum(owns) + n_shared
        if part == SHAPES:
            extras = intercepts[form.heights[SHAPES] :]
            return total + sum(1 if is_shared else n_blocks for is_shared in extras), owns, n_shared + sum(extras)
        if part != DISPERSION or not form.coupled:
            return total, owns, n_shared
        if intercepts[-1]:
            return total + form.n_correlations, owns, n_shared + len(form.coupled) - 1
        for response in form.coupled:  # rows must settle it as they would its regression on the others
            owns[response] += len(form.coupled) - 1
        return total + n_blocks * form.n_correlations, owns, n_shared

    def _feasible_counts(self, counts: list[int]) -> list[int]:
        smallest = {count: [self.smallest(count, family) for family in range(len(self.forms))] for count in counts}
        feasible = [count for count in counts if all(map(self.has_room, smallest[count]))]
        n_logits = max(counts[0] - 1, 1) * (len(self.columns(self.forced[INITIAL])) + (not self.forced[INITIAL]))
        if self.allowed[INITIAL] and self.n_sequences < 2 * n_logits:
            complaint = (
                f"each sequence shows its first state only once, so these terms need at least "
                f"{2 * n_logits} sequences, and there are {self.n_sequences}. Set spec.sequence, or use 'estimated'."
            )
            raise field_error("spec.initial", complaint)
        if not feasible:
            needed = max(counts[0] * self.size(one).least_rows for one in smallest[counts[0]])
            n_coupled = max(len(form.coupled) for form in self.forms)
            covariance = f" and a covariance of {n_coupled} responses" if n_coupled else ""
            raise InputError(
                f"There are too few rows: {self.n_observations} with a response, and the smallest model with "
                f"{counts[0]} state(s){covariance} needs {max(needed, self.n_observations + 1)}. Give more rows, fewer "
                f"states{', a diagonal covariance' * bool(n_coupled)} or fewer `always` terms.",
                field="spec.states",
            )
        if dropped := counts[len(feasible) :]:
            self.notes.append(f"There are too few rows for {listed(dropped)} states, so these were not searched.")
        return feasible

    def has_identical_states(self, structure: Structure) -> bool:
        """Whether all that the response depends on is shared, so that only known states could tell them apart."""
        n_states, form = structure.n_states, self.forms[structure.family]
        intercepts = (
            self.shared_intercepts(part, n_states, structure.family)[: form.heights[part]] for part in RESPONSE_PARTS
        )
        if not all(map(all, intercepts)) or self.chain.labelled:
            return False
        switching = (structure.terms[part] & ~self.shared(part, structure) for part in SHARING_PARTS)
        return structure.n_states > 1 and not any(switching)

    def _require_a_difference(self) -> None:
        widest = (Structure(self.state_counts[-1], family, self.allowed) for family in range(len(self.forms)))
        if all(self.has_identical_states(self.nearest(structure)) for structure in widest):
            complaint = "every parameter of the response is shared, so the states cannot differ."
            raise field_error("spec.emission.shared", f"{complaint} Let one switch, or use one state.")


def _union(masks: Iterable[int]) -> int:
    return reduce(or_, masks, 0)
