"""Parameters on the standardised scale, and the outcome of fitting them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.fitting.space import Structure


class Parameters(NamedTuple):
    emission: Floats  # (states, predictors, columns)
    shapes: Floats  # (states, shapes)
    transition: Floats  # (from, to - 1, columns): logits against state 0
    initial: Floats

    def vector(self) -> Floats:
        """In the kernels' order; the initial distribution is kept apart."""
        return np.concatenate((self.emission, self.shapes, self.transition), axis=None)

    def with_vector(self, vector: Floats, initial: Floats) -> "Parameters":
        first, second = self.emission.size, self.emission.size + self.shapes.size
        return Parameters(
            vector[:first].reshape(self.emission.shape),
            vector[first:second].reshape(self.shapes.shape),
            vector[second:].reshape(self.transition.shape),
            initial,
        )

    def logits(self) -> Floats:
        """(from, to, columns), with the reference's zeros."""
        n_states, _, n_columns = self.transition.shape
        return np.concatenate((np.zeros((n_states, 1, n_columns)), self.transition), axis=1)

    def of_states(self, states: Ints | list[int]) -> "Parameters":
        """The model made of these states, in this order. A state may be left out or repeated."""
        logits = self.logits()[states][:, states]
        initial = self.initial[states] + 1e-300
        return Parameters(
            self.emission[states], self.shapes[states], logits[:, 1:] - logits[:, :1], initial / initial.sum()
        )


@dataclass(slots=True)
class Fit:
    structure: Structure
    parameters: Parameters
    log_likelihood: float
    objective: float  # with the log prior, less its constant
    stop: str  # why EM stopped
    iterations: int
    flaw: str | None  # why it is degenerate, if it is
    criterion: float = math.inf

    def to_plain(self) -> dict[str, Any]:
        """JSON that gives back the same bits."""
        return {
            "structure": list(self.structure),
            "parameters": [[array.shape, array.ravel().tolist()] for array in self.parameters],
            "figures": [repr(float(figure)) for figure in (self.log_likelihood, self.objective, self.criterion)],
            "outcome": [self.stop, self.iterations, self.flaw],
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        parameters = Parameters(*(np.array(values, float).reshape(shape) for shape, values in plain["parameters"]))
        log_likelihood, objective, criterion = map(float, plain["figures"])
        stop, iterations, flaw = plain["outcome"]
        structure = Structure(*plain["structure"])
        return cls(structure, parameters, log_likelihood, objective, stop, iterations, flaw, criterion)
