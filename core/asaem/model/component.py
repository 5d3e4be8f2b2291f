"""One hidden Markov model as arrays on the user's scale. A `Model` is one of these, or a weighted few."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Bools, Floats, Ints
from asaem.data.responses import Responses
from asaem.families.base import Family, Law
from asaem.kernels import decoding, links
from asaem.kernels.layout import N_FIELDS, TILE

_STRETCH = 100_000  # rows whose covariates are copied side by side at once


class Rows(NamedTuple):
    """Rows in modelling order, with no gaps in their covariates."""

    responses: Responses
    opens: Bools
    covariates: dict[str, Floats]
    # For each sequence that continues an earlier one: its place among the sequences, and the row before it.
    previous: dict[int, dict[str, float]] = {}


class Filtering(NamedTuple):
    law: Law  # of each row's response in each state: (rows, states)
    log_densities: Floats
    drivers: Floats  # (rows, 1 + transition columns): what drives the move into each row
    log_predicted: Floats
    log_filtered: Floats
    log_evidence: Floats  # of each response given the earlier ones; zero without one


@dataclass(frozen=True)
class Component:
    family: Family
    link: str
    transition_lag: int
    emission_columns: list[str]
    transition_columns: list[str]
    emission: Floats  # (states, predictors, 1 + columns)
    shapes: Floats  # (states, shapes)
    logits: Floats  # (from, to, 1 + columns)
    initial: Floats
    weight: float = 1.0

    @property
    def n_states(self) -> int:
        return len(self.initial)

    @property
    def n_parameters(self) -> int:
        return self.emission.size + self.shapes.size + self.logits[:, 1:].size + self.n_states - 1

    @cached_property
    def log_initial(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.initial)

    def law(self, covariates: dict[str, Floats], trials: Floats, offset: Floats) -> Law:
        """NaN where a linear predictor is outside its link's domain."""
        locations = np.empty((len(offset), *self.emission.shape[:2]))
        columns = [offset, *(covariates[name] for name in self.emission_columns)]
        for start in range(0, len(offset), _STRETCH):
            stretch = slice(start, start + _STRETCH)
            decoding.linear_predictors(self.emission, np.array([one[stretch] for one in columns]), locations[stretch])
        if conversion := links.CONVERSIONS.get((self.family.links[0], self.link)):
            links.convert(conversion, locations.reshape(-1), np.empty(locations.size), 0.0)
        location = locations if self.family.support == "category" else locations[:, :, 0]
        return Law(location, tuple(self.shapes.T), trials[:, None])

    def moves(self, covariates: dict[str, Floats], n_rows: int) -> Floats:
        """(rows, from, to): the move that each row's covariates drive."""
        drivers = np.array([np.ones(n_rows), *(covariates[name] for name in self.transition_columns)])
        return np.asarray(special.softmax(np.moveaxis(self.logits @ drivers, -1, 0), axis=2))

    def drivers(self, rows: Rows) -> Floats:
        drivers = np.ones((len(rows.opens), 1 + len(self.transition_columns)))
        lag = self.transition_lag
        for index, name in enumerate(self.transition_columns, start=1):
            drivers[lag:, index] = rows.covariates[name][: len(drivers) - lag]
        if lag and rows.previous:
            firsts = np.flatnonzero(rows.opens)
            for sequence, before in rows.previous.items():
                drivers[firsts[sequence], 1:] = [before[name] for name in self.transition_columns]
        return drivers

    def filter(self, rows: Rows, filtered_before: dict[int, list[float]] | None = None) -> Filtering:
        """`filtered_before` holds the log probabilities at the rows of `rows.previous`."""
        responses, n_rows = rows.responses, len(rows.opens)
        law = self.law(rows.covariates, responses.trials, responses.offset)
        log_densities = np.empty((n_rows, self.n_states))
        locations = law.location.reshape(n_rows, *self.emission.shape[:2])
        decoding.family_log_densities(
            self.family.log_density_address, responses.values, np.array(responses.trials), responses.observed,
            locations, self.shapes, np.zeros((N_FIELDS, TILE)), np.zeros((locations.shape[2] + 1, TILE)),
            log_densities,
        )  # fmt: skip
        origins, resumed = self.origins(rows.opens, filtered_before or {})
        drivers = self.drivers(rows)
        results = np.empty_like(log_densities), np.empty_like(log_densities), np.empty(n_rows)
        decoding.filter_states(
            origins, resumed, self.logits, drivers, rows.opens, log_densities, self._scratch(), *results
        )
        log_evidence = results[2]
        log_evidence += self.family.log_constant(responses.values, responses.trials)
        log_evidence[~responses.observed] = 0.0
        return Filtering(law, log_densities, drivers, results[0], results[1], log_evidence)

    def origins(self, opens: Bools, filtered_before: dict[int, list[float]]) -> tuple[Floats, Bools]:
        """Where each sequence starts from, as the kernels take it."""
        origins = np.empty((np.count_nonzero(opens), self.n_states))
        origins[:] = self.log_initial
        resumed = np.zeros(len(origins), dtype=bool)
        for sequence, log_filtered in filtered_before.items():
            origins[sequence], resumed[sequence] = log_filtered, True
        return origins, resumed

    def sample_states(self, origins: tuple[Floats, Bools], drivers: Floats, opens: Bools, uniforms: Floats) -> Ints:
        states = np.empty(uniforms.shape, dtype=np.int64)
        decoding.sample_paths(*origins, self.logits, drivers, opens, uniforms, self._scratch(), states)
        return states

    def smooth(self, filtering: Filtering, opens: Bools) -> Floats:
        smoothed = np.zeros_like(filtering.log_filtered)
        decoding.smooth_states(self.logits, filtering.drivers, opens, filtering.log_filtered, self._scratch(), smoothed)
        smoothed /= smoothed.sum(axis=1, keepdims=True)
        return smoothed

    def most_likely_path(self, filtering: Filtering, opens: Bools) -> Ints:
        path, sources = (
            np.empty(len(opens), dtype=np.int64),
            np.empty(filtering.log_densities.shape, dtype=np.int16),
        )
        decoding.most_likely_path(
            self.log_initial,
            self.logits,
            filtering.drivers,
            opens,
            filtering.log_densities,
            self._scratch(),
            sources,
            path,
        )
        return path

    def path_entropy(self, filtering: Filtering, opens: Bools) -> float:
        return decoding.path_entropy(self.logits, filtering.drivers, opens, filtering.log_filtered, self._scratch())

    def average_transition(self, filtering: Filtering, opens: Bools, smoothed: Floats) -> Floats:
        """Each state's transition probabilities, averaged over the rows spent in it."""
        moves = np.full((self.n_states, self.n_states), 1e-300)
        decoding.add_expected_moves(self.logits, filtering.drivers, opens, smoothed, np.empty_like(moves), moves)
        return np.asarray(moves / moves.sum(axis=1, keepdims=True))

    def _scratch(self) -> Floats:
        return np.empty((self.n_states + 3, self.n_states))
