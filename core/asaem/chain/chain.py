"""A fitted chain on the user's scale. Decoding, forecasting and simulation all get its moves from here."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Bools, Floats, Ints
from asaem.data.model_rows import ModelRows
from asaem.kernels.chain.moves import Moves, move_matrices
from asaem.kernels.chain.stationary import long_run_shares
from asaem.parts import INITIAL, TRANSITION, Part
from asaem.terms.linear import Covariates, Linear

Opening = Literal["estimated", "stationary", "uniform"]
_NO_LAPSES = np.empty(0)


class Decay(NamedTuple):
    """In the units of the order column."""

    half_life: float
    usual_step: float


@dataclass(frozen=True)
class Chain:
    """It moves among inner states, each of which belongs to one regime. Users see only regimes, and call them states.

    The fields are by inner state. What the methods return is by regime, unless they say otherwise.
    """

    transition: Linear  # (from, to) logits
    initial: Floats  # where it depends on covariates: at their training means
    regimes: Ints  # of each inner state
    lag: int = 0  # 1 if the previous row's covariates drive a move
    opening: Opening = "estimated"
    first_state: Linear | None = None  # the logits of a sequence's first state, where that has terms
    decay: Decay | None = None

    @cached_property
    def n_states(self) -> int:
        return int(self.regimes.max()) + 1

    @property
    def n_inner(self) -> int:
        return len(self.regimes)

    @cached_property
    def is_plain(self) -> bool:
        """Whether each inner state is the regime of the same number."""
        return np.array_equal(self.regimes, np.arange(self.n_inner))

    @cached_property
    def membership(self) -> Floats:
        """(inner states, regimes): ones and zeros."""
        return np.eye(self.n_states)[self.regimes]

    @property
    def parts(self) -> dict[Part, Linear]:
        return {TRANSITION: self.transition} | ({INITIAL: self.first_state} if self.first_state else {})

    @property
    def allowed(self) -> Bools:
        """(from, to), by inner state."""
        return self.transition.coefficients[:, :, 0] > -np.inf

    @property
    def free_moves(self) -> Bools:
        """The moves that have parameters: all that are allowed, but each inner state's first."""
        return np.asarray(self.allowed & (self.allowed.cumsum(axis=1) > 1))

    @property
    def n_parameters(self) -> int:
        moves = int(self.free_moves.sum()) * (1 + len(self.columns(TRANSITION)))
        opening = (self.n_states - 1) * (1 + len(self.columns(INITIAL))) if self.opening == "estimated" else 0
        return moves + opening + (self.decay is not None)

    def columns(self, part: Part) -> list[str]:
        return self.parts[part].columns if part in self.parts else []

    def moves(self, covariates: Covariates, n_rows: int, steps: Floats | None = None) -> Floats:
        """(rows, from, to): the move that each row's covariates drive, by default over the usual step."""
        moves = self._inner_moves(covariates, n_rows, steps)
        return moves if self.is_plain else self.between_regimes(self._inner_long_run(moves)[:, :, None] * moves)

    def long_run(self, covariates: Covariates, n_rows: int, steps: Floats | None = None) -> Floats:
        """(rows, regimes). Where some cannot be left, it is where the chain ends up from `initial`."""
        return self._inner_long_run(self._inner_moves(covariates, n_rows, steps)) @ self.membership

    def between_regimes(self, flows: Floats) -> Floats:
        """Transition probabilities, from the expected numbers of moves between inner states."""
        summed = self.membership.T @ flows @ self.membership
        return np.asarray(summed / summed.sum(axis=-1, keepdims=True))

    def log_by_regime(self, log_chances: Floats) -> Floats:
        """From (rows, inner states)."""
        if self.is_plain:
            return log_chances
        by_regime = np.where(self.membership, log_chances[:, :, None], -np.inf)
        return np.asarray(np.logaddexp.reduce(by_regime, axis=1))

    def settled_at(self, covariates: Covariates) -> "Chain":
        """With the long-run shares at this one row as its initial distribution."""
        return replace(self, initial=self._inner_long_run(self._inner_moves(covariates, 1, None))[0])

    @property
    def n_nudges(self) -> int:
        return int(self.free_moves.sum()) + (self.n_inner if self.decay else 0)

    def nudged(self, index: int, amount: float) -> "Chain":
        """With one parameter of its moves changed, for a derivative.

        The free moves' intercepts come first. With a decay, the initial logits and the log of the half-life follow.
        """
        if index < len(free := np.argwhere(self.free_moves)):
            logits = self.transition.coefficients.copy()
            logits[*free[index], 0] += amount
            return replace(self, transition=self.transition._replace(coefficients=logits))
        assert self.decay is not None
        factors = np.exp(amount * (np.arange(self.n_inner) == index - len(free)))
        initial = self.initial * np.append(1.0, factors[:-1])
        decay = self.decay._replace(half_life=self.decay.half_life * factors[-1])
        return replace(self, initial=initial / initial.sum(), decay=decay)

    def moves_over(self, rows: ModelRows) -> Moves:
        """As the kernels take them. Row t drives the move into t."""
        moves = self._moves(rows.covariates, len(rows.opens), rows.steps, self.lag)
        if self.lag and rows.previous:
            firsts = np.flatnonzero(rows.opens)
            for sequence, before in rows.previous.items():
                moves.covariates[firsts[sequence], 1:] = [before[name] for name in self.transition.columns]
        return moves

    def log_openings(self, rows: ModelRows) -> Floats:
        """The log probabilities of each sequence's first inner state, or one line for all of them."""
        driver = self.transition if self.opening == "stationary" else self.first_state
        if driver is None:
            return self._log_initial
        firsts, count = {name: rows.covariates[name][rows.opens] for name in driver.columns}, int(rows.opens.sum())
        if self.opening != "stationary":
            return np.asarray(special.log_softmax(driver.at(firsts, np.zeros(count))[:, 0], axis=1))
        with np.errstate(divide="ignore"):
            return np.log(self._inner_long_run(self._inner_moves(firsts, count, None)))

    @cached_property
    def _log_initial(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.initial)

    def _moves(self, covariates: Covariates, n_rows: int, steps: Floats | None, lag: int = 0) -> Moves:
        drivers, lapses = np.ones((n_rows, 1 + len(self.transition.columns))), _NO_LAPSES
        for index, name in enumerate(self.transition.columns, start=1):
            drivers[lag:, index] = covariates[name][: n_rows - lag]
        if self.decay:
            steps = np.full(n_rows, self.decay.usual_step) if steps is None else steps
            lapses = steps * (math.log(2) / self.decay.half_life)
        return Moves(self.transition.coefficients, drivers, lapses, self.initial)

    def _inner_moves(self, covariates: Covariates, n_rows: int, steps: Floats | None) -> Floats:
        move_matrices(self._moves(covariates, n_rows, steps), moves := np.empty((n_rows, self.n_inner, self.n_inner)))
        return moves

    def _inner_long_run(self, moves: Floats) -> Floats:
        shares = np.empty(moves.shape[:2])
        # A restart far rarer than any move makes every chain irreducible.
        long_run_shares(np.where(self.allowed, moves.clip(1e-100), 0.0) + 1e-200 * (self.initial + 1e-50), shares)
        return shares if self.allowed.all() else np.where(shares < 1e-45, 0.0, shares)
