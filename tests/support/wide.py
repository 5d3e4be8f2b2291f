"""Simulated data and specs for dispersion terms, shared parameters, initial distributions and constraints."""

import numpy as np
from scipy import special

from asaem.fitting.fitter import Effort
from tests.support.fitting import fitter_for
from tests.support.oracles import WIDTHS
from tests.support.simulated import covariates, state_path, true_spec, two_regimes

SPREAD = {"dispersion": {"always": ["x1", "x2"]}}
ZEROS = {"zero_inflated": True}
KNOWN = {"known_state": "label"}
DECAY = {"order": "time", "transition": {"always": ["x1"], "decay": True}}


def sharing(*names):
    return {"emission": {"always": ["x0", "x2"], "shared": list(names)}}


def forbidding(moves):
    return {"transition": {"always": ["x1"], "forbid": moves}}


# Each is a family, and what it adds to a three-state model with x0 in the emission and x1 in the transition.
WIDE_CASES = {f"dispersion of {family}": (family, SPREAD) for family in WIDTHS}
WIDE_CASES |= {
    f"zeros in {family}": (family, ZEROS)
    for family in ("poisson", "negative_binomial", "binomial", "beta_binomial", "gamma", "inverse_gaussian", "beta")
}
WIDE_CASES |= {
    "dispersion with one state": ("student_t", SPREAD | {"states": 1}),
    "dispersion with a link": ("beta_binomial", SPREAD | {"link": "probit", "states": 2}),
    "shared slope": ("gaussian", sharing("x2")),
    "shared intercept": ("gaussian", sharing("(intercept)")),
    "shared shapes": ("student_t", sharing("(scale)", "(df)")),
    "shared levels": ("categorical", sharing("(intercept)", "x2") | {"states": 2}),
    "shared dispersion": ("gamma", sharing("(shape)") | {"dispersion": {"always": ["x1", "x2"], "shared": ["x1"]}}),
    "shared zeros": ("negative_binomial", sharing("(zero_probability)") | ZEROS | SPREAD),
    "stationary": ("gaussian", {"initial": "stationary"}),
    "stationary with a lag": ("poisson", {"initial": "stationary", "transition_lag": 1, "states": 2}),
    "stationary cycle": ("gaussian", {"initial": "stationary"} | forbidding([[0, 2], [1, 0], [2, 1]])),
    "uniform": ("gaussian", {"initial": "uniform"}),
    "initial terms": ("gaussian", {"initial": {"always": ["x2"]}, "transition_lag": 1}),
    "left to right": ("gaussian", forbidding("backward")),
    "never staying": ("gaussian", forbidding([[0, 0], [2, 1]])),
    "decay": ("gaussian", DECAY | {"transition_lag": 1}),
    "decay alone": ("binomial", DECAY | {"transition": {"decay": True}, "initial": "uniform", "states": 2}),
    "decay and gaps": ("poisson", DECAY | KNOWN | {"max_gap": 6, "sequence": ["region", "half"]}),
    "known states": ("gaussian", KNOWN),
    "everything": (
        "beta_binomial",
        sharing("x0") | SPREAD | ZEROS | KNOWN | forbidding([[2, 0]]) | {"initial": {"always": ["x0"]}},
    ),
}


def wide_case(name):
    """Sequences of unequal length across tile boundaries, off-centre covariates, and some responses missing."""
    family, more = WIDE_CASES[name]
    table, spec, states = two_regimes(family, n_rows=700)
    rows, rng = np.arange(700), np.random.default_rng(1)
    table["x2"] = table["x2"] + 2
    table["region"] = np.repeat(np.arange(16), [3, 4, 249, 1, 83, 40, *[32] * 10])
    table["half"] = rows // 350
    table["time"] = np.cumsum(np.resize([1.0, 0.2, 3.0, 1.0, 2.0, 9.0, 1.0, 0.5, 40.0], 700))
    table["label"] = np.where(rows % 11 == 1, states, np.nan)
    if more.get("zero_inflated"):
        table["y"] = np.where((rng.random(700) < 0.2) | (rows == 2), 0, table["y"])
    if family != "categorical":
        table["y"] = np.where(rows % 9 == 4, np.nan, table["y"])
    return table, true_spec(spec, states=3, sequence="region") | more


def rough_fit(table, spec):
    """Two iterations from a random start, so that nothing is at a maximum."""
    fitter, starts = fitter_for(table, spec)
    structure = fitter.space.smallest(spec["states"])
    fits = (fitter.fit(structure, starts.fresh(structure), Effort(2, 0.0)) for _ in range(50))
    return fitter, next(fit for fit in fits if np.isfinite(fit.objective))


SEARCHING_ALL = {
    "response": "y",
    "candidates": "all",
    "emission": {"shared": "search"},
    "dispersion": {"candidates": "all"},
}
SHARED_SLOPE, SWITCHING_SLOPES, SPREAD_SLOPES, SDS = 0.6, (0.7, -0.4), (0.4, 0.25), (0.7, 1.0)


def three_kinds(seed, n_rows=2000, n_columns=10):
    """Two Gaussian states; and the names of their shared, their switching and their dispersion term."""
    rng = np.random.default_rng([seed, 3])
    x = covariates(rng, n_rows, n_columns, 0.5)
    shared, switching, spread = rng.choice(n_columns, 3, replace=False)
    states = state_path(rng, np.broadcast_to([[0.0, -2.5], [0.0, 2.5]], (n_rows, 2, 2)))
    mean = 2.0 * states + SHARED_SLOPE * x[:, shared] + np.take(SWITCHING_SLOPES, states) * x[:, switching]
    y = rng.normal(mean, np.take(SDS, states) * np.exp(np.take(SPREAD_SLOPES, states) * x[:, spread]))
    return (
        {f"x{column}": x[:, column] for column in range(n_columns)} | {"y": y},
        f"x{shared}",
        f"x{switching}",
        f"x{spread}",
    )


def is_three_kinds(document, shared, switching, spread):
    found = [sorted(document[f"{kind}_terms"]) for kind in ("emission", "transition", "dispersion", "shared")]
    return (document["n_states"], found) == (2, [sorted([shared, switching]), [], [spread], [shared]])


PANEL_SPEC = {
    "response": "y",
    "family": "gamma",
    "zero_inflated": True,
    "states": 2,
    "sequence": "subject",
    "emission": {"always": ["x0"], "shared": ["x0"]},
    "transition": {"always": ["x1"]},
    "dispersion": {"always": ["x1"]},
    "initial": {"always": ["age"]},
}
# By (part, name), for each state.
PANEL_TRUTH = {
    ("emission", "intercept"): (0.0, 2.0),
    ("emission", "x0"): (0.4, 0.4),
    ("emission", "zero_probability"): (0.3, 0.1),
    ("dispersion", "intercept"): (1.5, 2.0),
    ("dispersion", "x1"): (0.4, -0.3),
    ("transition", "intercept"): (-2.0, 2.0),
    ("transition", "x1"): (0.8, 0.8),
    ("initial", "intercept"): (None, -0.5),
    ("initial", "age"): (None, 1.0),
}


def panel(seed, n_subjects=200, length=10):
    """Short sequences from `PANEL_SPEC`. `age` is recorded only on each subject's first row."""
    rng, n_rows = np.random.default_rng([seed, 4]), n_subjects * length
    (x0, x1, age), is_first = rng.standard_normal((3, n_rows)), np.arange(n_rows) % length == 0
    logits = np.zeros((n_rows, 2, 2))
    logits[:, :, 1] = np.where(is_first[:, None], (age - 0.5)[:, None], np.array([-2.0, 2.0]) + 0.8 * x1[:, None])
    states = state_path(rng, logits)

    def true(part, name):
        return np.take(PANEL_TRUTH[part, name], states)

    shapes = np.exp(true("dispersion", "intercept") + true("dispersion", "x1") * x1)
    y = rng.gamma(shapes, np.exp(true("emission", "intercept") + 0.4 * x0) / shapes)
    y[rng.random(n_rows) < true("emission", "zero_probability")] = 0.0
    return {"subject": np.arange(n_rows) // length, "x0": x0, "x1": x1, "age": np.where(is_first, age, np.nan), "y": y}


def panel_hits(model):
    """Whether each interval holds the truth: of the estimates, and of the transitions where x1 is 1."""
    hits = {
        (one["part"], one["name"], one["state"]): one["lower"]
        <= PANEL_TRUTH[one["part"], one["name"]][one["state"]]
        <= one["upper"]
        for one in model.to_dict()["estimates"]
    }
    up, down = special.expit(-1.2), special.expit(-2.8)
    found = model.transitions({"x1": [1.0]}, intervals=True)
    for name, truth in (("transition_0_1", up), ("stationary_1", up / (up + down)), ("duration_1", 1 / down)):
        hits[name] = found[f"{name}_lower"][0] <= truth <= found[f"{name}_upper"][0]
    return hits


def gradient_and_differences(fitter, fit):
    layout, initial = fitter.layouts.of(fit.structure), fit.parameters.initial
    vector = layout.vector(fit.parameters)

    def objective(at):
        return fitter.fit(fit.structure, layout.parameters(at, initial), Effort(0, 0.0)).objective

    numeric = [(objective(vector + step) - objective(vector - step)) / 2e-6 for step in 1e-6 * np.eye(len(vector))]
    return fitter.evaluate(fit.structure, layout, vector, initial).gradient, numeric
