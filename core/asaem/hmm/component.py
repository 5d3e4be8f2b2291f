"""One hidden Markov model as arrays on the user's scale. A `Model` is one of these, or a weighted few."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from asaem.arrays import Floats
from asaem.chain.chain import Chain
from asaem.chain.inner_filter import InnerFilter
from asaem.chain.trellis import StateFilter, Trellis
from asaem.data.known_states import UNKNOWN
from asaem.data.model_rows import ModelRows
from asaem.data.responses import Responses
from asaem.families.base import Law
from asaem.hmm.autoregression import NO_LAGS, Autoregression
from asaem.hmm.coupling import Coupling
from asaem.hmm.group_effects import GroupEffects
from asaem.hmm.inner_laws import InnerEnd, InnerLaws
from asaem.hmm.margin import Margin
from asaem.parts import CHAIN_PARTS, EMISSION, Part
from asaem.spec.dynamics import DwellKind, Dynamics, EffectPart
from asaem.spec.responses import Covariance

_STRETCH = 20_000  # rows whose coupled responses are held side by side at once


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


Before = Mapping[int, list[float] | InnerEnd]  # by the sequence that goes on. A list has log probabilities


class Filtering(NamedTuple):
    """A plain component has one law for each state. Others have several, which go through the states in turn."""

    laws: list[Law]  # of each response: (rows, laws)
    log_densities: Floats  # likewise; minus infinity for a state that a row is known not to be in
    states: StateFilter | InnerFilter
    log_density: Floats  # of each row's responses given the earlier rows; zero without any
    log_evidence: Floats  # the same of the response together with the known state: the likelihood's terms
    inner_end: Callable[[int], InnerEnd] | None  # of a sequence


@dataclass(frozen=True)
class Component:
    family: str  # which of the spec's it has
    margins: list[Margin]  # one for each response
    chain: Chain
    coupling: Coupling | None = None
    autoregression: Autoregression = NO_LAGS
    effects: Sequence[GroupEffects] = ()
    weight: float = 1.0

    @cached_property
    def is_plain(self) -> bool:
        """Whether its chain needs no inner states."""
        return not (self.autoregression.order or self.effects or self.chain.dwell.n_ages > 1)

    @property
    def dynamics(self) -> Dynamics:
        parts = {self.part_of(block) for block in self.effects}
        dwell: DwellKind = "geometric" if self.chain.dwell.sizes is None else "negative_binomial"
        return Dynamics(self.autoregression.order, dwell, tuple(sorted(parts)))

    def part_of(self, effects: GroupEffects) -> EffectPart:
        return "emission" if effects.block < len(self.margins) else "transition"

    @property
    def n_states(self) -> int:
        return self.chain.n_states

    @property
    def n_predictors(self) -> int:
        """Of the responses, in all histories."""
        return self.dynamics.n_histories(self.n_states) * sum(margin.n_predictors for margin in self.margins)

    @property
    def covariance(self) -> Covariance:
        return "diagonal" if self.coupling is None else "shared" if self.coupling.is_shared else "full"

    @property
    def n_parameters(self) -> int:
        of_responses = (
            sum(margin.n_parameters for margin in self.margins) + self._n_coupling + self.autoregression.order
        )
        return of_responses + self.chain.n_parameters + sum(block.n_parameters for block in self.effects)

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
            return self.chain.columns(part)
        return list(dict.fromkeys(name for margin in self.margins for name in margin.columns(part)))

    def densities(self, rows: ModelRows, laws: list[Law] | None = None) -> Densities:
        """By default with each state's own law."""
        by_place, logs, constants = list(zip(self.margins, rows.responses, strict=True)), [], []
        laws = laws or [margin.law(rows.covariates, own.trials, own.offset) for margin, own in by_place]
        for place, (margin, own) in enumerate(by_place):
            constants.append(margin.log_constants(own))
            if self.coupling is None or place not in self.coupling.members:
                logs.append(margin.log_densities(laws[place], own))
        if self.coupling is not None:
            logs.append(_coupled_log_densities(self.coupling, laws, rows.responses))
        return Densities(laws, sum(logs[1:], logs[0]), sum(constants[1:], constants[0]))

    def filter(self, rows: ModelRows, before: Before | None = None, densities: Densities | None = None) -> Filtering:
        """`before` is at the rows of `rows.previous`. Only a plain component takes `densities`."""
        inner = None if self.is_plain else InnerLaws(self, rows, cast(Mapping[int, InnerEnd], before or {}))
        laws, of_responses, constants = self.densities(rows, inner.laws) if inner else densities or self.densities(rows)
        log_densities = of_responses
        if rows.known is not None:
            regimes = np.arange(of_responses.shape[1]) % self.n_states
            log_densities = np.where(
                (rows.known[:, None] == UNKNOWN) | (rows.known[:, None] == regimes), of_responses, -np.inf
            )
        states: StateFilter | InnerFilter
        if inner:
            states = inner.filter(log_densities)
        else:
            states = StateFilter(
                Trellis(self.chain, rows, cast(Mapping[int, list[float]], before or {})), log_densities
            )
        log_evidence, log_predicted = states.log_evidence, states.log_predicted_laws
        log_density = log_evidence if rows.known is None else np.logaddexp.reduce(log_predicted + of_responses, axis=1)
        log_density = np.where(rows.observed, log_density + constants, 0.0)
        if rows.known is None:
            log_evidence = log_density
        else:
            log_evidence = np.where(rows.known == UNKNOWN, log_density, log_evidence + constants)
        return Filtering(laws, log_densities, states, log_density, log_evidence, inner.end if inner else None)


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
