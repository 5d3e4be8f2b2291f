"""Random effects, against statsmodels' mixed model and against quadrature."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special
from statsmodels.formula.api import mixedlm

import asaem
from tests.support.dynamics import subjects
from tests.support.fitting import QUICK
from tests.support.wide import rough_fit

SPEC = {"response": "y", "states": 2, "random_effects": {"group": "subject"}}


def on(*parts):
    return SPEC | {"random_effects": {"group": "subject", "parts": list(parts)}}


def by_quadrature(document, table, n_nodes=21):
    """The marginal log-likelihood of two states with one block of effects: a grid, and a plain forward pass."""
    parameters, (block,) = document["parameters"], document["parameters"]["random_effects"]
    nodes, weights = special.roots_hermitenorm(n_nodes)
    covariance = block["sd"] ** 2 * np.array([[1, block["correlation"]], [block["correlation"], 1]])
    shifts = np.array(list(itertools.product(nodes, nodes))) @ np.linalg.cholesky(covariance).T
    means, sds = (np.array([state[name] for state in parameters["emission"]]) for name in ("intercept", "sd"))
    logits = np.array([[logit["intercept"] for logit in row] for row in parameters["transition"]])
    is_emission = block["part"] == "emission"
    moves = special.softmax(logits + (not is_emission) * shifts[:, :, None] * np.eye(2), axis=2)
    responses = table["y"].reshape(len(block["groups"]), -1)
    chances, logs = np.array(parameters["initial"]), 0.0
    for y in responses.T:
        joint = chances * np.exp(-(((y[:, None, None] - means - is_emission * shifts) / sds) ** 2) / 2) / sds
        logs += np.log(joint.sum(axis=2) / np.sqrt(2 * np.pi))
        chances = np.einsum("gns,nst->gnt", joint / joint.sum(axis=2, keepdims=True), moves)
    return special.logsumexp(logs, b=np.outer(weights, weights).ravel() / (2 * np.pi), axis=1).sum()


def test_one_state_is_the_linear_mixed_model():
    table, rng = subjects(0, n_rows=15, n_noise=2), np.random.default_rng(0)
    table["y"] = 0.7 * rng.standard_normal(20).repeat(15) + 0.5 * table["x0"] + rng.standard_normal(300)
    model = asaem.select(table, SPEC | {"states": 1, "prior": "none", "emission": {"always": ["x0", "x1"]}})
    theirs = mixedlm("y ~ x0 + x1", pd.DataFrame(table), groups="subject").fit(reml=False, gtol=1e-9)
    assert (model.log_likelihood, model.n_parameters) == (pytest.approx(theirs.llf, abs=1e-6), 5)
    ours = {one["name"]: one for one in model.to_dict()["estimates"]}
    for name in ("x0", "x1"):
        wanted = [theirs.params[name], theirs.bse[name]]
        assert [ours[name]["estimate"], ours[name]["standard_error"]] == pytest.approx(wanted, rel=2e-3)
    reaches = [(ours[name]["upper"] - ours[name]["estimate"]) / ours[name]["standard_error"] for name in ("x0", "x1")]
    assert reaches == pytest.approx([special.stdtrit(18, 0.975) * (20 / 18) ** 0.5, 1.96], abs=0.05)  # between; within
    for label, (effect,) in model.to_dict()["parameters"]["random_effects"][0]["groups"].items():
        assert effect == pytest.approx(theirs.random_effects[label].iloc[0], abs=1e-3)


@pytest.mark.parametrize(("part", "spread"), [("emission", {"mean_sd": 0.4}), ("transition", {"staying_sd": 0.8})])
def test_the_likelihood_is_within_a_little_of_quadrature(part, spread):
    table = subjects(1, n_rows=60, **spread)
    model = asaem.select(table, on(part), search=QUICK)
    assert model.log_likelihood == pytest.approx(by_quadrature(model.to_dict(), table, 41), abs=0.5)
    assert model.n_parameters == 7 + 2


@pytest.mark.parametrize("more", [{}, {"autoregression": 1, "dwell": "negative_binomial", "dwell_horizon": 5}])
def test_the_gradient_is_that_of_the_bound_with_the_groups_at_their_best(more):
    table = subjects(2, n_groups=6, n_rows=50, mean_sd=0.5, staying_sd=0.5, n_noise=2)
    fitter, fit = rough_fit(table, SPEC | more | {"prior": "none", "transition": {"always": ["x0"]}})
    vector, initial = fitter.layouts.of(fit.structure).vector(fit.parameters), fit.parameters.initial
    at = fitter.nearby(fit.structure, vector, initial)
    steps = 1e-4 * np.eye(len(vector))
    rises = [at(vector + one, initial).log_likelihood - at(vector - one, initial).log_likelihood for one in steps]
    assert at(vector, initial).gradient == pytest.approx(np.divide(rises, 2e-4), abs=2e-3)


def test_a_new_group_starts_from_the_population_and_is_then_learned():
    model = asaem.select(subjects(3, n_rows=60, mean_sd=0.7), on("emission"), search=QUICK)
    parameters, new = model.to_dict()["parameters"], subjects(4, n_groups=1, n_rows=200)
    predicted = model.predict(new | {"y": new["y"] + 0.9})
    means, sds = (np.array([state[name] for state in parameters["emission"]]) for name in ("intercept", "sd"))
    mean = parameters["initial"] @ means
    variance = parameters["initial"] @ (sds**2 + (means - mean) ** 2) + parameters["random_effects"][0]["sd"] ** 2
    assert [predicted["mean"][0], predicted["variance"][0]] == pytest.approx([mean, variance])
    assert np.mean(new["y"][50:] + 0.9 - predicted["mean"][50:]) == pytest.approx(0, abs=0.2)


def test_a_group_may_have_several_sequences_but_a_sequence_only_one_group():
    table = subjects(5, n_groups=8, n_rows=60, mean_sd=0.7) | {"visit": np.arange(480) // 30}
    model = asaem.select(table, on("emission") | {"sequence": "visit"}, search=QUICK)
    assert len(model.to_dict()["parameters"]["random_effects"][0]["groups"]) == 8
    with pytest.raises(asaem.InputError, match=r"subject.*row 61"):
        asaem.select(table | {"visit": np.arange(480) // 40}, on("emission") | {"sequence": "visit"})


def test_a_group_with_few_rows_is_in_doubt_and_under_a_new_label_gets_the_mixed_models_variance():
    rng = np.random.default_rng(6)
    table = {"subject": np.arange(120) // 2, "y": 2 * rng.standard_normal(60).repeat(2) + rng.standard_normal(120)}
    model = asaem.Model.from_json(asaem.select(table, SPEC | {"states": 1}).to_json())
    seen, new = (model.predict({"subject": [label] * 3, "y": [0.5, -0.2, np.nan]}) for label in (7, 99))
    assert ["too narrow" in " ".join(one.notes) for one in (seen, new)] == [True, False]
    parameters = model.to_dict()["parameters"]
    within, between = parameters["emission"][0]["sd"] ** 2, parameters["random_effects"][0]["sd"] ** 2
    assert new["variance"][2] == pytest.approx(within + 1 / (2 / within + 1 / between), rel=0.01)
