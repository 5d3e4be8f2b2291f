"""A model without its parameters."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from asaem.parts import PARTS, Part

Masks = tuple[int, ...]  # one for each of PARTS. Bit j is candidate j: the paper's gamma_j and delta_j
NO_TERMS = (0,) * len(PARTS)


class Way(NamedTuple):
    """How a term can be in a model: in a part, with a coefficient for each state or one for all."""

    part: Part
    is_shared: bool = False


class Structure(NamedTuple):
    n_states: int
    family: int  # the place of its form: with one response, of its family in the spec's list
    terms: Masks = NO_TERMS
    shared: Masks = NO_TERMS  # of the terms, those that the search has made shared; `Space.shared` gives all

    @property
    def used(self) -> int:
        """The terms that are in any part."""
        return reduce(or_, self.terms)

    def with_terms(self, part: Part, terms: int, shared: int = 0) -> "Structure":
        return Structure(*self[:2], _with(self.terms, part, terms), _with(self.shared, part, shared & terms))

    def toggled(self, way: Way, term: int) -> "Structure":
        """A term that is out enters this way. One that is in leaves or, for a shared way, changes its kind."""
        flip, terms, shared = 1 << term, self.terms[way.part], self.shared[way.part]
        if way.is_shared:
            return self.with_terms(way.part, terms | flip, shared ^ flip)
        return self.with_terms(way.part, terms ^ flip, shared)

    def differences(self, other: "Structure") -> int:
        """The terms that the two place differently."""
        return reduce(or_, map(int.__xor__, self.terms + self.shared, other.terms + other.shared))

    def to_plain(self) -> list[int]:
        """Zeros after the first four numbers are left off, which is the form that stored checkpoints have."""
        plain = [self.n_states, self.family, *self.terms, *self.shared]
        while len(plain) > 4 and not plain[-1]:
            plain.pop()
        return plain

    @classmethod
    def from_plain(cls, plain: Sequence[int]) -> "Structure":
        masks = (*plain[2:], *NO_TERMS, *NO_TERMS)
        return cls(plain[0], plain[1], masks[: len(PARTS)], masks[len(PARTS) : 2 * len(PARTS)])


def members(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def _with(masks: Masks, part: Part, mask: int) -> Masks:
    return masks if masks[part] == mask else (*masks[:part], mask, *masks[part + 1 :])
