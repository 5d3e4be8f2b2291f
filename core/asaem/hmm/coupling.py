"""The correlations that join Gaussian or Student-t responses within each state."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels.multivariate import FACTOR, joint_log_densities, residual_draws
from asaem.kernels.workspace import new_joint


@dataclass(frozen=True)
class Coupling:
    members: list[int]  # the places of its responses
    correlations: Floats  # (states, members, members)
    dfs: Floats  # by state; infinite for the normal
    is_shared: bool

    @classmethod
    def from_parameters(cls, members: list[int], parameters: Floats, dfs: Floats, is_shared: bool) -> Self:
        """From (states, pairs), as `kernels/correlations.py` defines them."""
        size = len(members)
        angles = np.zeros((len(parameters), size, size))
        angles[:, *np.tril_indices(size, -1)] = parameters
        left = np.cosh(angles) / np.cosh(angles).cumprod(axis=2)
        factors = left * (np.tanh(angles) + np.eye(size))
        lower = np.tril(np.einsum("sik,sjk->sij", factors, factors), -1)
        return cls(members, lower + lower.mT + np.eye(size), dfs, is_shared)

    @property
    def parameters(self) -> Floats:
        """The reverse."""
        lines, columns = np.tril_indices(len(self.members), -1)
        left = np.sqrt((self.factors**2)[:, :, ::-1].cumsum(axis=2)[:, :, ::-1])
        return np.asarray(np.arcsinh(self.factors[:, lines, columns] / left[:, lines, columns + 1]))

    @cached_property
    def factors(self) -> Floats:
        """Cholesky."""
        return np.ascontiguousarray(np.linalg.cholesky(self.correlations), dtype=float)

    @property
    def has_df(self) -> bool:
        return bool(self.dfs[0] < math.inf)

    def log_densities(self, residuals: Floats, observed: Bools) -> Floats:
        """(rows, states), from standardised residuals, (states, rows, members). What is missing is integrated out."""
        joint, out = new_joint(np.array(self.members), len(self.dfs)), np.empty((len(observed), len(self.dfs)))
        joint.matrices[FACTOR] = self.factors
        by_member = np.where(observed, residuals, 0.0).mT.copy()
        joint_log_densities(joint, np.array(self.dfs), by_member, observed.T.astype(float, order="C"), out)
        return out

    def noise(self, generator: np.random.Generator, states: Ints) -> Floats:
        """Standardised residuals in these states, as (members, paths)."""
        noise = np.empty((len(self.members), len(states)))
        residual_draws(generator, self.factors, np.array(self.dfs), states, noise)
        return noise
