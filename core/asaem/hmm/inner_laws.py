"""The laws of a component with inner states over some rows: one for each history, and for each node of its effects."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.chain.inner_filter import InnerFilter, InnerState
from asaem.data.lags import Lags
from asaem.data.model_rows import ModelRows
from asaem.errors import TooLargeError
from asaem.families.base import Law
from asaem.hmm.group_effects import effects_at_nodes
from asaem.spec.dynamics import MOST_INNER_CELLS

if TYPE_CHECKING:
    from asaem.hmm.component import Component


class InnerEnd(NamedTuple):
    """What must be known of a sequence in order to go on."""

    state: InnerState
    errors: Floats  # (lags, states), nearest first: each response less the state's mean without any random effect


class InnerLaws:
    def __init__(self, component: "Component", rows: ModelRows, before: Mapping[int, InnerEnd]) -> None:
        self._component, self._rows, self._before = component, rows, before
        self._places, n_sequences = np.cumsum(rows.opens) - 1, int(rows.opens.sum())
        self._lags = Lags(rows.present, rows.opens, component.autoregression.order, rows.earlier_lags)
        self._errors = np.zeros((len(self._lags.rows), component.n_states))
        at_nodes = effects_at_nodes(component.effects, rows.groups or []) if component.effects else np.zeros((0, 1))
        self.n_nodes = at_nodes.shape[1]
        # By block: (sequences, nodes, states).
        self.effects = {one.block: at_nodes[:, :, place] for place, one in enumerate(component.effects)}
        n_cells = self.n_nodes * component.n_predictors * (len(rows.opens) + n_sequences * component.chain.dwell.n_ages)
        if n_cells > MOST_INNER_CELLS * len(component.margins):
            cause = "groups that training did not see" if self.n_nodes > 1 else "this model's inner states"
            raise TooLargeError(
                f"These rows are too many at once for {cause}. Send fewer sequences, or use `predict` with cursors."
            )
        laws = list(map(self._law, range(len(component.margins))))
        self.laws = [_widened(law, max(one.location.shape[1] for one in laws)) for law in laws]

    def filter(self, log_densities: Floats) -> InnerFilter:
        own, before = self._component, {place: end.state for place, end in self._before.items()}
        shifts, order = self.effects.get(len(own.margins)), own.autoregression.order
        self._filter = InnerFilter(
            own.chain, order, self._rows, self._lags.advances, shifts, self.n_nodes, log_densities, before
        )
        return self._filter

    def end(self, place: int) -> InnerEnd:
        """After `filter`. A group that training saw has one node, whatever the other sequences needed."""
        state, effects = self._filter.after(place), self._component.effects
        if self.n_nodes > 1 and (self._rows.groups or [])[place] in effects[0].groups:
            state = InnerState(np.zeros(1), state.chances[:1])
        return InnerEnd(state, self._errors[self._lags.last_slots(place)])

    def _law(self, place: int) -> Law:
        margin, own, effects = self._component.margins[place], self._rows.responses[place], self.effects.get(place)
        law = margin.law(
            self._rows.covariates, own.trials, own.offset, None if effects is None else effects[self._places]
        )
        if not self._component.autoregression.order:
            return law
        means, lags = law.location.reshape(len(own.values), -1, margin.n_states), self._lags
        effects = np.zeros((self._places[-1] + 1, 1, 1)) if effects is None else effects
        self._errors = lags.by_slot(own.values[:, None] - means[:, 0] + effects[self._places, 0], self._rows.present)
        for sequence, end in self._before.items():
            self._errors[lags.first_slots(sequence)[: len(end.errors)]] = end.errors
        law = self._component.autoregression.law(
            law._replace(location=means), lags, self._errors[:, None] - effects[lags.owners]
        )
        return law._replace(location=law.location.reshape(len(means), -1))


def _widened(law: Law, n_laws: int) -> Law:
    """With whatever it has for fewer laws repeated."""

    def repeated(values: Floats, axis: int) -> Floats:
        return values if values.shape[axis] == n_laws else values.take(np.arange(n_laws), axis, mode="wrap")

    return Law(repeated(law.location, 1), tuple(repeated(shape, -1) for shape in law.shapes), law.trials)
