"""Simulated data, written without the library so that it can judge the library."""

import numpy as np
from scipy import special

from tests.support.oracles import skewed_t

# For each family: its spec, two states' intercepts, and how to draw from the linear predictor.
FAMILY_CASES = {
    "gaussian": ({}, (0.0, 3.0), lambda rng, eta, n: rng.normal(eta, 0.8)),
    "student_t": ({}, (0.0, 4.0), lambda rng, eta, n: eta + 0.8 * rng.standard_t(5, len(eta))),
    "skewed_t": ({}, (0.0, 4.0), lambda rng, eta, n: skewed_t(5.0, 0.8, eta, 0.8).ppf(rng.random(len(eta)))),
    "gamma": ({}, (0.0, 2.0), lambda rng, eta, n: rng.gamma(6.0, np.exp(eta) / 6.0)),
    "inverse_gaussian": ({}, (-1.0, 1.0), lambda rng, eta, n: rng.wald(np.exp(eta), 12.0)),
    "lognormal": ({}, (0.0, 2.0), lambda rng, eta, n: rng.lognormal(eta - 0.4**2 / 2, 0.4)),
    "weibull": ({}, (0.0, 2.0), lambda rng, eta, n: rng.weibull(2.5, len(eta)) * np.exp(eta) / special.gamma(1.4)),
    "von_mises": ({}, (-0.5, 2.2), lambda rng, eta, n: rng.vonmises(eta, 4.0)),
    "beta": ({}, (-1.5, 1.2), lambda rng, eta, n: rng.beta(15 * special.expit(eta), 15 * special.expit(-eta))),
    "poisson": ({}, (0.5, 2.5), lambda rng, eta, n: rng.poisson(np.exp(eta))),
    "negative_binomial": ({}, (1.0, 3.5), lambda rng, eta, n: rng.negative_binomial(6.0, 6.0 / (6.0 + np.exp(eta)))),
    "binomial": ({"trials": "n"}, (-1.5, 1.0), lambda rng, eta, n: rng.binomial(n, special.expit(eta))),
    "beta_binomial": (
        {"trials": "n"},
        (-1.8, 1.4),
        lambda rng, eta, n: rng.binomial(n, rng.beta(12 * special.expit(eta), 12 * special.expit(-eta))),
    ),
    "bernoulli": ({}, (-2.5, 2.5), lambda rng, eta, n: rng.binomial(1, special.expit(eta))),
    "categorical": (
        {},
        (-2.5, 2.5),
        lambda rng, eta, n: np.array(list("abc"))[
            (np.outer(eta, [0, 1, 0.5]) + rng.gumbel(size=(len(eta), 3))).argmax(1)
        ],
    ),
}
TRUE_SHAPES = {
    "gaussian": {"sd": 0.8},
    "student_t": {"scale": 0.8, "df": 5.0},
    "skewed_t": {"scale": 0.8, "df": 5.0, "skew": 0.8},
    "gamma": {"shape": 6.0},
    "inverse_gaussian": {"shape": 12.0},
    "lognormal": {"sdlog": 0.4},
    "weibull": {"shape": 2.5},
    "von_mises": {"concentration": 4.0},
    "beta": {"precision": 15.0},
    "negative_binomial": {"size": 6.0},
    "beta_binomial": {"precision": 12.0},
}
SLOPES = (0.5, -0.4)  # of x0, by state
STAYING, PUSH = 2.5, 1.2  # the logit of state 1 is -STAYING or +STAYING, plus PUSH * x1


def covariates(rng, n_rows, n_columns, correlation=0.0):
    """Standard normal columns, each correlated with its neighbour."""
    values = rng.standard_normal((n_rows, n_columns))
    for column in range(1, n_columns):
        values[:, column] = correlation * values[:, column - 1] + np.sqrt(1 - correlation**2) * values[:, column]
    return values


def state_path(rng, logits):
    """`logits` is (rows, from, to). The path starts in state 0."""
    choices = (logits + rng.gumbel(size=logits.shape)).argmax(axis=2).tolist()
    path, state = [], 0
    for row in choices:
        state = row[state]
        path.append(state)
    return np.array(path)


def two_regimes(family="gaussian", n_rows=600, n_columns=3, seed=0):
    """A table in which x0 drives the response and x1 the moves; its spec; and the true states."""
    rng, (fields, intercepts, draw) = np.random.default_rng(seed), FAMILY_CASES[family]
    x, trials = covariates(rng, n_rows, n_columns), rng.integers(5, 30, n_rows)
    logits = np.zeros((n_rows, 2, 2))
    logits[:, :, 1] = np.array([-STAYING, STAYING]) + PUSH * x[:, [1]]
    states = state_path(rng, logits)
    table = {f"x{column}": x[:, column] for column in range(n_columns)}
    spec = {"response": "y", "family": family, "candidates": list(table), **fields}
    table["y"] = draw(rng, np.take(intercepts, states) + np.take(SLOPES, states) * x[:, 0], trials)
    return table | ({"n": trials} if fields else {}), spec, states


def true_spec(spec, **more):
    """The spec of `two_regimes` with its true structure fixed."""
    return (
        spec | {"candidates": [], "states": 2, "emission": {"always": ["x0"]}, "transition": {"always": ["x1"]}} | more
    )


def sparse_regimes(seed, n_columns, n_rows=2000):
    """Two Gaussian states with 3 emission and 2 transition terms at random places; and those terms."""
    rng = np.random.default_rng([seed, n_columns])
    x = covariates(rng, n_rows, n_columns, 0.5)
    emission, transition = np.sort(rng.choice(n_columns, 3, False)), np.sort(rng.choice(n_columns, 2, False))
    slopes = rng.uniform(0.3, 1.0, (2, 3)) * rng.choice([-1, 1], (2, 3))
    pushes = rng.uniform(0.7, 1.4, (2, 2)) * rng.choice([-1, 1], (2, 2))
    logits = np.zeros((n_rows, 2, 2))
    logits[:, :, 1] = np.array([-2.5, 2.5]) + x[:, transition] @ pushes.T
    states = state_path(rng, logits)
    y = (
        1.5 * states
        + (slopes[states] * x[:, emission]).sum(axis=1)
        + (0.7 + 0.3 * states) * rng.standard_normal(n_rows)
    )
    table = {f"x{column}": x[:, column] for column in range(n_columns)} | {"y": y}
    return table, [f"x{column}" for column in emission], [f"x{column}" for column in transition]


def methylation(n_rows, seed=0):
    """Sites on two chromosomes with 17 candidates; and the true emission and transition terms."""
    rng = np.random.default_rng(seed)
    context, gaps = rng.choice(3, n_rows, p=[0.15, 0.15, 0.7]), rng.geometric(0.25, n_rows)
    table = {"chrom": np.where(np.arange(n_rows) < n_rows // 2, "chr1", "chr2"), "pos": np.cumsum(gaps)}
    table |= {"CG": (context == 0) * 1, "CHG": (context == 1) * 1, "distance": gaps}
    table["expression"] = np.repeat(rng.standard_normal(n_rows // 200 + 1), 200)[:n_rows].round(3)
    table |= {f"flag{index}": rng.integers(0, 2, n_rows, dtype=np.int8) for index in range(7)}
    table |= {f"score{index}": rng.standard_normal(n_rows).round(2) for index in range(6)}
    logits = np.zeros((n_rows, 2, 2), dtype=np.float32)
    logits[:, :, 1] = np.array([-4.5, 4.0]) + np.outer(gaps, [0.12, -0.15]) - 0.6 * table["expression"][:, None]
    states = state_path(rng, logits)
    log_odds = np.where(states == 1, -2.0 + 3.5 * table["CG"] + 2.0 * table["CHG"], -5.0 + 0.8 * table["CG"])
    table["total"] = rng.poisson(8, n_rows)
    table["methylated"] = rng.binomial(table["total"], special.expit(log_odds))
    return table, ["CG", "CHG"], ["distance", "expression"]


METHYLATION_SPEC = {
    "response": "methylated",
    "family": "binomial",
    "trials": "total",
    "sequence": "chrom",
    "order": "pos",
    "candidates": "all",
}


def prices(n_rows=400, seed=0):
    """Daily prices of a stock with calm and wild spells, and of two others."""
    table, _, states = two_regimes(n_rows=n_rows, seed=seed)
    noise = np.random.default_rng(seed + 1).standard_normal(n_rows)
    returns = {
        "stock": 0.006 * table["x0"] + (0.004 + 0.012 * states) * noise,
        "peer": 0.01 * table["x0"],
        "other": 0.01 * table["x2"],
    }
    dates = np.datetime64("2020-01-01") + np.arange(n_rows)
    return {"date": dates} | {name: 100 * np.exp(np.cumsum(values)) for name, values in returns.items()}


def methylome(n_sites=3000, seed=0):
    """Calls on two chromosomes, with low islands, a hole of 3 Mb and sites without reads; and each site's true rate."""
    rng = np.random.default_rng([seed, 5])
    steps = 1 + rng.geometric(0.02, n_sites)
    steps[n_sites // 4] = 3_000_000
    is_low = np.arange(n_sites) % 150 >= 115
    rates = np.where(is_low, rng.beta(1, 15, n_sites), rng.beta(10, 2.5, n_sites))
    total = rng.poisson(8, n_sites) * (rng.random(n_sites) > 0.1)
    calls = {"chrom": np.repeat(["chr1", "chr2"], n_sites // 2), "pos": np.cumsum(steps)}
    return calls | {"methylated": rng.binomial(total, rates), "total": total}, rates, is_low


def uneven_times(seed, n_rows=1500):
    """A chain that keeps its state with a half-life of 6 days, and else draws state 1 with a chance of 0.3."""
    rng = np.random.default_rng([seed, 6])
    steps = rng.exponential(np.where(rng.random(n_rows) < 0.8, 1.0, 15.0))
    kept = 0.5 ** (steps / 6.0)[:, None, None]
    states = state_path(rng, np.log(kept * np.array([[0.95, 0.05], [0.1, 0.9]]) + (1 - kept) * np.array([0.7, 0.3])))
    times = np.datetime64("2020-01-01") + np.cumsum(np.ceil(86_400 * steps)).astype("timedelta64[s]")
    return {"time": times, "y": 3.0 * states + rng.standard_normal(n_rows)}


def vendor_prices(n_rows=700, n_peers=6, seed=0):
    """ACME's daily bars and its peers' closes. All share one wandering volatility, and move with the market."""
    rng, log_sd = np.random.default_rng(seed), np.zeros(n_rows)
    for row in range(1, n_rows):
        log_sd[row] = 0.97 * log_sd[row - 1] + 0.12 * rng.standard_normal()
    sd = 0.01 * np.exp(log_sd)
    market = sd * rng.standard_normal(n_rows)
    within_day = np.cumsum(market[:, None] / 24 + sd[:, None] * rng.standard_normal((n_rows, 24)) / 24**0.5, axis=1)
    close = 50 * np.exp(np.cumsum(within_day[:, -1]))
    ticks = close[:, None] * np.exp(within_day - within_day[:, -1:])
    table = {"Date": np.busday_offset("2015-01-01", np.arange(n_rows)), "Open": ticks[:, 0], "High": ticks.max(axis=1)}
    table |= {"Low": ticks.min(axis=1), "Close": close, "Volume": np.round(1e8 * sd * rng.lognormal(0, 0.3, n_rows))}
    return table | {
        f"P{peer}": 20 * np.exp(np.cumsum(market + sd * rng.standard_normal(n_rows))) for peer in range(n_peers)
    }
