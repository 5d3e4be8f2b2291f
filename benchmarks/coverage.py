"""How often the 95% intervals hold the truth, for each way to explain data other than by more states.

Each model has the true structure and the default prior. Seeds from 1000 played no part in development.
"""

import numpy as np
from scipy import special

import asaem
from tests.support import dynamics

SEEDS, N_ROWS = range(1000, 2000), 2000
MEANS = np.array([8.0, 14.0])  # of a stay, beyond its least length
SLOPE = {"emission": {"always": ["x"]}}
INTERCEPT = "intercept"


def two_states(seed, **stays):
    rng = np.random.default_rng(seed)
    return rng, dynamics.stays(rng, N_ROWS, MEANS, **stays), rng.uniform(-2, 2, N_ROWS)


def of_both(part, **values):
    return {(part, state, name): np.broadcast_to(own, 2)[state] for name, own in values.items() for state in (0, 1)}


def log_odds(means):
    """The reference is state 0, so these are the log odds of leaving it, and of staying in state 1."""
    return of_both("transition", **{INTERCEPT: np.log(means) * [-1, 1]})


def autoregression(seed):
    rng, states, x = two_states(seed)
    y = 3 * states + 0.5 * x + dynamics.autoregressive(rng, N_ROWS, [0.5, 0.2])
    truth = of_both("emission", intercept=[0, 3], x=0.5, sd=1, ar1=0.5, ar2=0.2)
    return {"y": y, "x": x}, SLOPE | {"autoregression": 2}, truth | log_odds(MEANS)


def dwell(seed):
    rng, states, _ = two_states(seed, size=3.0)
    truth = of_both("transition", dwell_size=3) | log_odds(MEANS)
    return {"y": 3 * states + rng.standard_normal(N_ROWS)}, {"dwell": "negative_binomial"}, truth


def min_dwell(seed):
    rng, states, _ = two_states(seed, least=5)
    truth = of_both("emission", intercept=[0, 1.5], sd=1) | log_odds(MEANS)
    return {"y": 1.5 * states + rng.standard_normal(N_ROWS)}, {"min_dwell": 5}, truth


def effects_on_means(seed):
    table = dynamics.subjects(seed, 20, 50, mean_sd=0.4, own_sd=0.3, n_noise=1)
    truth = of_both("emission", intercept=[0, 3], x0=0, sd=1, group_sd=0.5, group_correlation=0.64)
    return table, {"random_effects": {"group": "subject", "parts": ["emission"]}, "emission": {"always": ["x0"]}}, truth


def effects_on_stays(seed):
    table = dynamics.subjects(seed, 20, 100, staying_sd=0.7, n_noise=1)
    truth = of_both("transition", intercept=[-2, 2], x0=0, group_sd=0.7, group_correlation=0)
    spec = {"random_effects": {"group": "subject", "parts": ["transition"]}, "transition": {"always": ["x0"]}}
    return table, spec, truth


def curve(kind, shape, **options):
    """Its truth is the heights at the knots, which only the fitted model knows."""

    def case(seed):
        rng, states, x = two_states(seed)
        spec = {"features": [{"kind": kind, "columns": "x", **options}], "emission": {"always": [f"x_{kind}"]}}

        def heights(document):
            own = shape(options.get("period", 1) * np.array(document["curves"][f"x_{kind}"]["knots"]))
            named = {f"x_{kind}[{knot}]": height - own[len(own) // 2] for knot, height in enumerate(own)}
            return of_both("emission", **named)

        return {"y": 3 * states + shape(x) + rng.standard_normal(N_ROWS), "x": x}, spec, heights

    return case


def family(name, draw, shapes, **more):
    def case(seed):
        rng, states, x = two_states(seed)
        truth = of_both("emission", intercept=[0, 2], x=0.2, **shapes)
        return {"y": draw(rng, 2 * states + 0.2 * x), "x": x}, SLOPE | {"family": name} | more, truth

    return case


CASES = {
    "Autoregression of order 2": autoregression,
    "Negative binomial stays": dwell,
    "A minimum stay": min_dwell,
    "Random effects on the means, 20 groups": effects_on_means,
    "Random effects on the stays, 20 groups": effects_on_stays,
    "A spline": curve("spline", lambda x: np.sin(1.5 * x)),
    "A cycle": curve("cycle", lambda x: np.exp(np.sin(np.pi * x / 2)) / 2, period=4),
    "`lognormal`": family("lognormal", lambda rng, at: rng.lognormal(at - 0.125, 0.5), {"sdlog": 0.5}),
    "`weibull`": family(
        "weibull", lambda rng, at: np.exp(at) * rng.weibull(2, N_ROWS) / special.gamma(1.5), {"shape": 2}
    ),
    "`von_mises`": family("von_mises", lambda rng, at: rng.vonmises(at, 4), {"concentration": 4}),
    "Rounded `gamma`": family(
        "gamma", lambda rng, at: np.round(rng.gamma(3, np.exp(at) / 3) * 2) / 2, {"shape": 3}, resolution=0.5
    ),
}


def coverage(case, seeds):
    """By parameter. A missing interval counts as a miss."""
    hits = {}
    for seed in seeds:
        table, spec, truth = case(seed)
        document = asaem.select(table, {"response": "y", "states": 2} | spec, search={"threads": 1}).to_dict()
        truth = truth(document) if callable(truth) else truth
        for one in document["estimates"]:
            if (key := (one["part"], one["state"], one["name"])) in truth:
                hits.setdefault(key, []).append(one["lower"] is not None and one["lower"] <= truth[key] <= one["upper"])
    return {key: np.mean(own) for key, own in hits.items()}


def run(bench):
    for name, case in CASES.items():
        seeds = SEEDS[:500] if case in (effects_on_means, effects_on_stays) else SEEDS  # they are slow
        shares = list(coverage(case, seeds).values())
        measured = f"{np.mean(shares):.1%} ({min(shares):.1%} to {max(shares):.1%})"
        bench.row(f"{name}: 95% intervals in {len(seeds):,} simulations", measured, "92% to 98%")
