"""A fitted chain on the user's scale. Decoding, forecasting and simulation all get its moves from here."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Bools, Floats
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


class Dwell(NamedTuple):
    """How long stays last, beyond what the odds of staying say."""

    least: int = 1
    sizes: Floats | None = None  # of each state's negative binomial
    n_ages: int = 1


_GEOMETRIC = Dwell()


@dataclass(frozen=True)
class Chain:
    """Its states are the regimes. With dwell times, `moves` are those of the Markov chain with the same mean stays."""

    transition: Linear  # (from, to) logits
    initial: Floats  # where it depends on covariates: at their training means
    lag: int = 0  # 1 if the previous row's covariates drive a move
    opening: Opening = "estimated"
    first_state: Linear | None = None  # the logits of a sequence's first state, where that has terms
    decay: Decay | None = None
    dwell: Dwell = _GEOMETRIC

    @property
    def n_states(self) -> int:
        return len(self.initial)

    @property
    def parts(self) -> dict[Part, Linear]:
        return {TRANSITION: self.transition} | ({INITIAL: self.first_state} if self.first_state else {})

    @property
    def allowed(self) -> Bools:
        """(from, to)."""
        return self.transition.coefficients[:, :, 0] > -np.inf

    @property
    def free_moves(self) -> Bools:
        """The moves that have parameters: all that are allowed, but each state's first."""
        return np.asarray(self.allowed & (self.allowed.cumsum(axis=1) > 1))

    @property
    def n_parameters(self) -> int:
        moves = int(self.free_moves.sum()) * (1 + len(self.columns(TRANSITION)))
        opening = (self.n_states - 1) * (1 + len(self.columns(INITIAL))) if self.opening == "estimated" else 0
        return moves + opening + (self.decay is not None) + self.n_states * (self.dwell.sizes is not None)

    def columns(self, part: Part) -> list[str]:
        return self.parts[part].columns if part in self.parts else []

    def moves(
        self, covariates: Covariates, n_rows: int, steps: Floats | None = None, shifts: Floats | None = None
    ) -> Floats:
        """(rows, from, to): the move that each row's covariates drive, by default over the usual step.

        `shifts` is (rows, states), of the log odds of staying.
        """
        return self.matrices(self._moves(covariates, n_rows, steps), shifts)

    def matrices(self, drivers: Moves, shifts: Floats | None = None) -> Floats:
        move_matrices(drivers, moves := np.empty((len(drivers.covariates), self.n_states, self.n_states)))
        if self.dwell.least == 1 and shifts is None:
            return moves
        is_stay = np.eye(self.n_states, dtype=bool)
        staying = moves[:, is_stay] * np.exp(0.0 if shifts is None else shifts)
        moves[:, is_stay] = staying + (self.dwell.least - 1) * moves.sum(axis=2, where=~is_stay)
        return np.asarray(moves / moves.sum(axis=2, keepdims=True))

    def long_run(self, moves: Floats) -> Floats:
        """(rows, states). Where some cannot be left, it is where the chain ends up from `initial`."""
        shares = np.empty(moves.shape[:2])
        # A restart far rarer than any move makes every chain irreducible.
        long_run_shares(np.where(self.allowed, moves.clip(1e-100), 0.0) + 1e-200 * (self.initial + 1e-50), shares)
        return shares if self.allowed.all() else np.where(shares < 1e-45, 0.0, shares)

    def settled_at(self, covariates: Covariates) -> "Chain":
        """With the long-run shares at this one row as its initial distribution."""
        return replace(self, initial=self.long_run(self.moves(covariates, 1))[0])

    @property
    def n_nudges(self) -> int:
        return int(self.free_moves.sum()) + (self.n_states if self.decay else 0)

    def nudged(self, index: int, amount: float) -> "Chain":
        """With one parameter of its moves changed, for a derivative.

        The free moves' intercepts come first. With a decay, the initial logits and the log of the half-life follow.
        """
        if index < len(free := np.argwhere(self.free_moves)):
            logits = self.transition.coefficients.copy()
            logits[*free[index], 0] += amount
            return replace(self, transition=self.transition._replace(coefficients=logits))
        assert self.decay is not None
        factors = np.exp(amount * (np.arange(self.n_states) == index - len(free)))
        initial = self.initial * np.append(1.0, factors[:-1])
        decay = self.decay._replace(half_life=self.decay.half_life * factors[-1])
        return replace(self, initial=initial / initial.sum(), decay=decay)

    def moves_over(self, rows: ModelRows) -> Moves:
        """As the kernels take them. Row t drives the move into t, and a sequence's first row keeps its own."""
        moves = self._moves(rows.covariates, len(rows.opens), rows.steps, self.lag)
        if self.lag:
            firsts = np.flatnonzero(rows.opens)
            for index, name in enumerate(self.transition.columns if len(rows.previous) < len(firsts) else [], start=1):
                moves.covariates[firsts, index] = rows.covariates[name][firsts]
            for sequence, before in rows.previous.items():
                moves.covariates[firsts[sequence], 1:] = [before[name] for name in self.transition.columns]
        return moves

    def log_openings(self, rows: ModelRows) -> Floats:
        """The log probabilities of each sequence's first state, or one line for all of them."""
        driver = self.transition if self.opening == "stationary" else self.first_state
        if driver is None:
            return self._log_initial
        firsts, count = {name: rows.covariates[name][rows.opens] for name in driver.columns}, int(rows.opens.sum())
        if self.opening != "stationary":
            return np.asarray(special.log_softmax(driver.at(firsts, np.zeros(count))[:, 0], axis=1))
        with np.errstate(divide="ignore"):
            return np.log(self.long_run(self.moves(firsts, count)))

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
