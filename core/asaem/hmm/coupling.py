"""The correlations that join Gaussian or Student-t responses within each state."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from asaem.arrays import Bools, Floats, Ints

_MOST_CELLS = 1_000_000  # in the matrices of the rows that are whitened at once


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
        return np.asarray(np.linalg.cholesky(self.correlations), dtype=float)

    @property
    def has_df(self) -> bool:
        return bool(self.dfs[0] < math.inf)

    def log_densities(self, residuals: Floats, observed: Bools) -> Floats:
        """(rows, states), from standardised residuals, (states, rows, members). What is missing is integrated out."""
        residuals = np.where(observed, residuals, 0.0)
        inverses, log_scales = self._whitening
        distances = ((residuals @ inverses.mT) ** 2).sum(axis=2).T
        log_scales = np.tile(log_scales, (len(observed), 1))
        gapped, length = np.flatnonzero(~observed.all(axis=1)), _MOST_CELLS // self.correlations.size + 1
        for start in range(0, len(gapped), length):
            rows = gapped[start : start + length]
            distances[rows], log_scales[rows] = self._with_gaps(residuals[:, rows], observed[rows])
        counts = observed.sum(axis=1, keepdims=True)
        if not self.has_df:
            return np.asarray(-0.5 * (distances + counts * math.log(2 * math.pi)) - log_scales)
        halves = (self.dfs + counts) / 2
        constants = special.gammaln(halves) - special.gammaln(self.dfs / 2) - counts / 2 * np.log(math.pi * self.dfs)
        return np.asarray(constants - halves * np.log1p(distances / self.dfs) - log_scales)

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats]:
        return _inverses_and_log_scales(self.factors)

    def _with_gaps(self, residuals: Floats, observed: Bools) -> tuple[Floats, Floats]:
        """A missing response is made independent, with a residual of zero."""
        packed = np.ascontiguousarray(np.packbits(observed, axis=1))
        _, firsts, kinds = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True)
        are_present = observed[firsts, None, :, None] & observed[firsts, None, None, :]
        factors = np.linalg.cholesky(np.where(are_present, self.correlations, np.eye(len(self.members))))
        inverses, log_scales = _inverses_and_log_scales(factors)
        return (np.einsum("rsij,srj->rsi", inverses[kinds], residuals) ** 2).sum(axis=2), log_scales[kinds]

    def noise(self, generator: np.random.Generator, states: Ints) -> Floats:
        """Standardised residuals, with one more axis, last, for the members."""
        noise = generator.standard_normal((*states.shape, len(self.members)))
        for state, factor in enumerate(self.factors):
            noise[states == state] = np.einsum("ij,rj->ri", factor, noise[states == state])
        if self.has_df:
            noise *= np.sqrt(self.dfs[states] / generator.chisquare(self.dfs[states]))[..., None]
        return noise


def _inverses_and_log_scales(factors: Floats) -> tuple[Floats, Floats]:
    return np.asarray(np.linalg.inv(factors), dtype=float), np.log(factors.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
