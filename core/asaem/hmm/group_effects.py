"""Random effects: each group's own shift of every state's linear predictor, or of its log odds of staying."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Self

import numpy as np
from scipy import linalg, special

from asaem.arrays import Floats

N_NODES = 64
FEW_RESPONSES = 20  # with n of them, taking a group's mean as known leaves out about 1 / n of a response's variance
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71, 73, 79, 83)


def state_basis(n_states: int) -> Floats:
    """The first column moves all states alike, and the others are orthonormal contrasts among them."""
    return np.vstack([np.ones(n_states), linalg.helmert(n_states)]).T


@dataclass(frozen=True)
class GroupEffects:
    """One block of them. They are normal, with one sd for all states and one correlation between any two."""

    block: int  # the place of its response, or one more for the stays
    n_states: int
    sd: float
    correlation: float
    groups: dict[str, list[float]] = field(default_factory=dict)  # by state: what training expects of each
    thin_groups: frozenset[str] = frozenset()  # those with few responses, in a block of the emission

    @classmethod
    def from_spreads(cls, block: int, n_states: int, common: float, contrast: float) -> Self:
        """The sds along the columns of `state_basis`."""
        variance = common**2 + contrast**2 * (1 - 1 / n_states)
        return cls(
            block,
            n_states,
            math.sqrt(variance),
            (common**2 - contrast**2 / n_states) / variance if n_states > 1 else 1.0,
        )

    @property
    def spreads(self) -> tuple[float, float]:
        """The reverse."""
        share = max(1 + (self.n_states - 1) * self.correlation, 0.0) / self.n_states
        return self.sd * math.sqrt(share), self.sd * math.sqrt(max(1 - self.correlation, 0.0))

    @property
    def n_parameters(self) -> int:
        return min(self.n_states, 2)


def effects_at_nodes(blocks: Sequence[GroupEffects], groups: list[str]) -> Floats:
    """(groups, nodes, blocks, states). A group that training did not see gets the population, spread over the nodes."""
    n_states, is_seen = blocks[0].n_states, np.array([label in blocks[0].groups for label in groups])
    effects = np.zeros((len(groups), 1 if is_seen.all() else N_NODES, len(blocks), n_states))
    for place, block in enumerate(blocks):
        effects[is_seen, :, place] = np.reshape(
            [block.groups[label] for label in groups if label in block.groups], (-1, 1, n_states)
        )
        if not is_seen.all():
            common, contrast = block.spreads
            normals = _nodes(len(blocks) * n_states)[:, place :: len(blocks)] * np.append(
                common, [contrast] * (n_states - 1)
            )
            effects[~is_seen, :, place] = normals @ state_basis(n_states).T
    return effects


@cache
def _nodes(n_axes: int) -> Floats:
    """Evenly spread points with a standard normal's mean and covariance. Stored cursors depend on them."""
    steps = np.append(1 / N_NODES, np.sqrt(_PRIMES[: n_axes - 1]))
    places = (np.outer(np.arange(N_NODES) - (N_NODES - 1) / 2, steps) + 0.5) % 1
    points = special.ndtri((places.argsort(axis=0).argsort(axis=0) + 0.5) / N_NODES)
    return np.asarray(np.linalg.solve(np.linalg.cholesky(points.T @ points / N_NODES), points.T).T)
