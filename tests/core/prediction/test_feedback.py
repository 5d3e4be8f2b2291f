"""The compiled loop of paths that feed back, against the plain one with the same seed."""

import numpy as np
import pytest

import asaem
from asaem.halting import Halted, listening
from asaem.prediction import feedback
from tests.support import oracles, plain
from tests.support.simulated import FAMILY_CASES, TRUE_SHAPES, two_regimes

FED = [{"kind": "ewm_mean", "columns": "y", "half_life": 2, "lag": 1, "name": "level"}]
FED += [{"kind": "ratio", "columns": ["level", "wide"], "name": "x0"}, {"kind": "abs", "columns": "x0", "name": "x1"}]
OF_PRICES = [
    {"kind": "log_return", "columns": "y", "over_gaps": True},
    {"kind": "sum", "columns": ["y", "x2"], "weights": [1, 0.1]},
    {"kind": "rolling_sd", "columns": "sum", "window": 3, "name": "spread"},
    {"kind": "lag", "columns": "spread", "lag": 2, "name": "x0"},
    {"kind": "rolling_mean", "columns": "y", "window": 2, "lag": 3, "name": "x1"},
    {"kind": "bins", "columns": "x1", "edges": [-0.3, 0.3], "name": "band"},
]


def document_of(family, seed=0, **spec):
    spec = FAMILY_CASES[family][0] | {"features": FED, "sequence": "s", "missing_covariates": "mean"} | spec
    document = oracles.random_document(np.random.default_rng(seed), family, 3, TRUE_SHAPES.get(family, {}), **spec)
    return document | {"format_version": 3, "covariate_means": {"x0": 0.1, "x1": 0.2}}


def rows_of(family):
    """Those seen, and those to come: of a sequence that goes on, and of a new one."""
    table = two_regimes(family, n_rows=24)[0]
    table = {name: values for name, values in table.items() if name not in ("x0", "x1")}
    table |= {"s": np.repeat(["old", "new"], [16, 8]), "wide": np.full(24, 60.0), "time": np.arange(24.0) ** 1.5}
    table["wide"][12] = np.nan
    return [{name: values[rows].copy() for name, values in table.items()} for rows in (slice(8), slice(8, None))]


def assert_as_plain(document, seen, future, **options):
    model = asaem.Model(document)
    drawn = model.simulate(future, paths=12, seed=4, cursor=model.predict(seen).cursor)
    states, responses = plain.paths_with_feedback(model, seen, future, 12, 4, **options)
    np.testing.assert_array_equal(drawn["state"], states.T.ravel())
    np.testing.assert_allclose(drawn["response"].astype(float), responses.T.ravel(), rtol=1e-8)


@pytest.mark.parametrize("family", [*plain.SAMPLERS])
def test_every_family(family):
    document, (seen, future) = document_of(family), rows_of(family)
    if family == "categorical":
        document["levels"], seen["y"] = {"y": ["0", "1", "2"]}, np.arange(8) % 3
    assert_as_plain(document, seen, future)


@pytest.mark.parametrize(("family", "link"), [("gamma", "log"), ("beta_binomial", "probit")])
def test_dispersion_zeros_an_offset_and_a_link(family, link):
    document = document_of(family, link=link, zero_inflated=True, offset="x2")
    for state, one in enumerate(document["parameters"]["emission"]):
        del one[oracles.WIDTHS[family]]
        one["dispersion"] = {"intercept": 1.5, "coefficients": {"x1": 4.0, "x2": 0.3}, "range": [4.0, 6.0 + state]}
        one["zero_probability"] = 0.1 * (1 + state)
    assert_as_plain(document, *rows_of(family))


@pytest.mark.parametrize("lag", [0, 1])
def test_an_average_of_decaying_chains_on_prices_in_blocks_of_one_row(lag, monkeypatch):
    monkeypatch.setattr(feedback, "_MOST_CELLS", 400)
    monkeypatch.setattr(feedback.Feedback, "step_seconds", feedback._BLOCK_SECONDS / 12.5)
    spec = {"features": OF_PRICES, "transition_lag": lag, "order": "time", "transition": {"decay": True}}
    document, other = (document_of("gaussian", seed, **spec) for seed in (0, 1))
    for one in (document, other):
        one["parameters"]["decay"] = {"half_life": 6.0}
    document["parameters"]["emission"][1]["coefficients"]["band=>0.3"] = 0.5
    document["levels"] = {"band": ["<=-0.3", "(-0.3,0.3]", ">0.3"]}
    document["covariate_means"] |= {"band=(-0.3,0.3]": 0.3, "band=>0.3": 0.3}
    document["average"] = [
        {"weight": 0.5, "family": "gaussian", "parameters": one["parameters"]} for one in (document, other)
    ]
    seen, future = rows_of("gaussian")
    seen["y"] = np.exp(seen["y"])
    assert_as_plain(
        document, seen, future, to_raw=lambda drawn, earlier: np.exp(drawn) * (earlier[-1] if len(earlier) else 1)
    )


@pytest.mark.parametrize("precision", [1e-100, 0.5])
def test_rates_from_a_beta_with_two_peaks(precision):
    document = document_of("beta_binomial")
    for one in document["parameters"]["emission"]:
        one["precision"] = precision
    assert_as_plain(document, *rows_of("beta_binomial"))


def test_a_row_that_cannot_be_drawn_is_named():
    future = rows_of("binomial")[1]
    future["n"] = np.where(np.arange(16) == 5, np.nan, future["n"])
    with pytest.raises(asaem.InputError, match="row 6: nothing can be drawn"):
        asaem.Model(document_of("binomial")).simulate(future)


def test_a_listener_can_stop_it_early():
    model, shares = asaem.Model(document_of("gaussian")), []

    def stop(share):
        shares.append(share)
        raise Halted

    with listening(stop), pytest.raises(Halted):
        model.simulate({"s": np.zeros(5000), "wide": np.full(5000, 60.0), "x2": np.zeros(5000)}, paths=4000)
    assert 0 < shares[0] < 0.05
