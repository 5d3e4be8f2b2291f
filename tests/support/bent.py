"""Simulated regimes whose truth is not linear, written without the library."""

import numpy as np

from tests.support.simulated import covariates, state_path

NONLINEAR = {"response": "y", "candidates": "all", "states": 2, "nonlinear": True}
BRIEF = {"threads": 1, "epochs": 1, "moves_prior": [40, 10]}


def _two_state_path(rng, push):
    """`push` is (rows, from), and is added to the logit of state 1."""
    logits = np.zeros((len(push), 2, 2))
    logits[:, :, 1] = np.array([-2.5, 2.5]) + push
    return state_path(rng, logits)


def _signed(rng, least, most, shape):
    return rng.uniform(least, most, shape) * rng.choice([-1, 1], shape)


def _switching_regression(rng, x, states, terms, slopes):
    y = 1.5 * states + (slopes[states] * terms).sum(axis=1) + (0.7 + 0.3 * states) * rng.standard_normal(len(x))
    return {f"x{column}": x[:, column] for column in range(x.shape[1])} | {"y": y}


def bent_regimes(seed, n_columns, n_rows=2000):
    """Two states whose means have a linear term, a product and a hinge; the last two as columns; and their places."""
    rng = np.random.default_rng([seed, n_columns, 1])
    x, (plain, left, right, bent, driver) = covariates(rng, n_rows, n_columns, 0.5), rng.choice(n_columns, 5, False)
    knot, side = rng.uniform(-0.8, 0.8), rng.choice([-1, 1])
    true = {"product": x[:, left] * x[:, right], "hinge": np.maximum(side * (x[:, bent] - knot), 0)}
    slopes = np.column_stack([_signed(rng, 0.3, 1.0, (2, 2)), _signed(rng, 0.8, 1.6, 2)])
    states = _two_state_path(rng, x[:, [driver]] * _signed(rng, 0.7, 1.4, 2))
    table = _switching_regression(rng, x, states, np.column_stack([x[:, plain], *true.values()]), slopes)
    places = {"plain": f"x{plain}", "driver": f"x{driver}", "bent": f"x{bent}", "knot": knot}
    return table, true, places | {"factors": [f"x{column}" for column in sorted((left, right))]}


def threshold_regimes(seed, n_columns, n_rows=2000):
    """Two states with 3 linear terms, whose logits jump by 2 to 4 where a column passes a knot; and those two."""
    rng = np.random.default_rng([seed, n_columns, 2])
    x, emission = covariates(rng, n_rows, n_columns, 0.5), rng.choice(n_columns, 3, False)
    driver, knot = rng.integers(n_columns), rng.uniform(-0.8, 0.8)
    states = _two_state_path(rng, ((x[:, [driver]] > knot) - 0.5) * _signed(rng, 2.0, 4.0, 2))
    return _switching_regression(rng, x, states, x[:, emission], _signed(rng, 0.3, 1.0, (2, 3))), f"x{driver}", knot


def made_steps(model):
    """Of the features in these tests, only those that the search made have bounds."""
    return [step for step in model.spec.features if step.bounds]


def evaluated(name, table):
    """A made term's name, read as the formula that it is."""
    functions = {"max": np.maximum, "abs": np.abs, "log": np.log}
    return 1.0 * eval(name.replace("^", "**"), functions | table)
