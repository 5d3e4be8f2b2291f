"""One hidden Markov model as arrays on the user's scale. A `Model` is one of these, or a weighted few."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Bools, Floats, Ints
from asaem.data.known_states import UNKNOWN
from asaem.data.responses import Responses
from asaem.families.base import Family, Law
from asaem.kernels import decoding, links
from asaem.kernels.layout import N_FIELDS, TILE
from asaem.kernels.long_run import long_run_shares
from asaem.parts import DISPERSION, EMISSION, INITIAL, TRANSITION, Part

_STRETCH = 100_000  # rows whose covariates are copied side by side at once
_NO_WIDTHS, _NO_LAPSES = np.empty((0, 0)), np.empty(0)

Covariates = Mapping[str, Floats]


class Rows(NamedTuple):
    """Rows in modelling order, with no gaps in their covariates."""

    responses: Responses
    opens: Bools
    covariates: dict[str, Floats]
    # For each sequence that continues an earlier one: its place among the sequences, and the row before it.
    previous: dict[int, dict[str, float]] = {}
    known: Ints | None = None  # each row's state, or UNKNOWN
    steps: Floats | None = None  # of the order column, into each row

    @property
    def has_evidence(self) -> Bools:
        return self.responses.observed if self.known is None else self.responses.observed | (self.known != UNKNOWN)


class Origins(NamedTuple):
    """For each sequence, the log probabilities of its first row or, where it is resumed, those of the row before."""

    log_chances: Floats
    resumed: Bools


class Densities(NamedTuple):
    """Of each row's response in each state."""

    law: Law  # (rows, states)
    logs: Floats  # (rows, states), less the constants; zero without a response
    constants: Floats  # (rows,), likewise

    def of_states(self, states: slice) -> "Densities":
        location, shapes, trials = self.law
        law = Law(location[:, states], tuple([shape[..., states] for shape in shapes]), trials)
        return Densities(law, np.ascontiguousarray(self.logs[:, states]), self.constants)


class Filtering(NamedTuple):
    law: Law  # of each row's response in each state: (rows, states)
    log_densities: Floats  # minus infinity for a state that a row is known not to be in
    origins: Origins
    chain: decoding.Chain
    log_predicted: Floats
    log_filtered: Floats
    log_density: Floats  # of each response given the earlier rows; zero without one
    log_evidence: Floats  # the same of the response together with the known state: the likelihood's terms


class Linear(NamedTuple):
    """One part's linear predictors. Logits include their reference, and a forbidden move's intercept is -inf."""

    columns: list[str]
    coefficients: Floats  # (blocks, predictors, 1 + columns)

    def at(self, covariates: Covariates, offset: Floats) -> Floats:
        """(rows, blocks, predictors)."""
        values = np.empty((len(offset), *self.coefficients.shape[:2]))
        columns = [offset, *map(covariates.__getitem__, self.columns)]
        if len(offset) <= _STRETCH:
            decoding.linear_predictors(self.coefficients, np.array(columns), values)
            return values
        for start in range(0, len(offset), _STRETCH):
            stretch = slice(start, start + _STRETCH)
            decoding.linear_predictors(self.coefficients, np.array([one[stretch] for one in columns]), values[stretch])
        return values


class Decay(NamedTuple):
    """In the units of the order column."""

    half_life: float
    usual_step: float

    def lapses(self, steps: Floats | None, n_rows: int) -> Floats:
        """The negative log of the chance that each step keeps the chain's memory."""
        return (np.full(n_rows, self.usual_step) if steps is None else steps) * (math.log(2) / self.half_life)


@dataclass(frozen=True)
class Component:
    family: Family
    link: str
    transition_lag: int
    parts: dict[Part, Linear]  # the dispersion and the initial part only where they have terms
    shapes: Floats  # (states, shapes); dispersion terms override the first
    initial: Floats  # where it depends on covariates: at their training means
    opening: Literal["estimated", "stationary", "uniform"] = "estimated"
    shared: dict[Part, list[str]] = field(default_factory=dict)  # columns; for the emission also constants
    width_range: Floats | None = None  # (states, 2): where dispersion terms may take a width
    decay: Decay | None = None
    weight: float = 1.0

    @property
    def n_states(self) -> int:
        return len(self.initial)

    @property
    def n_predictors(self) -> int:
        """Of the response, in all states: one each, unless it has levels."""
        return math.prod(self.parts[EMISSION].coefficients.shape[:2])

    @cached_property
    def logits(self) -> Floats:
        """(from, to, 1 + columns)."""
        return self.parts[TRANSITION].coefficients

    @property
    def allowed(self) -> Bools:
        return self.logits[:, :, 0] > -np.inf

    @property
    def n_parameters(self) -> int:
        n_states, n_predictors, n_columns = self.parts[EMISSION].coefficients.shape
        response = n_states * (n_predictors * n_columns + len(self.columns(DISPERSION))) + self.shapes.size
        repeated = (n_states - 1) * n_predictors * sum(map(len, self.shared.values()))
        moves = (int(self.allowed.sum()) - n_states) * self.logits.shape[2]
        opening = (n_states - 1) * (1 + len(self.columns(INITIAL))) if self.opening == "estimated" else 0
        return int(response - repeated + moves + opening + (self.decay is not None))

    def columns(self, part: Part) -> list[str]:
        return self.parts[part].columns if part in self.parts else []

    @cached_property
    def log_initial(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.initial)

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
        log_widths, (least, most) = self.free_log_widths(covariates, n_rows), self._own_log_range
        return np.asarray(((log_widths < least) | (log_widths > most)).any(axis=1))

    @cached_property
    def _own_log_range(self) -> tuple[Floats, Floats]:
        assert self.width_range is not None
        least, most = np.log(self.width_range.T + 1e-300)
        return least, most

    def law(self, covariates: Covariates, trials: Floats, offset: Floats) -> Law:
        """NaN where a linear predictor is outside its link's domain."""
        locations, shapes = self.parts[EMISSION].at(covariates, offset), tuple(self.shapes.T)
        if conversion := links.CONVERSIONS.get((self.family.links[0], self.link)):
            links.convert(conversion, locations.reshape(-1), np.empty(locations.size), 0.0)
        if DISPERSION in self.parts:
            shapes = self.widths(covariates, len(offset)), *shapes[1:]
        return Law(locations if self.family.support == "category" else locations[:, :, 0], shapes, trials[:, None])

    def moves(self, covariates: Covariates, n_rows: int) -> Floats:
        """(rows, from, to): the move that each row's covariates drive, over the usual step."""
        return self.moves_from(self.parts[TRANSITION].at(covariates, np.zeros(n_rows)), None)

    def moves_from(self, logits: Floats, steps: Floats | None) -> Floats:
        moves = np.asarray(special.softmax(logits, axis=2))
        if self.decay is None:
            return moves
        lapses = self.decay.lapses(steps, len(moves))[:, None, None]
        return np.asarray(np.exp(-lapses) * moves - np.expm1(-lapses) * self.initial)

    def long_run(self, moves: Floats) -> Floats:
        """(rows, states). Where some states cannot be left, it is where a chain ends up from `initial`."""
        shares = np.empty(moves.shape[:2])
        # A restart far rarer than any move makes every chain irreducible.
        long_run_shares(np.where(self.allowed, moves.clip(1e-100), 0.0) + 1e-200 * (self.initial + 1e-50), shares)
        return shares if self.allowed.all() else np.where(shares < 1e-45, 0.0, shares)

    def chain(self, rows: Rows) -> decoding.Chain:
        columns, lag = self.parts[TRANSITION].columns, self.transition_lag
        drivers = np.ones((len(rows.opens), 1 + len(columns)))
        for index, name in enumerate(columns, start=1):
            drivers[lag:, index] = rows.covariates[name][: len(drivers) - lag]
        if lag and rows.previous:
            firsts = np.flatnonzero(rows.opens)
            for sequence, before in rows.previous.items():
                drivers[firsts[sequence], 1:] = [before[name] for name in columns]
        lapses = _NO_LAPSES if self.decay is None else self.decay.lapses(rows.steps, len(drivers))
        return self.logits, drivers, lapses, self.initial

    def densities(self, rows: Rows) -> Densities:
        responses = rows.responses
        law = self.law(rows.covariates, responses.trials, responses.offset)
        constants = np.where(responses.observed, self.family.log_constant(responses.values, responses.trials), 0.0)
        return Densities(law, self._log_densities(law, responses), constants)

    def filter(
        self, rows: Rows, filtered_before: dict[int, list[float]] | None = None, densities: Densities | None = None
    ) -> Filtering:
        """`filtered_before` holds the log probabilities at the rows of `rows.previous`."""
        responses, n_rows = rows.responses, len(rows.opens)
        law, of_responses, constants = densities or self.densities(rows)
        log_densities = of_responses
        if rows.known is not None:
            is_possible = (rows.known[:, None] == UNKNOWN) | (rows.known[:, None] == np.arange(self.n_states))
            log_densities = np.where(is_possible, of_responses, -np.inf)
        origins, chain = self.origins(rows, filtered_before or {}), self.chain(rows)
        log_predicted, log_filtered, log_evidence = (
            np.empty_like(log_densities),
            np.empty_like(log_densities),
            np.empty(n_rows),
        )
        decoding.filter_states(
            *origins, chain, rows.opens, log_densities, self._scratch(),
            log_predicted, log_filtered, log_evidence,
        )  # fmt: skip
        log_density = log_evidence if rows.known is None else np.logaddexp.reduce(log_predicted + of_responses, axis=1)
        log_density = np.where(responses.observed, log_density + constants, 0.0)
        if rows.known is None:
            log_evidence = log_density
        else:
            log_evidence = np.where(rows.known == UNKNOWN, log_density, log_evidence + constants)
        return Filtering(law, log_densities, origins, chain, log_predicted, log_filtered, log_density, log_evidence)

    @cached_property
    def _log_density_address(self) -> int:
        return self.family.log_density_address(DISPERSION in self.parts)

    def _log_densities(self, law: Law, responses: Responses) -> Floats:
        n_rows, varies = len(responses.values), DISPERSION in self.parts
        locations, out = law.location.reshape(n_rows, self.n_states, -1), np.empty((n_rows, self.n_states))
        decoding.family_log_densities(
            self._log_density_address, self.family.extra_zeros, responses.values,
            np.array(responses.trials), responses.observed, locations, np.log(law.shapes[0]) if varies else _NO_WIDTHS,
            self.shapes, np.zeros((N_FIELDS, TILE)), np.zeros((locations.shape[2] + 2, TILE)), out,
        )  # fmt: skip
        return out

    def origins(self, rows: Rows, filtered_before: dict[int, list[float]]) -> Origins:
        n_sequences = int(np.count_nonzero(rows.opens))
        log_chances, resumed = np.empty((n_sequences, self.n_states)), np.zeros(n_sequences, dtype=bool)
        if len(filtered_before) < n_sequences:
            log_chances[:] = self._log_openings(rows, n_sequences)
        for sequence, log_filtered in filtered_before.items():
            log_chances[sequence], resumed[sequence] = log_filtered, True
        return Origins(log_chances, resumed)

    def _log_openings(self, rows: Rows, n_sequences: int) -> Floats:
        part = TRANSITION if self.opening == "stationary" else INITIAL
        if part not in self.parts:
            return self.log_initial
        firsts = {name: rows.covariates[name][rows.opens] for name in self.columns(part)}
        if part == INITIAL:
            return np.asarray(special.log_softmax(self.parts[part].at(firsts, np.zeros(n_sequences))[:, 0], axis=1))
        with np.errstate(divide="ignore"):
            return np.log(self.long_run(self.moves(firsts, n_sequences)))

    def sample_states(self, origins: Origins, chain: decoding.Chain, opens: Bools, uniforms: Floats) -> Ints:
        states = np.empty(uniforms.shape, dtype=np.int64)
        decoding.sample_paths(*origins, chain, opens, uniforms, self._scratch(), states)
        return states

    def smooth(self, filtering: Filtering, opens: Bools) -> Floats:
        smoothed = np.zeros_like(filtering.log_filtered)
        decoding.smooth_states(filtering.chain, opens, filtering.log_filtered, self._scratch(), smoothed)
        smoothed /= smoothed.sum(axis=1, keepdims=True)
        return smoothed

    def most_likely_path(self, filtering: Filtering, opens: Bools) -> Ints:
        path, sources = (
            np.empty(len(opens), dtype=np.int64),
            np.empty(filtering.log_densities.shape, dtype=np.int16),
        )
        decoding.most_likely_path(
            filtering.origins.log_chances,
            filtering.chain,
            opens,
            filtering.log_densities,
            self._scratch(),
            sources,
            path,
        )
        return path

    def path_entropy(self, filtering: Filtering, opens: Bools) -> float:
        return decoding.path_entropy(filtering.chain, opens, filtering.log_filtered, self._scratch())

    def average_transition(self, filtering: Filtering, opens: Bools, smoothed: Floats) -> Floats:
        """Each state's transition probabilities, averaged over the rows spent in it."""
        moves = np.where(self.allowed, 1e-300, 0.0)
        decoding.add_expected_moves(filtering.chain, opens, smoothed, np.empty_like(moves), moves)
        return np.asarray(moves / moves.sum(axis=1, keepdims=True))

    def _scratch(self) -> Floats:
        return np.empty((self.n_states + 3, self.n_states))
