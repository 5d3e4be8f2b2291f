"""Compiles every kernel, or loads it from the cache, so that no request or job has to wait for that."""

import numpy as np

from asaem.api import select
from asaem.families import FAMILIES
from asaem.kernels import links
from asaem.kernels.smoothing import weighted_means
from asaem.model.model import Model


def warm_up_serving() -> None:
    emission = [{"intercept": level, "sd": 1.0} for level in (0.0, 1.0)]
    parameters = {"initial": [0.5, 0.5], "emission": emission, "transition": [[{"intercept": 0.0}] * 2] * 2}
    model = Model({"format_version": 1, "spec": {"response": "y"}, "parameters": parameters})
    rows = {"y": model.simulate(horizon=3)["response"]}
    model.decode(rows)
    model.predict(rows)
    model.transitions()
    weighted_means(np.zeros(1), np.ones(1, dtype=bool), 0.0, np.zeros((1, 2)), np.zeros(1))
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
