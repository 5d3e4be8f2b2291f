"""One response of a model: its distribution in each state, whatever the other responses are."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.data.responses import Responses
from asaem.families.base import Family, Law
from asaem.kernels import links
from asaem.kernels.distributions import family_log_densities
from asaem.kernels.workspace import N_FIELDS, TILE
from asaem.parts import DISPERSION, EMISSION, Part
from asaem.terms.linear import Covariates, Linear

_NO_WIDTHS = np.empty((0, 0))


@dataclass(frozen=True)
class Margin:
    family: Family
    link: str
    parts: dict[Part, Linear]  # the emission, and the dispersion where it has terms
    shapes: Floats  # (states, shapes); dispersion terms override the first
    shared: dict[Part, list[str]] = field(default_factory=dict)  # columns; for the emission also constants
    width_range: Floats | None = None  # (states, 2): where dispersion terms may take a width

    @property
    def n_states(self) -> int:
        return len(self.shapes)

    @property
    def n_predictors(self) -> int:
        """In each state: one, unless it has levels."""
        return int(self.parts[EMISSION].coefficients.shape[1])

    @property
    def n_parameters(self) -> int:
        own = self.parts[EMISSION].coefficients.size + self.n_states * len(self.columns(DISPERSION)) + self.shapes.size
        return int(own - (self.n_states - 1) * self.n_predictors * sum(map(len, self.shared.values())))

    @property
    def dfs(self) -> Floats:
        """By state, of a Student t. A normal's are infinite."""
        return self.shapes[:, 1] if self.shapes.shape[1] > 1 else np.full(self.n_states, math.inf)

    def columns(self, part: Part) -> list[str]:
        return self.parts[part].columns if part in self.parts else []

    @cached_property
    def log_width_range(self) -> tuple[Floats, Floats]:
        """By state, and within what the family can take."""
        width, bounds = self.family.shapes[0], self.width_range
        bounds = np.array([[0.0, math.inf]]) if bounds is None else bounds
        held = np.log(bounds.clip(max(width.least, 1e-150), min(width.most, 1e150)))
        return held[:, 0], held[:, 1]

    def free_log_widths(self, covariates: Covariates, n_rows: int) -> Floats:
        """(rows, states), before they are held within their range."""
        return self.parts[DISPERSION].at(covariates, np.zeros(n_rows))[:, :, 0]

    def widths(self, covariates: Covariates, n_rows: int) -> Floats:
        least, most = self.log_width_range
        return np.asarray(np.exp(np.minimum(np.maximum(self.free_log_widths(covariates, n_rows), least), most)))

    def beyond_range(self, covariates: Covariates, n_rows: int) -> Bools:
        """The rows on which `width_range` holds some state's width back."""
        assert self.width_range is not None
        log_widths, (least, most) = self.free_log_widths(covariates, n_rows), np.log(self.width_range.T + 1e-300)
        return np.asarray(((log_widths < least) | (log_widths > most)).any(axis=1))

    def law(self, covariates: Covariates, trials: Floats, offset: Floats, shifts: Floats | None = None) -> Law:
        """NaN where a linear predictor is outside its link's domain.

        `shifts` is (rows, nodes, states), of those predictors. The locations are then by (rows, nodes * states).
        """
        locations, shapes = self.parts[EMISSION].at(covariates, offset), tuple(self.shapes.T)
        if shifts is not None:
            locations = (locations[:, None, :, 0] + shifts).reshape(len(offset), -1, 1)
        if conversion := links.CONVERSIONS.get((self.family.links[0], self.link)):
            links.convert(conversion, locations.reshape(-1), np.empty(locations.size), 0.0)
        if DISPERSION in self.parts:
            shapes = self.widths(covariates, len(offset)), *shapes[1:]
        return Law(locations if self.family.support.has_levels else locations[:, :, 0], shapes, trials[:, None])

    def log_densities(self, law: Law, responses: Responses) -> Floats:
        """(rows, laws), less the family's constant; zero without a response. The laws go through the states in turn."""
        (n_rows, n_laws), varies = law.location.shape[:2], bool(law.shapes) and law.shapes[0].ndim > 1
        locations, out = law.location.reshape(n_rows, n_laws, -1), np.empty((n_rows, n_laws))
        shapes = self.shapes if n_laws == self.n_states else np.tile(self.shapes, (n_laws // self.n_states, 1))
        family_log_densities(
            self.family.log_density_address(varies), self.family.extra_zeros, responses.values,
            np.array(self.family.kernel_trials(responses.trials)), responses.observed, locations,
            np.log(law.shapes[0]) if varies else _NO_WIDTHS,
            shapes, np.zeros((N_FIELDS, TILE)), np.zeros((locations.shape[2] + 2, TILE)), out,
        )  # fmt: skip
        return out

    def log_constants(self, responses: Responses) -> Floats:
        return np.where(responses.observed, self.family.log_constant(responses.values, responses.trials), 0.0)
