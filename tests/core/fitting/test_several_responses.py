"""Fits with several responses, against SciPy's densities, closed forms and depmixS4's optima."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import asaem
from asaem.estimation.rescaling import to_component, to_parameters
from asaem.fitting.fitter import TO_CONVERGENCE, Effort
from asaem.fitting.term_statistics import term_statistics
from asaem.parts import EMISSION
from tests.support import oracles
from tests.support.environment import outside_file
from tests.support.fitting import document_of, fitter_for, searched
from tests.support.several import CORRELATIONS, NUMBERS, SDS, as_columns, gaussian_regimes, mixed_rows, mixed_spec

KINDS = [(kind, family) for kind in ("diagonal", "full", "shared") for family in ("gaussian", "student_t")]
QUICK = {"threads": 2, "epochs": 2}


@cache
def rough_fit(covariance, family):
    table = mixed_rows(n_rows=600, df=6, gaps=0.25)
    fitter, starts = fitter_for(table, mixed_spec(covariance, family, transition={"always": ["x3"]}))
    structure = fitter.space.smallest(2)
    return table, fitter, fitter.fit(structure, starts.fresh(structure), Effort(2, 0.0))


@pytest.mark.parametrize(("covariance", "family"), KINDS)
def test_the_likelihood_is_scipys_with_gaps_integrated_out(covariance, family):
    table, fitter, fit = rough_fit(covariance, family)
    document = document_of(fitter, fit) | {"levels": {"level": list("uvw")}}
    assert fit.log_likelihood == pytest.approx(oracles.one_step_log_densities(document, table).sum(), abs=1e-8)


@pytest.mark.parametrize(("covariance", "family"), KINDS)
def test_the_gradient_is_exact_and_every_count_of_parameters_agrees(covariance, family):
    _, fitter, fit = rough_fit(covariance, family)
    structure, parameters = fit.structure, fit.parameters
    layout = fitter.layouts.of(structure)
    vector, component = layout.vector(parameters), to_component(fitter, structure, parameters)

    def objective(at):
        return fitter.fit(structure, layout.parameters(at, parameters.initial), Effort(0, 0.0)).objective

    numeric = [(objective(vector + step) - objective(vector - step)) / 2e-6 for step in 1e-6 * np.eye(len(vector))]
    assert fitter.evaluate(structure, layout, vector, parameters.initial).gradient == pytest.approx(numeric, abs=1e-4)
    assert len(vector) + 1 == fitter.space.n_parameters(structure) == component.n_parameters
    assert layout.vector(to_parameters(fitter, structure, component)) == pytest.approx(vector, abs=1e-8)


def test_one_state_is_the_multivariate_regression_with_its_standard_errors():
    table = mixed_rows(n_rows=2000)
    spec = {"responses": NUMBERS, "covariance": "full", "states": 1, "prior": "none", "emission": {"always": ["x0"]}}
    document = asaem.select(table, spec, search={"threads": 1}).to_dict()
    design, values = np.column_stack([np.ones(2000), table["x0"]]), np.column_stack([table[name] for name in NUMBERS])
    coefficients = np.linalg.lstsq(design, values)[0]
    residuals = values - design @ coefficients
    found = {(one["response"], one["name"], one["to"]): one for one in document["estimates"]}
    assert [found[name, "x0", None]["estimate"] for name in NUMBERS] == pytest.approx(coefficients[1], abs=1e-5)
    errors = residuals.std(axis=0) * np.sqrt(np.linalg.inv(design.T @ design)[1, 1])
    assert [found[name, "x0", None]["standard_error"] for name in NUMBERS] == pytest.approx(errors, rel=1e-3)
    expected = np.corrcoef(residuals.T)
    assert np.array(document["parameters"]["correlation"][0]) == pytest.approx(expected, abs=1e-5)
    error = (1 - expected[1, 2] ** 2) / np.sqrt(2000)
    assert found["b", "correlation", "c"]["standard_error"] == pytest.approx(error, rel=1e-3)


def test_strong_correlations_take_few_iterations():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((1500, 1)) + 0.1 * gaussian_regimes(0, 1500, 8, 2)
    fitter, starts = fitter_for(
        table := as_columns(values), {"responses": list(table), "covariance": "full", "states": 2}
    )
    fits = [
        fitter.fit(fitter.space.smallest(2), starts.fresh(fitter.space.smallest(2), guided=True), TO_CONVERGENCE)
        for _ in range(5)
    ]
    assert np.median([fit.iterations if fit.stop == "converged" else 1000 for fit in fits]) < 40


def test_one_response_in_a_list_is_the_model_of_it_alone():
    table, common = mixed_rows(), {"states": 2, "candidates": ["x0", "x1"]}
    alone, listed = (
        asaem.select(table, common | own, search=QUICK) for own in ({"response": "b"}, {"responses": ["b"]})
    )
    assert (listed.emission_terms, listed.n_parameters) == (alone.emission_terms, alone.n_parameters) == (["x0"], 9)
    assert listed.predict(table)["q0.05_b"] == pytest.approx(alone.predict(table)["q0.05"], abs=1e-3)


def test_the_search_finds_each_responses_own_terms():
    table = mixed_rows(2, 1500, gaps=0.1)
    spec = {
        "responses": [*NUMBERS, {"column": "count", "family": "poisson", "zero_inflated": True}],
        "covariance": ["diagonal", "full"],
        "states": 2,
        "candidates": ["x0", "x1", "x2", "x3"],
        "emission": {"shared": "search"},
        "dispersion": {"candidates": ["x0", "x1"]},
    }
    model, ranking, _, _ = searched(table, spec, search=QUICK)
    found = {name: (own.emission_terms, own.dispersion_terms) for name, own in model.response_terms.items()}
    assert found == {"a": ([], []), "b": (["x0"], []), "c": ([], ["x1"]), "count": (["x2"], [])}
    assert (model.spec.covariance, model.transition_terms, model.shared_terms) == ("full", [], ["x0", "x2"])
    assert ranking.models[0].response_terms == model.response_terms
    assert [(one.response, one.term) for one in ranking.inclusion if one.emission > 0.5] == [
        ("b", "x0"),
        ("count", "x2"),
    ]
    assert np.array(model.to_dict()["parameters"]["correlation"]) == pytest.approx(CORRELATIONS, abs=0.1)


def test_a_term_of_all_the_responses_is_not_left_to_the_covariance():
    rng = np.random.default_rng(0)
    x, common = rng.standard_normal((2, 500))
    table = as_columns((common + x)[:, None] + 0.15 * rng.standard_normal((500, 8)))
    spec = {"responses": list(table), "covariance": "full", "states": 1, "candidates": ["x"]}
    model = asaem.select(table | {"x": x}, spec, search=QUICK)
    assert all(own.emission_terms == ["x"] for own in model.response_terms.values())


@pytest.mark.parametrize(
    ("truth", "correlations", "sds"),
    [("diagonal", [np.eye(3)] * 2, SDS), ("shared", CORRELATIONS[[1, 1]], SDS[[0, 0]]), ("full", CORRELATIONS, SDS)],
)
def test_the_search_chooses_the_covariance(truth, correlations, sds):
    table = mixed_rows(2, correlations=correlations, sds=sds)
    spec = {"responses": ["a", "b"], "covariance": ["diagonal", "shared", "full"], "states": 2}
    assert asaem.select(table, spec | {"emission": {"always": ["x0"]}}, search=QUICK).spec.covariance == truth


def test_score_statistics_are_near_what_a_term_gains():
    table = mixed_rows(3, 3000)
    table["a"] += 0.1 * table["x2"]
    responses = ["a", {"column": "b", "emission": {"always": ["x0"]}}, {"column": "level", "family": "categorical"}]
    spec = {"responses": responses, "covariance": "full", "states": 1, "candidates": ["x2", "x3"], "prior": "none"}
    fitter, starts = fitter_for(table, spec)
    fit = fitter.fit(structure := fitter.space.smallest(1), starts.fresh(structure), TO_CONVERGENCE)
    way = fitter.space.ways[EMISSION]
    terms = [term for term in range(len(fitter.space.term_names)) if fitter.space.enlarging(way, structure) >> term & 1]
    larger = [structure.toggled(way, term) for term in terms]
    gains = [2 * (fitter.fit(one, starts.warm(fit, one), TO_CONVERGENCE).objective - fit.objective) for one in larger]
    assert len(gains) == 6
    assert term_statistics(fitter, fit)[EMISSION, terms] == pytest.approx(gains, rel=0.05, abs=0.02)


@pytest.mark.parametrize("prior", ["weak", "none"])
def test_a_singular_covariance_cannot_win(prior):
    """On one stretch, one response repeats another exactly, and a state there would have no bound to its likelihood."""
    values = gaussian_regimes(0, 400, 3, 2)
    values[100:160, 2] = 2 * values[100:160, 0] + 1
    spec = {"responses": list(table := as_columns(values)), "covariance": "full", "states": [2, 3], "prior": prior}
    correlations = asaem.select(table, spec, search={"threads": 3, "epochs": 2}).to_dict()["parameters"]["correlation"]
    assert np.linalg.eigvalsh(correlations).min() > 1e-3


@pytest.mark.parametrize(
    ("transition", "log_likelihood", "n_parameters"), [([], -296.1078, 9), (["Pacc"], -248.9722, 11)]
)
def test_speed_and_accuracy_reach_depmixs4s_optimum(transition, log_likelihood, n_parameters):
    spec = {"responses": ["rt", {"column": "corr", "family": "categorical"}], "states": 2, "sequence": "series"}
    spec |= {"prior": "none", "transition": {"always": transition}, "transition_lag": 1}
    model = asaem.select(pl.read_csv(outside_file("data/speed.csv")), spec, search=QUICK)
    assert (model.log_likelihood, model.n_parameters) == (pytest.approx(log_likelihood, abs=1e-4), n_parameters)


@pytest.mark.parametrize("criterion", ["icl", "dic", "pmp", "cv", "fic"])
def test_every_criterion_takes_several_responses(criterion):
    spec = {
        "responses": ["a", "b"],
        "covariance": "full",
        "states": 2,
        "candidates": ["x0"],
        "transition": {"never": ["x0"]},
    }
    focus = {"coefficient": "x0", "response": "b"} if criterion == "fic" else None
    model = asaem.select(mixed_rows(n_rows=500), spec, criterion=criterion, focus=focus, search=QUICK)
    assert model.response_terms["b"].emission_terms == ["x0"]
    assert np.isfinite(model.criteria[criterion])


@pytest.mark.parametrize("method", ["paper", "posterior"])
def test_every_method_takes_several_responses(method):
    spec = {"responses": ["a", "b"], "covariance": ["diagonal", "full"], "states": 2, "candidates": ["x0"]}
    search = {"method": method, "threads": 2, "epochs": 1} | ({"samples": 300} if method == "posterior" else {})
    model = asaem.select(mixed_rows(n_rows=500), spec, search=search)
    assert (model.spec.covariance, model.response_terms["b"].emission_terms) == ("full", ["x0"])


def _changed(**columns):
    table = mixed_rows(n_rows=200)
    return table | {name: change(table) for name, change in columns.items()}


HALVES = np.arange(200) < 100
BAD = [
    ({}, {"responses": ["a", "b", "a"]}, "'a' is listed twice"),
    ({}, {"responses": ["a", " A"]}, "'a' is listed twice"),
    ({}, {"responses": ["a", "b"], "response": "c"}, "`response` or `responses`, not both"),
    ({}, {"responses": []}, "response: this field is required"),
    ({}, {"responses": ["a", "nope"]}, "spec.responses: .*'nope'"),
    ({}, {"responses": ["a", {"column": "b", "family": "gausian"}]}, r"responses\[1\].family: .*Did you mean"),
    ({}, {"responses": ["a", {"column": "hits", "family": "beta_binomial"}]}, r"responses\[1\].trials"),
    ({}, {"responses": ["a", {"column": "b", "link": "logit"}]}, r"responses\[1\].link"),
    ({}, {"responses": ["a", "b"], "trials": "trials"}, "trials: no response takes it"),
    ({}, {"responses": ["a", "b"], "emission": {"shared": ["(df)"]}}, "emission: no response takes it"),
    ({}, {"responses": ["a", "b"], "candidates": ["b"]}, "'b' cannot also be a covariate"),
    ({}, {"responses": ["a", {"column": "b", "offset": "a"}]}, "holds its own row's response"),
    ({}, {"response": "a", "covariance": "full"}, "at least two of spec.responses"),
    ({}, {"responses": ["a", {"column": "b", "family": "student_t"}], "covariance": "full"}, "need one family"),
    ({}, {"responses": ["a", "b"], "covariance": "tied"}, '"diagonal", "full" or "shared"'),
    ({}, {"responses": NUMBERS, "covariance": "full", "states": 30}, "too few rows.*covariance of 3 responses"),
    ({"b": lambda t: 3 - 2 * t["a"]}, {"responses": ["a", "b"]}, "'b' is a copy of 'a'"),
    ({"c": lambda t: t["a"] - t["b"] / 2}, {"responses": NUMBERS, "covariance": "full"}, "weighted sum of 'a', 'b'"),
    ({"b": lambda t: np.ones(200)}, {"responses": ["a", "b"]}, "'b' is constant"),
    (
        {"a": lambda t: np.where(HALVES, t["a"], np.nan), "b": lambda t: np.where(HALVES, np.nan, t["b"])},
        {"responses": ["a", "b"], "covariance": "full"},
        "too few rows for it. 'a' and 'b' both have a value on 0",
    ),
]


@pytest.mark.parametrize(("changes", "spec", "cause"), BAD)
def test_bad_input_gets_its_cause(changes, spec, cause):
    with pytest.raises(asaem.InputError, match=cause):
        asaem.select(_changed(**changes), spec, search=QUICK)
