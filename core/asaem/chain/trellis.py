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
        """`filtered_before` holds the inner states' log probabilities at the rows of `rows.previous`."""
        self.chain, self.opens, self.moves = chain, rows.opens, chain.moves_over(rows)
        n_sequences = int(np.count_nonzero(rows.opens))
        # For each sequence: the log probabilities of its first row or, where it is resumed, those of the row before.
        self.origins, self.resumed = np.empty((n_sequences, chain.n_inner)), np.zeros(n_sequences, dtype=bool)
        if len(filtered_before) < n_sequences:
            self.origins[:] = chain.log_openings(rows)
        for sequence, log_filtered in filtered_before.items():
            self.origins[sequence], self.resumed[sequence] = log_filtered, True
        self.scratch = np.empty((chain.n_inner + 3, chain.n_inner))

    def sample(self, uniforms: Floats) -> Ints:
        """Paths of regimes, as (rows, paths)."""
        inner = np.empty(uniforms.shape, dtype=np.int64)
        sample_paths(self.origins, self.resumed, self.moves, self.opens, uniforms, self.scratch, inner)
        return inner if self.chain.is_plain else self.chain.regimes[inner]


class StateFilter:
    """The forward pass over a trellis. Arrays are (rows, regimes), but for `log_inner`, which a cursor keeps."""

    def __init__(self, trellis: Trellis, log_densities: Floats) -> None:
        self._trellis, chain = trellis, trellis.chain
        self._log_densities = log_densities if chain.is_plain else log_densities.take(chain.regimes, axis=1)
        predicted, self.log_inner = np.empty_like(self._log_densities), np.empty_like(self._log_densities)
        self.log_evidence = np.empty(len(predicted))  # of each row, given the earlier ones
        decoding.filter_states(
            trellis.origins, trellis.resumed, trellis.moves, trellis.opens, self._log_densities, trellis.scratch,
            predicted, self.log_inner, self.log_evidence,
        )  # fmt: skip
        self.log_predicted, self.log_filtered = chain.log_by_regime(predicted), chain.log_by_regime(self.log_inner)

    @property
    def smoothed(self) -> Floats:
        """The probabilities given all rows of the sequence."""
        chain = self._trellis.chain
        return self._smoothed_inner if chain.is_plain else self._smoothed_inner @ chain.membership

    def most_likely_path(self) -> Ints:
        """By Viterbi's algorithm."""
        own, path = self._trellis, np.empty(len(self.log_inner), dtype=np.int64)
        sources = np.empty(self.log_inner.shape, dtype=np.int16)
        decoding.most_likely_path(own.origins, own.moves, own.opens, self._log_densities, own.scratch, sources, path)
        return path if own.chain.is_plain else own.chain.regimes[path]

    def path_entropy(self) -> float:
        """Of the path of inner states, given all rows."""
        own = self._trellis
        return decoding.path_entropy(own.moves, own.opens, self.log_inner, own.scratch)

    def average_moves(self) -> Floats:
        """Each regime's transition probabilities, averaged over the rows spent in it."""
        own, flows = self._trellis, np.where(self._trellis.chain.allowed, 1e-300, 0.0)
        decoding.add_expected_moves(own.moves, own.opens, self._smoothed_inner, own.scratch, flows)
        return own.chain.between_regimes(flows)

    @cached_property
    def _smoothed_inner(self) -> Floats:
        own, smoothed = self._trellis, np.zeros_like(self.log_inner)
        decoding.smooth_states(own.moves, own.opens, self.log_inner, own.scratch, smoothed)
        smoothed /= smoothed.sum(axis=1, keepdims=True)
        return smoothed
