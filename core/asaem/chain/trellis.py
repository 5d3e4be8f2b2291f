"""A chain laid over some rows, and what can be inferred about it there. It knows nothing of responses."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.chain.chain import Chain
from asaem.data.model_rows import ModelRows
from asaem.kernels.chain import decoding
from asaem.kernels.chain.paths import sample_paths


class Trellis:
    def __init__(self, chain: Chain, rows: ModelRows, filtered_before: Mapping[int, list[float]]) -> None:
        """`filtered_before` holds the log probabilities at the rows of `rows.previous`."""
        self.chain, self.opens, self.moves = chain, rows.opens, chain.moves_over(rows)
        n_sequences = int(np.count_nonzero(rows.opens))
        # For each sequence: the log probabilities of its first row or, where it is resumed, those of the row before.
        self.origins, self.resumed = np.empty((n_sequences, chain.n_states)), np.zeros(n_sequences, dtype=bool)
        if len(filtered_before) < n_sequences:
            self.origins[:] = chain.log_openings(rows)
        for sequence, log_filtered in filtered_before.items():
            self.origins[sequence], self.resumed[sequence] = log_filtered, True
        self.scratch = np.empty((chain.n_states + 3, chain.n_states))

    def sample(self, uniforms: Floats) -> Ints:
        """Paths, as (rows, paths)."""
        paths = np.empty(uniforms.shape, dtype=np.int64)
        sample_paths(self.origins, self.resumed, self.moves, self.opens, uniforms, self.scratch, paths)
        return paths


class StateFilter:
    """The forward pass over a trellis. Arrays are (rows, states), and each state has one law."""

    def __init__(self, trellis: Trellis, log_densities: Floats) -> None:
        self._trellis, self._log_densities = trellis, log_densities
        self.log_predicted, self.log_filtered = np.empty_like(log_densities), np.empty_like(log_densities)
        self.log_evidence = np.empty(len(log_densities))  # of each row, given the earlier ones
        decoding.filter_states(
            trellis.origins, trellis.resumed, trellis.moves, trellis.opens, log_densities, trellis.scratch,
            self.log_predicted, self.log_filtered, self.log_evidence,
        )  # fmt: skip
        self.log_predicted_laws = self.log_predicted

    @cached_property
    def smoothed(self) -> Floats:
        """The probabilities given all rows of the sequence."""
        own, smoothed = self._trellis, np.zeros_like(self.log_filtered)
        decoding.smooth_states(own.moves, own.opens, self.log_filtered, own.scratch, smoothed)
        smoothed /= smoothed.sum(axis=1, keepdims=True)
        return smoothed

    @property
    def smoothed_laws(self) -> Floats:
        return self.smoothed

    def most_likely_path(self) -> Ints:
        """By Viterbi's algorithm."""
        own, path = self._trellis, np.empty(len(self.log_filtered), dtype=np.int64)
        sources = np.empty(self.log_filtered.shape, dtype=np.int16)
        decoding.most_likely_path(own.origins, own.moves, own.opens, self._log_densities, own.scratch, sources, path)
        return path

    def path_entropy(self) -> float:
        """Given all rows."""
        own = self._trellis
        return decoding.path_entropy(own.moves, own.opens, self.log_filtered, own.scratch)

    def average_moves(self) -> Floats:
        """Each state's transition probabilities, averaged over the rows spent in it."""
        own, flows = self._trellis, np.where(self._trellis.chain.allowed, 1e-300, 0.0)
        decoding.add_expected_moves(own.moves, own.opens, self.smoothed, own.scratch, flows)
        return np.asarray(flows / flows.sum(axis=1, keepdims=True))
