"""The interface through which a process controls when kernels are compiled, or loaded from the cache.

A process warms up what all its work needs. Each family, and the rarer kernels, wait for their first use.
"""

import itertools

import numpy as np

from asaem.api import select
from asaem.families import FAMILIES, family_named
from asaem.kernels import links, roots
from asaem.kernels.compile_locks import NotCompiledError, on_compiling, without_compiling
from asaem.kernels.compiler import cache_directory
from asaem.model.model import Model
from asaem.spec import CriterionName

__all__ = [
    "NotCompiledError", "cache_directory", "on_compiling", "warm_up_everything", "warm_up_fitting", "warm_up_serving",
    "without_compiling",
]  # fmt: skip

_BRIEF = {"threads": 1, "epochs": 1, "max_temperature": 1.0, "min_temperature": 1.0}


def warm_up_serving() -> None:
    emission = [{"intercept": level, "sd": 1.0} for level in (0.0, 1.0)]
    parameters = {"initial": [0.5, 0.5], "emission": emission, "transition": [[{"intercept": 0.0}] * 2] * 2}
    spec = {"response": "y", "features": [{"kind": "difference", "columns": "y"}]}
    model = Model({"format_version": 1, "spec": spec, "parameters": parameters})
    rows = {"y": np.array([0.0, 1.0, 3.0])}
    model.decode(rows)
    model.predict(rows)


def warm_up_fitting() -> None:
    _fitted({"response": "y", "candidates": ["x"]})


def warm_up_everything() -> None:
    warm_up_fitting()
    warm_up_serving()
    roots.narrow_brackets(np.zeros((0, 5)), np.zeros(0), np.zeros(0))
    links.convert(links.EXP, np.zeros(1), np.zeros(1), 0.0)
    rounded = [family_named(name, False, 1.0) for name, one in FAMILIES.items() if one.has_spread]
    for family, width_varies in itertools.product([*FAMILIES.values(), *rounded], (False, True)):
        family.draw_address()
        family.log_density_address(width_varies and family.width is not None)
        family.derivatives_address(width_varies and family.width is not None)
    lagged = {"features": [{"kind": "lag", "columns": "y"}], "emission": {"always": ["y_lag1"]}}
    _fitted({"response": "y", **lagged}).simulate(horizon=3)
    _fitted({"responses": ["y", "x"], "covariance": "full"}).simulate(horizon=3)
    _fitted({"response": "y", "transition": {"forbid": "backward"}}, criterion="icl").transitions()
    _fitted({"response": "y", "initial": "stationary"}).simulate(horizon=3)
    _fitted({"response": "y", "family": "student_t"}).predict(_rows())
    remembering = _fitted({"response": "y", "autoregression": 1, "min_dwell": 2, "initial": "stationary"}, "icl")
    remembering.decode(_rows())
    remembering.simulate(horizon=3)
    reads = _fitted({"response": "count", "trials": "n", "family": "beta_binomial"})
    reads.decode(_rows())
    reads.regions(_rows() | {"chrom": np.full(60, "chr1"), "pos": np.arange(1, 61)})


def _rows() -> dict[str, np.ndarray]:
    noise, states = np.random.default_rng(0).standard_normal((2, 60)), np.repeat([0, 1], 30)
    return {"y": noise[0] + 5 * states, "x": noise[1], "count": 6 * states + np.arange(60) % 4, "n": np.full(60, 9)}


def _fitted(spec: dict[str, object], criterion: CriterionName = "bic") -> Model:
    return select(_rows(), spec | {"states": 2}, criterion=criterion, search=_BRIEF, progress=False)
