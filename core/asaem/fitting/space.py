"""The structures that a search may visit."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from asaem.arrays import Ints
from asaem.data.candidates import PARTS
from asaem.data.training import TrainingSet
from asaem.errors import InputError
from asaem.validation import listed

EMISSION, TRANSITION = 0, 1


class Structure(NamedTuple):
    """A model without its parameters. Bit j of a mask is candidate j: the paper's gamma_j and delta_j."""

    n_states: int
    family: int  # its place in the spec's list
    emission: int
    transition: int

    def mask(self, part: int) -> int:
        return self.transition if part else self.emission

    def toggled(self, part: int, term: int) -> "Structure":
        flip = 1 << term
        n_states, family, emission, transition = self
        if part == EMISSION:
            return Structure(n_states, family, emission ^ flip, transition)
        return Structure(n_states, family, emission, transition ^ flip)

    def placement(self, term: int) -> int:
        """0: in no part, 1: the emission, 2: the transition, 3: both."""
        return (self.emission >> term & 1) | (self.transition >> term & 1) << 1

    def placed(self, term: int, placement: int) -> "Structure":
        others = ~(1 << term)
        emission = self.emission & others | (placement & 1) << term
        return Structure(self.n_states, self.family, emission, self.transition & others | (placement >> 1) << term)


def members(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


class Space:
    """Raises `InputError` if the rows are too few for even the smallest model."""

    def __init__(self, training: TrainingSet) -> None:
        self.term_names = [candidate.term.name for candidate in training.candidates]
        self.term_columns = training.term_columns
        self.families = training.spec.families
        self.n_predictors = 1 if training.levels is None else len(training.levels) - 1
        self.n_observations = training.n_observations
        numbered = list(enumerate(training.candidates))
        self.allowed = [sum(1 << term for term, one in numbered if part in one.allowed) for part in PARTS]
        self.forced = [sum(1 << term for term, one in numbered if part in one.forced) for part in PARTS]
        self.columns = lru_cache(maxsize=4096)(self._columns)
        self.state_parameters = lru_cache(maxsize=256)(self._state_parameters)
        self.notes: list[str] = []
        self.state_counts = self._feasible_counts(training.spec.state_counts)

    def _columns(self, mask: int) -> Ints:
        return np.array([0, *(column for term in members(mask) for column in self.term_columns[term])])

    def names(self, mask: int) -> list[str]:
        return [self.term_names[term] for term in members(mask)]

    def free(self, part: int, n_states: int) -> int:
        """The mask of the terms that may enter and leave this part."""
        return 0 if part == TRANSITION and n_states == 1 else self.allowed[part] & ~self.forced[part]

    def smallest(self, n_states: int, family: int = 0) -> Structure:
        return self.with_states(Structure(n_states, family, self.forced[EMISSION], 0), n_states)

    def with_states(self, structure: Structure, n_states: int) -> Structure:
        transition = structure.transition | self.forced[TRANSITION] if n_states > 1 else 0
        return Structure(n_states, structure.family, structure.emission, transition)

    def _state_parameters(self, structure: Structure) -> tuple[int, int]:
        """How many emission and how many transition parameters each state has."""
        n_shapes = len(self.families[structure.family].shapes)
        emission = self.n_predictors * len(self.columns(structure.emission)) + n_shapes
        return emission, (structure.n_states - 1) * len(self.columns(structure.transition))

    def n_parameters(self, structure: Structure) -> int:
        return structure.n_states * sum(self.state_parameters(structure)) + structure.n_states - 1

    def least_rows(self, structure: Structure) -> int:
        """The expected rows with a response that each state needs."""
        emission, transition = self.state_parameters(structure)
        return max(5, 2 * emission, emission + transition + 1)

    def has_room(self, structure: Structure) -> bool:
        return structure.n_states * self.least_rows(structure) <= self.n_observations

    def _feasible_counts(self, counts: list[int]) -> list[int]:
        feasible = [
            count
            for count in counts
            if all(self.has_room(self.smallest(count, family)) for family in range(len(self.families)))
        ]
        if not feasible:
            needed = max(counts[0] * self.least_rows(self.smallest(counts[0], f)) for f in range(len(self.families)))
            raise InputError(
                f"There are too few rows: {self.n_observations} with a response, and the smallest model with "
                f"{counts[0]} state(s) needs {needed}. Give more rows, fewer states or fewer `always` terms.",
                field="spec.states",
            )
        if dropped := counts[len(feasible) :]:
            self.notes.append(f"There are too few rows for {listed(dropped)} states, so these were not searched.")
        return feasible
