"""Simulated annealing, the paper's Algorithm 2. A `Method` starts, proposes and scores the models."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from asaem.fitting.parameters import Fit
from asaem.search.adaptation import Adaptation
from asaem.search.hyperparameters import Hyperparameters


class Proposal(NamedTuple):
    fit: Fit | None  # None if it is known to miss the threshold
    redrawn: list[int]  # the paper's J


class Method(Protocol):
    def start(self, epoch: int, iterations: int) -> Fit | None:
        """Returns an epoch's first fit, or None if no more epochs are worth their time."""

    def propose(self, current: Fit, epoch: int, iterations: int, threshold: float) -> Proposal:
        """Returns a scored neighbour. A method may give up early on one that will not meet the `threshold`."""

    def abandons(self, current: Fit, share_done: float) -> bool:
        """Whether to skip the rest of this epoch."""


@dataclass
class Position:
    """The loop's counters. They are kept here so that it can stop after any move and resume in another process."""

    epoch: int = 0
    level: int = 0
    move: int = 0
    n_moves: int = 0
    best: float = math.inf
    current: Fit | None = None


def anneal(
    at: Position, method: Method, adaptation: Adaptation, settings: Hyperparameters, generator: np.random.Generator
) -> Iterator[None]:
    """Yields after every fit."""
    while at.epoch < settings.epochs:
        if at.current is None:
            at.current = method.start(at.epoch, adaptation.draw_iterations())
            if at.current is None:
                return
            at.best = min(at.best, at.current.criterion)
            yield
        while at.level < settings.n_temperatures:
            temperature = settings.temperature(at.level)
            at.n_moves = at.n_moves or adaptation.draw_n_moves()
            while at.move < at.n_moves:
                iterations = adaptation.draw_iterations()
                # Accepting under this threshold is accepting with probability min(1, exp(-rise / temperature)).
                threshold = at.current.criterion + temperature * generator.standard_exponential()
                fit, redrawn = method.propose(at.current, at.epoch, iterations, threshold)
                if fit is not None and fit.criterion <= threshold:
                    at.current = fit
                    if at.epoch < settings.adaptation_epochs and math.isfinite(fit.criterion):
                        for _ in range((temperature < 1) + (fit.criterion < at.best)):
                            adaptation.learn(iterations, at.n_moves, fit.structure, redrawn)
                    at.best = min(at.best, fit.criterion)
                at.move += 1
                yield
            at.level, at.move, at.n_moves = at.level + 1, 0, 0
            if method.abandons(at.current, at.level / settings.n_temperatures):
                break
        at.epoch, at.level, at.current = at.epoch + 1, 0, None
