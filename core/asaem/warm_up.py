"""Compiles the kernels, or loads them from the cache, so that no request or job has to wait for that.

Only the loop of paths that feed back, and the E-step of a covariance, wait for their first use.
"""

import numpy as np

from asaem.api import select
from asaem.families import FAMILIES
from asaem.kernels import links, roots
from asaem.model.model import Model


def warm_up_serving() -> None:
    emission = [{"intercept": level, "sd": 1.0} for level in (0.0, 1.0)]
    parameters = {"initial": [0.5, 0.5], "emission": emission, "transition": [[{"intercept": 0.0}] * 2] * 2}
    spec = {"response": "y", "features": [{"kind": "difference", "columns": "y"}]}
    model = Model({"format_version": 1, "spec": spec, "parameters": parameters})
    rows = {"y": model.simulate(horizon=3)["response"]}
    model.decode(rows)
    model.predict(rows)
    model.transitions()
    roots.narrow_brackets(np.zeros((0, 5)), np.zeros(0), np.zeros(0))
    links.convert(links.EXP, np.zeros(1), np.zeros(1), 0.0)
    for family in FAMILIES.values():
        family.log_density_address(False)


def warm_up_fitting() -> None:
    noise = np.random.default_rng(0).standard_normal((2, 40))
    rows = {"y": noise[0] + np.repeat([0.0, 5.0], 20), "x": noise[1]}
    search = {"threads": 1, "epochs": 1, "max_temperature": 1.0, "min_temperature": 1.0}
    select(rows, {"response": "y", "states": 2, "candidates": "all"}, criterion="icl", search=search)
    for family in FAMILIES.values():
        family.log_density_address(False)
        family.derivatives_address(False)
