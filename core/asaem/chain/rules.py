"""What the spec and the known states settle about the chain, for each number of states."""

import itertools
from functools import lru_cache

import numpy as np

from asaem.arrays import Bools
from asaem.data.known_states import UNKNOWN, first_after_short_stay, first_unreachable
from asaem.data.training import TrainingSet
from asaem.errors import field_error
from asaem.kernels import workspace
from asaem.spec.moves import allowed_moves, reachable
from asaem.validation import listed

_OPENINGS = {"estimated": workspace.ESTIMATED, "uniform": workspace.FIXED, "stationary": workspace.STATIONARY}
_MOST_PERMUTED = 7


class ChainRules:
    def __init__(self, training: TrainingSet) -> None:
        spec, known = training.spec, training.known
        self._training, self._forbid = training, spec.transition.forbid
        self.opening = _OPENINGS[spec.initial] if isinstance(spec.initial, str) else workspace.REGRESSED
        self.decays = spec.transition.decay
        if self.decays and self.opening == workspace.ESTIMATED:  # it matters on every row, so Newton's steps fit it
            self.opening = workspace.REGRESSED
        self.labelled: list[int] = [] if known is None else np.unique(known[known != UNKNOWN]).tolist()
        self.has_forbidden = bool(self._forbid)
        self.is_numbered = self.has_forbidden or bool(self.labelled)  # so that its states cannot be put in any order
        self.least_states = max(spec.least_states, 1 + max(self.labelled, default=0))
        self.allowed = lru_cache(maxsize=None)(self._allowed)
        self.is_left_to_right = lru_cache(maxsize=None)(self._is_left_to_right)
        self.relabellings = lru_cache(maxsize=None)(self._relabellings)

    def _allowed(self, n_states: int) -> Bools:
        return allowed_moves(self._forbid, n_states)

    def has_one_way_moves(self, n_states: int) -> bool:
        return self.has_forbidden and not reachable(self.allowed(n_states)).all()

    def _is_left_to_right(self, n_states: int) -> bool:
        """With no known states to say where each begins."""
        allowed = self.allowed(n_states)
        return bool(np.triu(allowed, 1).any()) and not (self.labelled or np.tril(allowed, -1).any())

    def _relabellings(self, n_states: int) -> list[tuple[int, ...]]:
        """The orders of the states that the rules cannot tell from the given one. Many states keep theirs."""
        if n_states > _MOST_PERMUTED:
            return [tuple(range(n_states))]
        allowed = self.allowed(n_states)
        return [
            order
            for order in itertools.permutations(range(n_states))
            if all(order[state] == state for state in self.labelled)
            and (allowed[np.ix_(order, order)] == allowed).all()
        ]

    def possible_counts(self, counts: list[int], notes: list[str]) -> list[int]:
        """Those that have every state named, and a path through the known ones. Raises `InputError` if none has."""
        training, possible = self._training, [count for count in counts if count >= self.least_states]
        if training.known is not None and self.has_forbidden:
            blocked = [first_unreachable(training.known, training.opens, self._forbid, count) for count in possible]
            possible = [count for count, row in zip(possible, blocked, strict=True) if row is None]
            if not possible:
                row = int(blocked[-1] or 0)
                complaint = f"state {training.known[row]} cannot be reached there without a forbidden move."
                raise training.table.problem(str(training.spec.known_state), row, complaint)
        known, least = training.known, training.spec.min_dwell
        if known is not None and least > 1 and (early := first_after_short_stay(known, training.opens, least)):
            complaint = f"the stay before it would be shorter than spec.min_dwell, {least} rows."
            raise training.table.problem(str(training.spec.known_state), early, complaint)
        if unnamed := sorted(set(range(max(self.labelled, default=0))) - set(self.labelled)):
            name, hint = training.spec.known_state, "States are numbered from 0, with none left out."
            if training.known is not None and (training.known != UNKNOWN).all():
                complaint = f"{name!r} gives every row's state, and none is in state {unnamed[0]}. {hint}"
                raise field_error("spec.known_state", complaint, name)
            notes.append(f"{name!r} never names state {unnamed[0]}, which the model must have all the same. {hint}")
        if left_out := [count for count in counts if count not in possible]:
            cause = " and ".join(["forbidden moves"] * self.has_forbidden + ["known states"] * bool(self.labelled))
            notes.append(f"The {cause} do not fit {listed(left_out)} state(s), so these were not searched.")
        return possible
