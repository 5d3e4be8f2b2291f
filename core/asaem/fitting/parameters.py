"""Parameters on the standardised scale, and the outcome of fitting them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.fitting.structure import Structure
from asaem.parts import INITIAL, TRANSITION, Part


class Parameters(NamedTuple):
    """The coefficients of each part, as (blocks, predictors, columns), so that `parameters[part]` finds them."""

    emission: Floats
    transition: Floats  # (from, to - 1, columns): logits against state 0
    dispersion: Floats
    opening: Floats  # (1, states - 1, columns), or with no predictors
    shapes: Floats  # (states, other shapes, 1)
    decay: Floats  # (1, 1, 1), or with no predictors
    initial: Floats  # where it is estimated

    def logits(self, part: Part = TRANSITION) -> Floats:
        """(blocks, to, columns), with the reference's zeros."""
        n_blocks, _, n_columns = self[part].shape
        return np.concatenate((np.zeros((n_blocks, 1, n_columns)), self[part]), axis=1)

    def of_states(self, states: Ints | list[int]) -> "Parameters":
        """The model made of these states, in this order. A state may be left out or repeated."""
        transition = against_first(self.logits()[states][:, states])
        opening = against_first(self.logits(INITIAL)[:, states]) if self.opening.size else self.opening
        initial = self.initial[states] + 1e-300
        decay = self.decay[:, : len(states) - 1]
        emission, dispersion, shapes = self.emission[states], self.dispersion[states], self.shapes[states]
        return Parameters(emission, transition, dispersion, opening, shapes, decay, initial / initial.sum())


def against_first(logits: Floats) -> Floats:
    return logits[:, 1:] - logits[:, :1]


@dataclass(slots=True, eq=False)
class Fit:
    structure: Structure
    parameters: Parameters
    log_likelihood: float
    objective: float  # with the log prior, less its constant
    stop: str  # why EM stopped
    iterations: int
    flaw: str | None  # why it is degenerate, if it is
    criterion: float = math.inf
    spared: float = 0.0  # of its parameters, those that the smoothness of its curves takes back

    def to_plain(self) -> dict[str, Any]:
        """JSON that gives back the same bits."""
        return {
            "structure": self.structure.to_plain(),
            "parameters": [[array.shape, array.ravel().tolist()] for array in self.parameters],
            "figures": [repr(float(figure)) for figure in (self.log_likelihood, self.objective, self.criterion)],
            "outcome": [self.stop, self.iterations, self.flaw],
        } | ({"spared": self.spared} if self.spared else {})

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        arrays = [np.array(values, float).reshape(shape) for shape, values in plain["parameters"]]
        parameters = _from_two_parts(*arrays) if len(arrays) == 4 else Parameters(*arrays)
        log_likelihood, objective, criterion = map(float, plain["figures"])
        stop, iterations, flaw = plain["outcome"]
        structure = Structure.from_plain(plain["structure"])
        return cls(
            structure,
            parameters,
            log_likelihood,
            objective,
            stop,
            iterations,
            flaw,
            criterion,
            plain.get("spared", 0.0),
        )


def _from_two_parts(emission: Floats, shapes: Floats, transition: Floats, initial: Floats) -> Parameters:
    """As checkpoints and rankings were stored before there were more parts."""
    absent = np.zeros((1, 0, 1))
    return Parameters(emission, transition, shapes[:, :1, None], absent, shapes[:, 1:, None], absent, initial)
