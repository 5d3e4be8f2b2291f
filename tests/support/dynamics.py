"""Autoregression, dwell times and random effects: simulated data, and enumeration of a document's paths of regimes."""

import itertools

import numpy as np
from scipy import signal, special, stats
from statsmodels.tsa.arima_process import arma_acovf

from tests.support import oracles

_AGES = np.arange(3000)


def _hazards(document, moves, state, ages):
    """Of stays that have lasted `ages` rows before this one, where a row has these Markov moves."""
    sizes, extra = document["parameters"].get("dwell_sizes"), ages - document["spec"].get("min_dwell", 1) + 1
    size, odds = sizes[state] if sizes else 1.0, moves[state, state] / (1 - moves[state, state])
    law = stats.nbinom(size, size / (size + odds))
    with np.errstate(all="ignore"):
        return np.where(
            extra < 0, 0.0, np.nan_to_num(law.pmf(extra) / law.sf(extra - 1), nan=1.0, posinf=1.0).clip(0, 1)
        )


def _log_path_chances(document, table, paths, shifts):
    own = oracles.own_log_moves(document, table) + np.diag(shifts)
    own = special.softmax(own, axis=2)
    moves, n_states = np.roll(own, document["spec"].get("transition_lag", 0), axis=0), own.shape[1]
    moves[0] = own[0]
    hazards = np.array([[_hazards(document, row, state, _AGES) for state in range(n_states)] for row in moves])
    leads = moves * (1 - np.eye(n_states))
    leads /= leads.sum(axis=2, keepdims=True)
    lasting = np.cumprod(np.pad(1 - hazards[0, :, :-100], ((0, 0), (1, 0)), constant_values=1), axis=1)
    firsts = np.exp(oracles.log_moves(document, table)[0, 0])
    if document["spec"].get("initial") == "stationary":
        firsts = oracles.stationary((leads[0] + np.eye(n_states)) / 2) * lasting.sum(axis=1)
    chances = np.empty(len(paths))
    for index, path in enumerate(paths):
        by_age = lasting[path[0]] / lasting[path[0]].sum() * firsts[path[0]] / firsts.sum()
        for row, (before, state) in enumerate(itertools.pairwise(path), start=1):
            ending = by_age * hazards[row, before, : len(by_age)]
            by_age = (
                np.append(0, by_age - ending)
                if state == before
                else np.array([ending.sum() * leads[row, before, state]])
            )
        chances[index] = by_age.sum()
    with np.errstate(divide="ignore"):
        return np.log(chances)


def row_laws(document, table, paths, shifts):
    """For each row, a distribution over the paths: the best linear predictor from the latest responses."""
    coefficients, y = np.array(document["parameters"].get("autoregression", [])), np.asarray(table["y"], float)
    states = document["parameters"]["emission"]
    means = np.array([oracles.linear(state, table) + shift for state, shift in zip(states, shifts, strict=True)])
    shapes = [oracles.shapes_of(state, document["spec"], table) for state in states]
    covariances = arma_acovf(np.append(1, -coefficients), [1], len(y) + 1)
    link, law = oracles.LAWS[document["spec"]["family"]]
    for row in range(len(y)):
        lags = np.flatnonzero(~np.isnan(y[:row]))[::-1][: len(coefficients)]
        weights = np.linalg.solve(covariances[np.abs(lags[:, None] - lags)], covariances[row - lags])
        mean = (
            oracles.INVERSE_LINKS[link](means[paths[:, row], row]) + (y[lags] - means[paths[:, lags], lags]) @ weights
        )
        names = [name for name in shapes[0] if name not in ("intercept", "coefficients", "dispersion")]
        own = {
            name: np.array([np.broadcast_to(one[name], len(y))[row] for one in shapes])[paths[:, row]] for name in names
        }
        for name in {"sd", "scale"}.intersection(own):
            own[name] = own[name] * np.sqrt(covariances[0] - weights @ covariances[row - lags])
        yield law(mean, 1, own), len(lags) == len(coefficients) and not np.isnan(y[row])


def enumerate_paths(document, table, effects=None):
    """Of one sequence: every path, its log chance before any response, and the rows' log densities on it."""
    n_states, y = len(document["parameters"]["initial"]), table["y"]
    paths = np.array(list(itertools.product(range(n_states), repeat=len(y))))
    shifts = {"emission": np.zeros(n_states), "transition": np.zeros(n_states)} | (effects or {})
    laws = zip(row_laws(document, table, paths, shifts["emission"]), y, strict=True)
    densities = np.column_stack(
        [oracles.log_density(law, value) if counts else np.zeros(len(paths)) for (law, counts), value in laws]
    )
    if name := document["spec"].get("known_state"):
        densities[~np.isnan(table[name]) & (paths != table[name])] = -np.inf
    return paths, _log_path_chances(document, table, paths, shifts["transition"]), densities


def log_likelihood(document, table, effects=None):
    _, chances, densities = enumerate_paths(document, table, effects)
    return special.logsumexp(chances + densities.sum(axis=1))


def stays(rng, n_rows, means, size=1.0, least=1):
    """A path of two states that take turns. Each lasts `least` rows and a negative binomial number more."""
    states = np.arange(rng.integers(2), n_rows + 50) % 2
    lengths = least + rng.negative_binomial(size, size / (size + np.take(means, states)))
    return np.repeat(states, lengths)[lengths[:40].sum() + rng.integers(500) :][:n_rows]


def autoregressive(rng, n_rows, coefficients):
    return signal.lfilter([1], np.append(1, -np.array(coefficients)), rng.standard_normal(n_rows + 200))[200:]


def subjects(seed, n_groups=20, n_rows=100, mean_sd=0.0, staying_sd=0.0, n_noise=0, own_sd=0.0):
    """Two states, 3 apart. A subject shifts both means alike, each by its `own_sd`, and each log odds of staying.

    The noise columns take turns: one is constant within each subject, and the next is new on every row.
    """
    rng = np.random.default_rng([seed, n_groups])
    staying = special.expit(2.0 + staying_sd * rng.standard_normal((n_groups, 2)))
    states = np.empty((n_groups, n_rows), dtype=int)
    states[:, 0] = rng.integers(2, size=n_groups)
    for row in range(1, n_rows):
        states[:, row] = states[:, row - 1] ^ (rng.random(n_groups) > staying[np.arange(n_groups), states[:, row - 1]])
    y = 3.0 * states + mean_sd * rng.standard_normal((n_groups, 1)) + rng.standard_normal(states.shape)
    y += own_sd * np.take_along_axis(np.random.default_rng([seed, 1]).standard_normal((n_groups, 2)), states, axis=1)
    table = {"subject": np.repeat([f"s{seed}.{group}" for group in range(n_groups)], n_rows), "y": y.ravel()}
    for column in range(n_noise):
        table[f"x{column}"] = (
            rng.standard_normal(y.size) if column % 2 else rng.standard_normal(n_groups).repeat(n_rows)
        )
    return table
