"""Inference over some rows for a chain with inner states. It answers what a `StateFilter` does.

A sequence's random effects are one of a few *nodes*, which never changes. Each node is filtered by itself, and the
rows then say which is likely. A model without random effects, and a group that it knows, have one node.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Bools, Floats, Ints
from asaem.chain.chain import Chain
from asaem.data.model_rows import ModelRows
from asaem.kernels.chain.inner_decoding import InnerRows, infer_inner, most_likely_regimes
from asaem.kernels.chain.inner_states import entries_of, new_inner
from asaem.kernels.workspace import TILE

_PREDICTED, _FILTERED, _SMOOTHED = range(3)


class InnerState(NamedTuple):
    """Of one sequence, after some row."""

    log_weights: Floats  # of the nodes
    chances: Floats  # (nodes, histories, ages), each node's summing to 1. The last ages may be left off


class InnerFilter:
    def __init__(
        self,
        chain: Chain,
        order: int,
        rows: ModelRows,
        advances: Bools,
        shifts: Floats | None,
        n_nodes: int,
        log_densities: Floats,
        before: Mapping[int, InnerState],
    ) -> None:
        """`shifts` is (sequences, nodes, states), of the log odds of staying.

        `log_densities` is (rows, laws): one for each history or, where the nodes differ in them, for each node's.
        """
        self._chain, self._shifts, self._before, n_rows = chain, shifts, before, len(rows.opens)
        self._edges, self._places = np.append(np.flatnonzero(rows.opens), n_rows), np.cumsum(rows.opens) - 1
        length, dwell = min(int(np.diff(self._edges).max()), TILE), chain.dwell
        self._inner = new_inner(chain.n_states, order, dwell.n_ages, dwell.least, chain.opening == "stationary", length)
        self._inner.sizes[:] = 1.0 if dwell.sizes is None else dwell.sizes
        self._log_densities = log_densities.reshape(n_rows, -1, len(self._inner.regimes))
        self._n_nodes, begins, firsts = n_nodes, rows.opens.copy(), np.zeros((len(self._edges) - 1, chain.n_states))
        begins[self._edges[list(before)]] = False
        if len(before) < len(firsts):
            firsts[:] = np.exp(chain.log_openings(rows))
        entries = entries_of(begins, advances)
        self._rows = InnerRows(chain.moves_over(rows), np.zeros((0, 0)), entries, self._edges, firsts, log_densities)

        results, evidence, self._ends, _ = self._infer(with_smoothing=False)
        log_priors = np.zeros((len(firsts), n_nodes))
        for place, state in before.items():
            log_priors[place] = state.log_weights
        relative = np.nan_to_num(evidence - evidence.max(axis=1, keepdims=True), neginf=0.0)
        earlier = np.cumsum(relative, axis=0) - relative
        log_before = special.log_softmax(earlier + (log_priors - earlier[self._edges[:-1]])[self._places], axis=1)
        log_after = special.log_softmax(log_before + relative, axis=1)
        self.log_evidence = np.logaddexp.reduce(log_before + evidence, axis=1)
        self._log_weights = log_after[self._edges[1:] - 1]
        predicted = self._by_law(results[_PREDICTED], log_before)
        with np.errstate(divide="ignore"):
            self.log_predicted_laws, self.log_predicted = np.log(predicted), np.log(self._by_state(predicted))
            self.log_filtered = np.log(self._by_state(self._by_law(results[_FILTERED], log_after)).clip(max=1.0))

    def after(self, place: int) -> InnerState:
        """Of this sequence."""
        return InnerState(self._log_weights[place], self._ends[:, place])

    def final_chances(self) -> Floats:
        """(sequences, nodes, histories, ages), each sequence's summing to 1."""
        return np.asarray(np.exp(self._log_weights)[:, :, None, None] * self._ends.swapaxes(0, 1))

    @cached_property
    def smoothed(self) -> Floats:
        return self._by_state(self.smoothed_laws)

    @property
    def smoothed_laws(self) -> Floats:
        return self._hindsight[0]

    def path_entropy(self) -> float:
        """Given all rows, and the age at which each sequence begins."""
        return self._hindsight[1]

    def most_likely_path(self) -> Ints:
        """Under each sequence's likeliest node."""
        path, (n_histories, n_ages) = np.empty(len(self._places), dtype=np.int64), self._ends.shape[2:]
        scores, stays = np.zeros((2, 2, n_histories, n_ages)), np.zeros((2, n_histories, n_ages), dtype=np.int64)
        rows = self._rows_at(self._log_weights.argmax(axis=1))
        earlier = np.empty(len(path) * n_histories, dtype=np.int64)
        most_likely_regimes(self._inner, rows, scores, stays, earlier, path)
        return path

    def average_moves(self) -> Floats:
        rows = self._rows_at(self._log_weights.argmax(axis=1))
        shares = self.smoothed[:-1] * (np.diff(self._places) == 0)[:, None]
        moves = self._chain.matrices(rows.moves, rows.shifts if len(rows.shifts) else None)
        flows = np.einsum("rs,rst->st", shares, moves[1:]) + 1e-300 * self._chain.allowed
        return np.asarray(flows / flows.sum(axis=1, keepdims=True))

    @cached_property
    def _hindsight(self) -> tuple[Floats, float]:
        results, _, _, entropy = self._infer(with_smoothing=True)
        smoothed = self._by_law(results[_SMOOTHED], self._log_weights[self._places])
        return smoothed / smoothed.sum(axis=1, keepdims=True), entropy

    def _rows_at(self, nodes: Ints) -> InnerRows:
        """With a node for each sequence."""
        of_rows, (n_rows, n_distinct, _) = nodes[self._places], self._log_densities.shape
        rows = self._rows._replace(log_densities=self._log_densities[np.arange(n_rows), of_rows % n_distinct])
        return rows if self._shifts is None else rows._replace(shifts=self._shifts[self._places, of_rows])

    def _infer(self, *, with_smoothing: bool) -> tuple[Floats, Floats, Floats, float]:
        """The kernel's results as (kinds, nodes, rows, histories), the evidence, the ends, and the mean entropy."""
        n_rows, n_sequences, shape = len(self._places), len(self._edges) - 1, self._inner.chances.shape[1:]
        results = np.empty((self._n_nodes, 2 + with_smoothing, n_rows, shape[0]))
        evidence = np.empty((self._n_nodes, n_rows))
        ends = np.zeros((self._n_nodes, n_sequences, *shape))
        for place, state in self._before.items():
            ends[:, place, :, : state.chances.shape[2]] = state.chances
        checkpoints = np.empty((-(-int(np.diff(self._edges).max()) // TILE) * with_smoothing, *shape))
        entropies = [
            infer_inner(
                self._inner,
                self._rows_at(np.full(n_sequences, node)),
                ends[node],
                checkpoints,
                results[node],
                evidence[node],
            )
            for node in range(self._n_nodes)
        ]
        return results.swapaxes(0, 1), evidence.T, ends, float(np.mean(entropies))

    def _by_law(self, chances: Floats, log_weights: Floats) -> Floats:
        weighted = chances.swapaxes(0, 1) * np.exp(log_weights)[:, :, None]
        return np.asarray(weighted.reshape(len(weighted), -1, self._log_densities[0].size).sum(axis=1))

    def _by_state(self, chances: Floats) -> Floats:
        return np.asarray(chances.reshape(len(chances), -1, self._chain.n_states).sum(axis=1))
