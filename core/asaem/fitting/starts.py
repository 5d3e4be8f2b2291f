"""Starting values: fresh ones, a neighbour's, and those with a state split or removed."""

import math
from functools import lru_cache

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.fitting.fitter import Effort, Fitter
from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.space import Structure

_POOLED_EFFORT = Effort(max_iterations=40, tolerance=0.01)


class Starts:
    def __init__(self, fitter: Fitter, generator: np.random.Generator) -> None:
        self._fitter = fitter
        self._space = fitter.space
        self._generator = generator
        self._pooled = lru_cache(maxsize=256)(self._fit_pooled)

    def fresh(self, structure: Structure) -> Parameters:
        """Random states scattered around the one-state fit, which persist to a random degree."""
        n_states = structure.n_states
        pooled = self._pooled(structure._replace(n_states=1, transition=0))
        if n_states == 1:
            return pooled
        emission, shapes = (
            np.repeat(pooled.emission, n_states, axis=0),
            np.repeat(pooled.shapes, n_states, axis=0),
        )
        spacing = self._generator.permutation(np.linspace(-1, 1, n_states))
        self._scatter(structure, emission, shapes, spacing + self._generator.normal(0, 0.3, n_states))
        logits = np.zeros((n_states, n_states, len(self._space.columns(structure.transition))))
        logits[..., 0] = self._generator.uniform(0, 4) * np.eye(n_states)
        return Parameters(emission, shapes, logits[:, 1:] - logits[:, :1], np.full(n_states, 1 / n_states))

    def warm(self, fit: Fit, structure: Structure) -> Parameters:
        """The fit's parameters, carried over to a neighbour. New terms start at zero."""
        old, parameters = fit.structure, fit.parameters
        while len(parameters.initial) > structure.n_states:
            parameters = self._without_a_state(parameters)
        while len(parameters.initial) < structure.n_states:
            parameters = self._with_a_state_split(old, parameters)
        columns = self._space.columns
        emission = _carried(parameters.emission, columns(old.emission), columns(structure.emission))
        transition = _carried(parameters.transition, columns(old.transition), columns(structure.transition))
        shapes = parameters.shapes
        if structure.family != old.family:
            shapes = np.zeros((structure.n_states, len(self._space.families[structure.family].shapes)))
            shapes[:, : min(1, parameters.shapes.shape[1])] = parameters.shapes[:, : min(1, shapes.shape[1])]
        # EM never leaves a zero, so every state keeps some chance of being first.
        return Parameters(emission, shapes, transition, 0.9 * parameters.initial + 0.1 / structure.n_states)

    def reseeded(self, fit: Fit) -> Parameters:
        """One state removed and another split: a way out of a local optimum that keeps the rest."""
        return self._with_a_state_split(fit.structure, self._without_a_state(fit.parameters))

    def loosened(self, parameters: Parameters, most_logit: float) -> Parameters:
        """Saturated logits have no gradient; scale each state's down until the data can move them again."""
        sizes = np.sqrt((parameters.transition**2).sum(axis=2, keepdims=True)).max(axis=1, keepdims=True, initial=0)
        return parameters._replace(transition=parameters.transition * (most_logit / np.maximum(sizes, most_logit)))

    def _fit_pooled(self, structure: Structure) -> Parameters:
        n_shapes = len(self._space.families[structure.family].shapes)
        emission = np.zeros((1, self._space.n_predictors, len(self._space.columns(structure.emission))))
        origin = Parameters(emission, np.zeros((1, n_shapes)), np.zeros((1, 0, 1)), np.ones(1))
        return self._fitter.fit(structure, origin, _POOLED_EFFORT).parameters

    def _without_a_state(self, parameters: Parameters) -> Parameters:
        n_states = len(parameters.initial)
        removed = self._generator.integers(n_states)
        return self.loosened(parameters.of_states([state for state in range(n_states) if state != removed]), 6.0)

    def _with_a_state_split(self, structure: Structure, parameters: Parameters) -> Parameters:
        n_states = len(parameters.initial)
        split = int(self._generator.integers(n_states))
        emission, shapes, _, _ = grown = self.loosened(parameters, 6.0).of_states([*range(n_states), split])
        twins = slice(split, None, n_states - split)
        self._scatter(
            structure,
            emission[twins],
            shapes[twins],
            np.array([-1.0, 1.0]) * self._generator.uniform(0.2, 1, 2),
        )
        logits = grown.logits()
        logits[:, twins, 0] -= math.log(2)
        logits[twins, twins, 0] += self._generator.uniform(0, 2) * (2 * np.eye(2) - 1)
        return Parameters(emission, shapes, logits[:, 1:] - logits[:, :1], np.full(n_states + 1, 1 / (n_states + 1)))

    def _scatter(self, structure: Structure, emission: Floats, shapes: Floats, spacing: Floats) -> None:
        """Move equal states apart, in place: in level, in width, in slopes, or a blend of these."""
        generator, family = self._generator, self._space.families[structure.family]
        scaling = self._fitter.scalings[structure.family]
        by_level, by_width, by_slope = np.sqrt(generator.dirichlet((0.6, 0.4, 0.3)))
        spread = 1.5
        if family.is_continuous:
            spread = math.exp(shapes[0, 0])
            shapes[:, 0] += 0.7 * by_width * generator.permutation(spacing)
        else:
            by_level = math.hypot(by_level, by_width)
        if scaling.conversion:
            spread = min(spread, 1.0) * generator.random() ** 2  # such a link has a domain to stay within
        n_slopes = emission.shape[2] - 1
        directions = np.copysign(1.0, generator.random(emission.shape[1]) - 0.5)
        emission[:, :, 0] += spread * by_level * np.outer(spacing, directions)
        if n_slopes:
            noise = generator.standard_normal(emission[:, :, 1:].shape)
            emission[:, :, 1:] += spread * by_slope * 0.7 / math.sqrt(n_slopes) * noise


def best_of_fresh_starts(fitter: Fitter, structure: Structure, n_starts: int, effort: Effort) -> Fit:
    """Depends on the structure and the rows alone, so every thread gets the same fit."""
    starts = Starts(fitter, np.random.default_rng(list(structure)))
    n_starts = n_starts if structure.n_states > 1 else 1
    fits = [fitter.fit(structure, starts.fresh(structure), effort) for _ in range(n_starts)]
    return max(fits, key=lambda fit: -math.inf if fit.flaw else fit.objective)


def _carried(coefficients: Floats, old_columns: Ints, columns: Ints) -> Floats:
    if old_columns is columns:
        return coefficients
    by_column = np.zeros((*coefficients.shape[:2], max(old_columns[-1], columns[-1]) + 1))
    by_column[..., old_columns] = coefficients
    return by_column[..., columns]
