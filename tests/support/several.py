"""Simulated rows with several responses behind one chain."""

import numpy as np

NUMBERS = ["a", "b", "c"]
CORRELATIONS = np.array(
    [[[1, 0.2, -0.3], [0.2, 1, 0.1], [-0.3, 0.1, 1]], [[1, 0.8, 0.6], [0.8, 1, 0.7], [0.6, 0.7, 1]]]
)
SDS = np.array([[1.0, 0.5, 2.0], [2.0, 1.2, 3.0]])
MEANS = np.array([[10.0, 0.0, 1.0], [13.0, -1.0, 1.0]])


def sticky_states(rng, n_rows, n_states=2, leaving=0.04):
    jumps = (rng.random(n_rows) < leaving) * rng.integers(1, n_states, n_rows)
    return jumps.cumsum() % n_states


def mixed_rows(seed=0, n_rows=900, *, df=None, gaps=0.0, correlations=CORRELATIONS, sds=SDS):
    """`a`, `b` and `c` are correlated numbers; `x0` is in the mean of `b`, and `x1` in the spread of `c`.

    `level` is text, `count` has extra zeros and `x2` in its mean, and `hits` are of `trials`.
    """
    rng = np.random.default_rng(seed)
    states, x = sticky_states(rng, n_rows), rng.standard_normal((4, n_rows))
    noise = np.einsum("rij,rj->ri", np.linalg.cholesky(correlations)[states], rng.standard_normal((n_rows, 3)))
    noise *= sds[states] * (np.sqrt(df / rng.chisquare(df, (n_rows, 1))) if df else 1)
    noise[:, 2] *= np.exp(0.4 * x[1])
    table = dict(zip(NUMBERS, (MEANS[states] + noise).T.copy(), strict=True))
    table["b"] += 0.6 * x[0]
    table["count"] = rng.poisson(np.exp(1 + states + 0.4 * x[2])) * (rng.random(n_rows) > 0.2) * 1.0
    table["trials"] = rng.integers(1, 12, n_rows)
    table["hits"] = rng.binomial(table["trials"], 0.2 + 0.5 * states) * 1.0
    table["level"] = np.array(list("uvw"))[(rng.random(n_rows) * (2 + states)).astype(int)]
    table["level"][rng.random(n_rows) < 0.05] = "w"
    for name in (*NUMBERS, "count", "hits"):
        table[name][rng.random(n_rows) < gaps] = np.nan
    return table | {f"x{index}": values for index, values in enumerate(x)}


def mixed_spec(covariance="full", family="gaussian", **fields):
    """The true terms, and one response of each kind."""
    responses = [
        {"column": "a", "link": "log"},
        {"column": "level", "family": "categorical", "emission": {"always": ["x3"]}},
        {"column": "b", "emission": {"always": ["x0"], "shared": ["x0"]}},
        {"column": "count", "family": "poisson", "zero_inflated": True, "emission": {"always": ["x2"]}},
        {"column": "c", "dispersion": {"always": ["x1"]}},
        {"column": "hits", "family": "beta_binomial", "trials": "trials"},
    ]
    return {"responses": responses, "family": family, "covariance": covariance, "states": 2, **fields}


def gaussian_regimes(seed, n_rows, n_responses, n_states, separation=1.0):
    """As hmmlearn's GaussianHMM has them: (rows, responses)."""
    rng = np.random.default_rng(seed)
    states, means = sticky_states(rng, n_rows, n_states), separation * rng.standard_normal((n_states, n_responses))
    loadings = rng.standard_normal((n_states, n_responses, n_responses + 2)) / np.sqrt(n_responses + 2)
    loadings *= rng.uniform(0.6, 1.6, (n_states, 1, 1))
    shocks = rng.standard_normal((n_rows, n_responses + 2))
    values = means[states] + 0.3 * rng.standard_normal((n_rows, n_responses))
    for state, own in enumerate(loadings):
        values[states == state] += shocks[states == state] @ own.T
    return values


def as_columns(values):
    return {f"y{index}": column for index, column in enumerate(values.T)}
