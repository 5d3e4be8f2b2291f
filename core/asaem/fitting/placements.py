"""A term's placement, the paper's Psi_j: bit i says that it is in the space's way i.

So 0 is in no part, 1 the emission, 2 the transition and 3 both. A shared term also has its part's plain bit.
"""

from functools import lru_cache

from asaem.fitting.space import Space
from asaem.fitting.structure import Structure, Way


class Placements:
    def __init__(self, space: Space) -> None:
        self._space = space
        self.count = 1 << len(space.ways)
        self._open = lru_cache(maxsize=None)(self._open_placements)
        self._free = lru_cache(maxsize=None)(self._free_terms)

    def of(self, structure: Structure, term: int) -> int:
        masks = ((structure.shared if way.is_shared else structure.terms)[way.part] for way in self._space.ways)
        return sum((mask >> term & 1) << bit for bit, mask in enumerate(masks))

    def placed(self, structure: Structure, term: int, placement: int) -> Structure:
        terms, shared = list(structure.terms), list(structure.shared)
        for bit, way in enumerate(self._space.ways):
            masks = shared if way.is_shared else terms
            masks[way.part] = masks[way.part] & ~(1 << term) | (placement >> bit & 1) << term
        return Structure(structure.n_states, structure.family, tuple(terms), tuple(shared))

    def open_to(self, structure: Structure, term: int) -> list[int]:
        """Those that the spec leaves it, with the structure's number of states and family."""
        return self._open(structure.n_states, structure.family, term)

    def free_terms(self, structure: Structure) -> list[int]:
        """Those with more than one placement open."""
        return self._free(structure.n_states, structure.family)

    def _open_placements(self, n_states: int, family: int, term: int) -> list[int]:
        space, smallest = self._space, self._space.smallest(n_states, family)
        found = [self.of(smallest, term)]
        for bit, way in enumerate(space.ways):
            if way.is_shared and n_states > 1 and space.sharable[way.part] >> term & 1:
                found += [one | 1 << bit for one in found if one >> space.ways.index(Way(way.part)) & 1]
            elif not way.is_shared and space.free(way.part, smallest) >> term & 1:
                found += [one | 1 << bit for one in found]
        return sorted(found)

    def _free_terms(self, n_states: int, family: int) -> list[int]:
        return [term for term in range(len(self._space.term_names)) if len(self._open(n_states, family, term)) > 1]
