"""One hidden Markov model as arrays on the user's scale. A `Model` is one of these, or a weighted few."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Bools, Floats, Ints
from asaem.data.known_states import UNKNOWN
from asaem.data.responses import Responses, any_observed
from asaem.families.base import Law
from asaem.hmm.coupling import Coupling
from asaem.hmm.margin import Margin
from asaem.kernels.chain import decoding
from asaem.kernels.chain.stationary import long_run_shares
from asaem.parts import CHAIN_PARTS, EMISSION, INITIAL, TRANSITION, Part
from asaem.spec.responses import Covariance
from asaem.terms.linear import Covariates, Linear

_STRETCH = 20_000  # rows whose coupled responses are held side by side at once
_NO_LAPSES = np.empty(0)


class ModelRows(NamedTuple):
    """Rows in modelling order, with no gaps in their covariates."""

    responses: list[Responses]
    opens: Bools
    covariates: dict[str, Floats]
    # For each sequence that continues an earlier one: its place among the sequences, and the row before it.
    previous: dict[int, dict[str, float]] = {}
    known: Ints | None = None  # each row's state, or UNKNOWN
    steps: Floats | None = None  # of the order column, into each row

    @property
    def observed(self) -> Bools:
        """The rows with any response."""
        return any_observed(self.responses)

    @property
    def has_evidence(self) -> Bools:
        return self.observed if self.known is None else self.observed | (self.known != UNKNOWN)


class Origins(NamedTuple):
    """For each sequence, the log probabilities of its first row or, where it is resumed, those of the row before."""

    log_chances: Floats
    resumed: Bools


class Densities(NamedTuple):
    """Of each row's responses in each state."""

    laws: list[Law]  # for each response: (rows, states)
    logs: Floats  # (rows, states), joint and less the constants; zero without a response
    constants: Floats  # (rows,), likewise

    def of_states(self, states: slice) -> "Densities":
        laws = [
            Law(location[:, states], tuple([shape[..., states] for shape in shapes]), trials)
            for location, shapes, trials in self.laws
        ]
        return Densities(laws, np.ascontiguousarray(self.logs[:, states]), self.constants)


class Filtering(NamedTuple):
    laws: list[Law]  # of each response, on each row in each state: (rows, states)
    log_densities: Floats  # minus infinity for a state that a row is known not to be in
    origins: Origins
    chain: decoding.Chain
    log_predicted: Floats
    log_filtered: Floats
    log_density: Floats  # of each row's responses given the earlier rows; zero without any
    log_evidence: Floats  # the same of the response together with the known state: the likelihood's terms


class Decay(NamedTuple):
    """In the units of the order column."""

    half_life: float
    usual_step: float

    def lapses(self, steps: Floats | None, n_rows: int) -> Floats:
        """The negative log of the chance that each step keeps the chain's memory."""
        return (np.full(n_rows, self.usual_step) if steps is None else steps) * (math.log(2) / self.half_life)


@dataclass(frozen=True)
class Component:
    family: str  # which of the spec's it has
    margins: list[Margin]  # one for each response
    transition_lag: int
    parts: dict[Part, Linear]  # the transition, and the initial part where it has terms
    initial: Floats  # where it depends on covariates: at their training means
    opening: Literal["estimated", "stationary", "uniform"] = "estimated"
    coupling: Coupling | None = None
    decay: Decay | None = None
    weight: float = 1.0

    @property
    def n_states(self) -> int:
        return len(self.initial)

    @property
    def n_predictors(self) -> int:
        """Of the responses, in all states."""
        return self.n_states * sum(margin.n_predictors for margin in self.margins)

    @property
    def covariance(self) -> Covariance:
        return "diagonal" if self.coupling is None else "shared" if self.coupling.is_shared else "full"

    @cached_property
    def logits(self) -> Floats:
        """(from, to, 1 + columns)."""
        return self.parts[TRANSITION].coefficients

    @property
    def allowed(self) -> Bools:
        return self.logits[:, :, 0] > -np.inf

    @property
    def n_parameters(self) -> int:
        n_states, response = self.n_states, sum(margin.n_parameters for margin in self.margins)
        moves = (int(self.allowed.sum()) - n_states) * self.logits.shape[2]
        opening = (n_states - 1) * (1 + len(self.columns(INITIAL))) if self.opening == "estimated" else 0
        return int(response + self._n_coupling + moves + opening + (self.decay is not None))

    @property
    def _n_coupling(self) -> int:
        """The correlations, less the df that every coupled response but the first only repeats."""
        if self.coupling is None:
            return 0
        first, *others = (self.margins[member] for member in self.coupling.members)
        n_dfs = 1 if "(df)" in first.shared.get(EMISSION, []) else self.n_states * self.coupling.has_df
        n_pairs = math.comb(len(self.coupling.members), 2)
        return n_pairs * (1 if self.coupling.is_shared else self.n_states) - n_dfs * len(others)

    def columns(self, part: Part) -> list[str]:
        """Of all the responses together."""
        if part in CHAIN_PARTS:
            return self.parts[part].columns if part in self.parts else []
        return list(dict.fromkeys(name for margin in self.margins for name in margin.columns(part)))

    @cached_property
    def log_initial(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.initial)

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

    def chain(self, rows: ModelRows) -> decoding.Chain:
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

    def densities(self, rows: ModelRows) -> Densities:
        laws, logs, constants = [], [], []
        for place, (margin, own) in enumerate(zip(self.margins, rows.responses, strict=True)):
            laws.append(margin.law(rows.covariates, own.trials, own.offset))
            constants.append(margin.log_constants(own))
            if self.coupling is None or place not in self.coupling.members:
                logs.append(margin.log_densities(laws[-1], own))
        if self.coupling is not None:
            logs.append(_coupled_log_densities(self.coupling, laws, rows.responses))
        return Densities(laws, sum(logs[1:], logs[0]), sum(constants[1:], constants[0]))

    def filter(
        self, rows: ModelRows, filtered_before: dict[int, list[float]] | None = None, densities: Densities | None = None
    ) -> Filtering:
        """`filtered_before` holds the log probabilities at the rows of `rows.previous`."""
        n_rows = len(rows.opens)
        laws, of_responses, constants = densities or self.densities(rows)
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
        log_density = np.where(rows.observed, log_density + constants, 0.0)
        if rows.known is None:
            log_evidence = log_density
        else:
            log_evidence = np.where(rows.known == UNKNOWN, log_density, log_evidence + constants)
        return Filtering(laws, log_densities, origins, chain, log_predicted, log_filtered, log_density, log_evidence)

    def origins(self, rows: ModelRows, filtered_before: dict[int, list[float]]) -> Origins:
        n_sequences = int(np.count_nonzero(rows.opens))
        log_chances, resumed = np.empty((n_sequences, self.n_states)), np.zeros(n_sequences, dtype=bool)
        if len(filtered_before) < n_sequences:
            log_chances[:] = self._log_openings(rows, n_sequences)
        for sequence, log_filtered in filtered_before.items():
            log_chances[sequence], resumed[sequence] = log_filtered, True
        return Origins(log_chances, resumed)

    def _log_openings(self, rows: ModelRows, n_sequences: int) -> Floats:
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


def _coupled_log_densities(coupling: Coupling, laws: list[Law], responses: list[Responses]) -> Floats:
    logs = np.zeros(laws[coupling.members[0]].location.shape)
    for start in range(0, len(logs), _STRETCH):
        rows, residuals, observed = slice(start, start + _STRETCH), [], []
        for member in coupling.members:
            law, own = laws[member].of_rows(rows), responses[member].pick(rows)
            residuals.append(((own.values[:, None] - law.location) / law.shapes[0]).T)
            observed.append(own.observed)
            logs[rows] -= np.where(own.observed[:, None], np.log(law.shapes[0]), 0.0)
        logs[rows] += coupling.log_densities(np.stack(residuals, axis=2), np.column_stack(observed))
    return logs
