"""Dispersion terms, sharing, initial distributions, constraints and zeros, from a fit to every use of its model."""

import copy
import functools
import itertools

import numpy as np
import pytest
from scipy import integrate, special

import asaem
from tests.support import oracles
from tests.support.wide import PANEL_SPEC, WIDE_CASES, panel, wide_case

ONE_EPOCH = {"threads": 1, "epochs": 1}
NUMERIC = [name for name, (family, _) in WIDE_CASES.items() if family not in ("categorical", "von_mises")]


@functools.cache
def fitted(case):
    table, spec = wide_case(case)
    return asaem.select(table, spec, search=ONE_EPOCH), table


def rows(table, selection):
    return {name: values[selection] for name, values in table.items()}


def state_chances(document, table, row):
    paths, logs = oracles.enumerate_paths(document, table)
    return np.bincount(paths[:, row], special.softmax(logs))


@pytest.mark.parametrize("case", WIDE_CASES)
def test_decoding_is_that_of_enumerating_every_path(case):
    model, table = fitted(case)
    document, first = model.to_dict(), rows(table, slice(7))
    decoded, (paths, logs) = asaem.Model(document).decode(first), oracles.enumerate_paths(document, first)
    assert (document["format_version"], model.n_states) == (
        max(oracles.format_of(model.spec.family), 2),
        wide_case(case)[1]["states"],
    )
    assert decoded.log_likelihood == pytest.approx(special.logsumexp(logs), abs=1e-9)
    assert decoded["state"].tolist() == paths[logs.argmax()].tolist()
    for row, (kind, seen) in itertools.product((0, 1, 4), (("smoothed", 7), ("filtered", None))):
        expected = state_chances(document, rows(table, slice(seen or row + 1)), row)
        assert [decoded[f"{kind}_{state}"][row] for state in range(model.n_states)] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("case", WIDE_CASES)
def test_the_criteria_count_what_is_estimated(case):
    model, table = fitted(case)
    document = model.to_dict()
    assert model.log_likelihood == pytest.approx(oracles.one_step_log_densities(document, table).sum(), abs=1e-7)
    assert model.criteria["aic"] == pytest.approx(2 * model.n_parameters - 2 * model.log_likelihood, abs=1e-6)
    repeats = [
        one for one in document["estimates"] if (one.get("shared") or one["name"] == "probability") and not one["state"]
    ]
    n_repeats = sum(model.n_states - 1 if one.get("shared") else 1 for one in repeats)
    assert len(document["estimates"]) - n_repeats == model.n_parameters


@pytest.mark.parametrize("case", WIDE_CASES)
def test_rows_fed_one_at_a_time_give_the_batch(case):
    model, table = fitted(case)
    batch, cursor = model.predict(rows(table, slice(14))), None
    for row in range(14):
        single = model.predict(rows(table, [row]), cursor=cursor)
        cursor = single.cursor
        for name, values in single.columns.items():
            assert (
                values[0] == pytest.approx(batch[name][row], nan_ok=True)
                if values.dtype.kind == "f"
                else values[0] == batch[name][row]
            )


@pytest.mark.parametrize("case", WIDE_CASES)
def test_a_refit_to_the_same_rows_changes_nothing(case):
    model, table = fitted(case)
    again = asaem.refit(model, table)
    assert again.log_likelihood == pytest.approx(model.log_likelihood, abs=1e-2)
    assert (again.n_parameters, again.shared_terms, again.spec) == (model.n_parameters, model.shared_terms, model.spec)


@pytest.mark.parametrize("case", NUMERIC)
def test_forecasts_are_what_simulated_paths_give(case):
    model, table = fitted(case)
    future = rows(table, slice(3))
    drawn = model.simulate(future, paths=30_000, seed=1)["response"].reshape(-1, 3)
    forecast = model.forecast(future, start="initial", quantiles=[0.1, 0.8], expected_shortfall=[0.5])
    errors = np.sqrt(forecast["variance"] / len(drawn))
    assert (np.abs(drawn.mean(axis=0) - forecast["mean"]) < 4.5 * errors).all()
    assert (np.abs(np.sort(drawn, axis=0)[:15_000].mean(axis=0) - forecast["es0.5"]) < 7 * errors + 1e-12).all()
    assert drawn.var(axis=0) == pytest.approx(forecast["variance"], rel=0.25)
    for level in (0.1, 0.8):
        assert ((drawn <= forecast[f"q{level}"]).mean(axis=0) > level - 0.012).all()
        assert ((drawn < forecast[f"q{level}"]).mean(axis=0) < level + 0.012).all()


def test_a_rows_own_known_state_does_not_reach_its_prediction():
    model, table = fitted("known states")
    first = rows(table, slice(3))
    with_label, without = model.predict(first), model.predict(first | {"label": np.full(3, np.nan)})
    for name in ("mean", "q0.05", "predicted_0", "log_density"):
        assert with_label[name][1] == pytest.approx(without[name][1], abs=1e-12)
        assert with_label[name][2] != without[name][2]
    assert with_label[f"filtered_{int(first['label'][1])}"][1] == 1.0
    assert with_label.log_likelihood == pytest.approx(model.decode(first).log_likelihood)
    with pytest.raises(asaem.InputError, match="'label', row 2: 3 is no state"):
        model.decode(first | {"label": [None, 3, None]})


def test_a_forbidden_move_stays_exactly_impossible():
    model, table = fitted("left to right")
    newer = asaem.refit(model, rows(table, slice(100, None)))
    assert not np.tril(newer.to_dict()["average_transition"], -1).any()
    assert newer.transitions(table)["transition_2_0"].max() == 0.0
    assert (np.diff(newer.simulate(rows(table, slice(7, 256)), paths=50)["state"].reshape(50, -1)) >= 0).all()
    assert (np.diff(newer.decode(rows(table, slice(7, 256)))["state"]) >= 0).all()


def test_a_known_state_that_the_model_cannot_reach_is_named():
    model, table = fitted("everything")
    with pytest.raises(asaem.InputError, match="'label', row 3: the model gives state 0 no chance"):
        model.decode(rows(table, slice(3)) | {"label": [None, 2, 0]})
    cursor = model.predict(rows(table, [0]) | {"label": [2]}).cursor
    with pytest.raises(asaem.InputError, match="no chance"):
        model.predict(rows(table, [1]) | {"label": [0]}, cursor=cursor)


def test_a_width_is_held_far_outside_its_training_range():
    rng = np.random.default_rng(0)
    v = rng.uniform(-1, 1, 500)
    spec = {"response": "y", "states": 1, "dispersion": {"always": ["v"]}}
    model = asaem.select({"v": v, "y": np.exp(v) * rng.standard_normal(500)}, spec, search=ONE_EPOCH)
    law = model.to_dict()["parameters"]["emission"][0]["dispersion"]
    free = np.exp(oracles.linear(law, {"v": np.array([v.min(), v.max(), 2.0])}))
    predicted = model.predict({"v": [-1e6, 1e90, 2.0], "y": [0.0] * 3})
    assert np.sqrt(predicted["variance"]) == pytest.approx([free[0] / 5, free[1] * 5, free[2]])
    assert "2 row(s), first row 1, are far outside" in predicted.notes[0]
    assert model.predict({"v": [1.9], "y": [0.0]}).notes == []


def test_a_hurdle_has_its_mass_at_zero():
    from scipy import stats

    from asaem.families import family_named
    from asaem.families.base import Law
    from asaem.families.mixture import Mixture, Share

    law = Law(np.zeros((2, 1)), (np.array([3.0]), np.array([0.3])), np.ones((2, 1)))
    mixture = Mixture([Share(family_named("gamma", True), law, np.ones((2, 1)))])
    assert mixture.quantiles(np.array([0.29, 0.65]))[:, 0] == pytest.approx([0, stats.gamma(3, scale=1 / 3).median()])

    def cdf(value):
        return 0.3 + 0.7 * stats.gamma(3, scale=1 / 3).cdf(value)

    expected = [
        integrate.quad(lambda v: cdf(v) ** 2, 0, y)[0] + integrate.quad(lambda v: (1 - cdf(v)) ** 2, y, 50)[0]
        for y in (0, 1.5)
    ]
    assert mixture.crps(np.array([0, 1.5])) == pytest.approx(expected, rel=1e-3)


def test_a_term_of_the_first_state_is_needed_only_where_a_sequence_begins():
    table = panel(0)
    model = asaem.select(table, PANEL_SPEC, search=ONE_EPOCH)
    assert (model.n_observations, model.notes) == (2000, [])
    later = {"subject": [5], "x0": [0.1], "x1": [0.2]}
    assert np.isfinite(model.forecast(later)["mean"]).all()
    with pytest.raises(asaem.InputError, match="no column 'age'"):
        model.forecast(later | {"subject": [999]})
    residuals = model.decode(table)["residual"]
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.06)


def test_dispersion_terms_feed_back_in_simulated_paths():
    """With sd = exp(0.3 y) from the last y, which is standard normal at first, the second variance is exp(0.18)."""
    state = {"intercept": 0, "dispersion": {"intercept": 0, "coefficients": {"y_lag1": 0.3}}}
    spec = {"response": "y", "features": [{"kind": "lag", "columns": "y"}]}
    parameters = {"initial": [1], "emission": [state]}
    model = asaem.Model({"format_version": 2, "spec": spec, "parameters": parameters, "covariate_means": {"y_lag1": 0}})
    assert model.forecast(horizon=2, paths=200_000)["variance"] == pytest.approx([1, np.exp(0.18)], rel=0.02)


def test_an_average_mixes_models_with_and_without_dispersion_terms():
    table, spec = wide_case("dispersion of gaussian")
    spec |= {"states": [1, 2], "family": ["gaussian", "student_t"], "dispersion": {"candidates": ["x1", "x2"]}}
    model = asaem.select(
        table, spec | {"emission": {"always": ["x0"], "shared": "search"}}, average=8, search={"threads": 2}
    )
    document, first = model.to_dict(), rows(table, slice(4))
    assert len({"dispersion" in one["parameters"]["emission"][0] for one in document["average"]}) == 2
    members = [
        asaem.Model(
            document
            | {
                "average": [],
                "parameters": one["parameters"],
                "spec": document["spec"] | {"family": one["family"]},
                "modal_state": None,
            }
        )
        for one in document["average"]
    ]
    weights, alone = [one["weight"] for one in document["average"]], [one.predict(first) for one in members]
    predicted = model.predict(first)
    assert predicted["mean"] == pytest.approx(np.average([one["mean"] for one in alone], 0, weights))
    assert np.exp(predicted["log_density"]) == pytest.approx(
        np.average([np.exp(one["log_density"]) for one in alone], 0, weights)
    )
    again = asaem.refit(model, table).to_dict()["average"]
    assert [one["parameters"].get("shared") for one in again] == [
        one["parameters"].get("shared") for one in document["average"]
    ]


def test_a_model_that_ends_up_needing_nothing_new_is_format_1():
    table, spec = wide_case("uniform")
    spec |= {"states": 2, "initial": {"candidates": ["x2"]}, "dispersion": {"candidates": ["x2"]}}
    document = asaem.select(table, spec, search=ONE_EPOCH).to_dict()
    assert (document["format_version"], document["dispersion_terms"], document["initial_terms"]) == (1, [], [])
    assert not {"initial", "dispersion", "known_state", "zero_inflated"} & set(document["spec"])
    assert set(document["parameters"]) == {"initial", "emission", "transition"}


@pytest.mark.parametrize(
    ("case", "change", "message"),
    [
        ("shared slope", lambda one: one.update(format_version=1), "only format 2"),
        ("shared slope", lambda one: one["parameters"]["emission"][1]["coefficients"].update(x2=9), "'x2' differs"),
        ("shared slope", lambda one: one["parameters"]["shared"].update(dispersion=["x2"]), "dispersion has no 'x2'"),
        ("dispersion of gamma", lambda one: one["parameters"]["emission"][0].pop("dispersion"), "every state or none"),
        ("dispersion of gamma", lambda one: one["parameters"]["emission"][0].update(shape=2), "beside `dispersion`"),
        (
            "dispersion of gamma",
            lambda one: one["parameters"]["emission"][0]["dispersion"].update(range=[2, 1]),
            "least first",
        ),
        (
            "zeros in poisson",
            lambda one: one["parameters"]["emission"][0].update(zero_probability=1),
            "between 0 and 1",
        ),
        ("initial terms", lambda one: one["parameters"]["initial_logits"].pop(), "needs 3 logits"),
        ("initial terms", lambda one: one["parameters"]["initial_logits"][0].update(intercept=1), "reference"),
        ("uniform", lambda one: one["parameters"].update(initial=[0.5, 0.25, 0.25]), "must be equal"),
    ],
)
def test_a_document_that_contradicts_itself_is_refused(case, change, message):
    document = copy.deepcopy(fitted(case)[0].to_dict())
    change(document)
    with pytest.raises(asaem.InputError, match=message):
        asaem.Model(document)


def test_a_cursor_does_not_fit_a_model_with_other_dispersion_terms():
    model, table = fitted("dispersion of gaussian")
    document = model.to_dict()
    document["parameters"]["emission"][0]["dispersion"]["coefficients"]["x1"] += 0.1
    with pytest.raises(asaem.InputError, match="another model"):
        asaem.Model(document).predict(rows(table, [9]), cursor=model.predict(rows(table, [8])).cursor)
