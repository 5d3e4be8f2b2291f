"""Where the paths of a component with inner states begin: each sequence's node, history and age on its first row."""

import numpy as np

from asaem.errors import InputError
from asaem.hmm.component import Component
from asaem.hmm.inner_laws import InnerLaws
from asaem.kernels.feedback_paths import InnerStarts
from asaem.prediction.row_reader import Reading

_NO_PATHS = np.zeros((0, 0), dtype=np.int64)
NO_STARTS = InnerStarts(_NO_PATHS, _NO_PATHS, np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0)))


class InnerStarter:
    def __init__(self, component: Component, reading: Reading, index: int) -> None:
        rows, before, self._n_states = reading.rows, reading.inner_before(index, component), component.n_states
        firsts = rows._replace(
            responses=[one.pick(rows.opens) for one in rows.responses],
            opens=rows.opens[rows.opens],
            covariates={name: values[rows.opens] for name, values in rows.covariates.items()},
            lead_in=None,
        )
        laws, count = InnerLaws(component, firsts, before), len(firsts.opens)
        chances = laws.filter(np.zeros((count, component.dynamics.n_histories(self._n_states)))).final_chances()
        if not np.isfinite(chances).all():
            raise InputError("The model has no finite chances for a first state: its parameters are too extreme.")
        self._shape, self._below = chances.shape[1:], chances.reshape(count, -1).cumsum(axis=1)
        self._effects = np.zeros((count, laws.n_nodes, len(component.margins) + 1, self._n_states))
        for block, effects in laws.effects.items():
            self._effects[:, :, block] = effects
        self._errors = np.zeros((count, component.autoregression.order, self._n_states))
        for place, end in before.items():
            self._errors[place, : len(end.errors)] = end.errors

    @property
    def n_cells(self) -> int:
        """For each path."""
        return int(self._effects[:, 0].size + self._errors[:, :, 0].size + 2 * len(self._errors))

    def draw(self, generator: np.random.Generator, n_paths: int) -> InnerStarts:
        drawn = [np.searchsorted(own, own[-1] * generator.random(n_paths), side="right") for own in self._below]
        (nodes, histories, ages), sequences = np.unravel_index(drawn, self._shape), np.arange(len(drawn))[:, None]
        effects, errors = self._effects[sequences, nodes], np.empty((*self._errors.shape[:2], n_paths))
        for lag in range(errors.shape[1]):
            states = histories // self._n_states ** (lag + 1) % self._n_states
            errors[:, lag] = self._errors[sequences, lag, states] - effects[sequences, np.arange(n_paths), 0, states]
        by_path = np.ascontiguousarray(np.moveaxis(effects, 1, -1))
        return InnerStarts(
            np.ascontiguousarray(histories % self._n_states), np.ascontiguousarray(ages), errors, by_path
        )
