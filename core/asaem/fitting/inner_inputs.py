"""Lays out the training rows and the working memory for an E-step over inner states."""

from functools import cached_property, lru_cache

import numpy as np

from asaem.arrays import Ints
from asaem.data.groups import numbered_groups
from asaem.data.lags import Lags
from asaem.data.training import TrainingSet
from asaem.fitting.response_forms import DWELL_SIZE, LAG, ResponseForm
from asaem.fitting.space import Space
from asaem.kernels.autoregression import new_lag_scratch
from asaem.kernels.chain.inner_states import entries_of, new_inner
from asaem.kernels.inner_work import GroupWork, InnerWork, LagWork
from asaem.kernels.workspace import PITCH, TILE


class InnerInputs:
    def __init__(self, training: TrainingSet, space: Space) -> None:
        self._training, self._space = training, space
        self._n_tiles = -(-len(training.opens) // TILE)
        self._lags = lru_cache(maxsize=None)(self._new_lags)

    @cached_property
    def groups(self) -> tuple[list[str], Ints]:
        """Their labels, and each row's place among them."""
        return numbered_groups(self._training.groups or [], self._training.opens)

    def are_needed(self, form: ResponseForm, n_states: int) -> bool:
        return bool(form.extras(n_states)) or (n_states > 1 and self._training.spec.min_dwell > 1)

    def new_work(self, form: ResponseForm, n_states: int) -> InnerWork:
        spec, extras, (order, dwell, _) = self._training.spec, form.extras(n_states), form.dynamics
        n_ages, is_stationary = spec.n_ages(dwell, n_states), spec.initial == "stationary"
        inner = new_inner(n_states, order, n_ages, spec.min_dwell, is_stationary, PITCH)
        return InnerWork(
            allowed=self._space.chain.allowed(n_states).astype(float),
            small=np.zeros((2 * n_states + 2, n_states)),
            carry=np.zeros(n_states),
            ones=np.ones(TILE),
            inner=inner,
            entries=self._lags(order)[0],
            checkpoints=np.zeros((self._n_tiles, len(inner.regimes), n_ages)),
            first_lag=extras.get((LAG, 0), -1),
            dwell_size=extras.get(DWELL_SIZE, -1),
            lags=self._lag_work(order, n_states),
            groups=self._group_work(form, n_states),
        )

    def _new_lags(self, order: int) -> tuple[Ints, Ints, Ints, Ints]:
        training, n_padded = self._training, self._n_tiles * TILE * bool(order)
        present = training.observed if training.lead_in is None else training.observed | training.lead_in
        lags = Lags(present, training.opens, order, {})
        patterns, own = lags.patterns()
        sources = np.full((order, n_padded), n_padded)
        kinds = np.zeros(n_padded, dtype=np.int64)
        if order:
            sources[:, : len(own)], kinds[: len(own)] = np.nan_to_num(lags.rows[lags.slots], nan=n_padded).T, own
        return entries_of(training.opens, lags.advances), sources, kinds, patterns

    def _lag_work(self, order: int, n_states: int) -> LagWork:
        _, sources, kinds, patterns = self._lags(order)
        errors, scores = np.zeros((2, n_states, len(kinds) + 1))
        return LagWork(
            sources, kinds, patterns, new_lag_scratch(patterns), np.zeros(order),
            np.zeros((4, len(patterns), order + 1)), errors, scores, np.zeros((2, order, n_states, PITCH)),
            np.zeros((2, PITCH)), np.zeros((3, n_states, PITCH)), np.zeros((1, len(self._training.column_names), TILE)),
        )  # fmt: skip

    def _group_work(self, form: ResponseForm, n_states: int) -> GroupWork:
        """`across` depends on the terms, so each fit brings its own."""
        places, blocks = form.effect_blocks(n_states), np.full(len(form.families) + 1, -1)
        labels, of_rows = self.groups if places else ([], np.zeros(0, dtype=np.int64))
        blocks[places] = range(len(places))
        effects, scores, weights = np.zeros((3, len(labels), len(places), n_states))
        return GroupWork(of_rows, blocks, effects, scores, weights, np.zeros((0,) * 5), np.zeros(len(labels)))
