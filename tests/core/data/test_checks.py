"""What is refused before a search, and what is set aside with a note."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import asaem
from tests.support.fitting import QUICK, prepared
from tests.support.simulated import prices, true_spec, two_regimes

X = np.linspace(-1, 1, 40)
BASE = {"y": np.sin(9 * X), "price": X, "count": np.arange(40) % 5, "n": np.full(40, 4)}


def replaced(name, row, value):
    cells = BASE[name].tolist()
    cells[row - 1] = value
    return BASE | {name: cells}


@pytest.mark.parametrize(
    ("table", "spec", "fields", "message"),
    [
        (BASE, {"candidates": ["prise"]}, {}, "no column 'prise'. Did you mean 'price'"),
        (BASE, {"candidatez": []}, {}, "spec.candidatez: there is no such field. Did you mean 'candidates'"),
        (replaced("price", 7, "oops"), {"candidates": "all"}, {}, "'price', row 7: 'oops' is text"),
        (replaced("y", 3, float("inf")), {}, {}, "'y', row 3: inf is too large"),
        (
            replaced("count", 2, 5),
            {"response": "count", "family": "binomial", "trials": "n"},
            {},
            "row 2: 5 successes are more than the 4 trials",
        ),
        (replaced("count", 9, -1), {"response": "count", "family": "poisson"}, {}, "row 9: -1 is negative"),
        (replaced("count", 9, 0.5), {"response": "count", "family": "poisson"}, {}, "not a whole number"),
        (
            replaced("n", 4, None),
            {"response": "count", "family": "binomial", "trials": "n"},
            {},
            "row 4: the trials are missing",
        ),
        (BASE, {"family": "gamma"}, {}, "is not positive"),
        (BASE, {"response": "n"}, {}, "'n' is constant"),
        ({"y": [1.0, 2.0, 4.0]}, {}, {}, "too few rows: 3"),
        (BASE, {"states": 7}, {}, "too few rows"),
        (BASE, {"states": 0}, {}, "spec.states: expected a number of states"),
        (BASE, {"candidates": ["y"]}, {}, "cannot also be a covariate"),
        (BASE, {"emission": {"always": ["n"]}}, {}, "'n' is constant"),
        (BASE, {"emission": {"always": ["price"], "never": ["price"]}}, {}, "both `always` and `never`"),
        (
            replaced("price", 5, None),
            {"candidates": ["price"], "missing_covariates": "error"},
            {},
            "row 5: the value is missing",
        ),
        (BASE, {"family": "gausian"}, {}, "Did you mean 'gaussian'"),
        (BASE, {"family": ["gaussian", "poisson"]}, {}, "spec.family: .* different kinds of response"),
        (BASE, {"link": "logit"}, {}, "spec.link: 'gaussian' cannot take"),
        (BASE, {"trials": "n"}, {}, "spec.trials"),
        (BASE, {"family": "beta_binomial"}, {}, "spec.trials"),
        (BASE, {}, {"criterion": "fic"}, "focus: 'fic' needs a focus"),
        (
            BASE,
            {"candidates": ["price"]},
            {"criterion": "fic", "focus": {"coefficient": "prize"}},
            "Did you mean 'price'",
        ),
        (BASE, {"prior": "none"}, {"criterion": "mlik"}, "needs spec.prior 'weak'"),
        (BASE, {}, {"train": {"rows": 41}}, "only 40 rows"),
        (BASE, {}, {"train": {"until": "2020-01-01"}}, "needs a date column"),
        (BASE, {}, {"search": {"method": "paper", "threads": 2}}, "search.threads"),
        (BASE | {"short": [1]}, {}, {}, "equally long"),
    ],
)
def test_refusals_name_their_cause(table, spec, fields, message):
    with pytest.raises(asaem.InputError, match=message):
        asaem.select(table, {"response": "y"} | spec, **fields)


def test_constant_and_copied_candidates_are_set_aside():
    table = BASE | {
        "cents": 3 - 100 * X,
        "day": np.datetime64("2020-01-01") + np.arange(40),
        "then": np.datetime64("2021-01-01") + np.arange(40),
    }
    training, _ = prepared(table, {"response": "Y", "candidates": "all"})
    assert [one.term.name for one in training.candidates] == ["price", "count"]
    assert sorted(note.split(",")[0] for note in training.notes) == [
        "Candidate 'cents' duplicates 'price'",
        "Candidate 'n' is constant",
        "Candidate 'then' holds dates",
        "Of the times 'day'",
    ]


@pytest.mark.parametrize(
    ("policy", "filled", "n_observed"),
    [("skip", 4.0, 39), ("mean", 4.0, 40), ("zero", 0.0, 40), ("carry_forward", 1.0, 40)],
)
def test_missing_covariates(policy, filled, n_observed):
    x = [1.0, None, 7.0, *[3.0, 5.0] * 18, 4.0]
    training, _ = prepared(BASE | {"x": x}, {"response": "y", "candidates": ["x"], "missing_covariates": policy})
    design = training.design
    assert design.own[0, 1, 1] * design.scales[1] + design.centres[1] == pytest.approx(filled, abs=1e-12)
    assert training.n_observations == n_observed
    assert "1 row lacks a value of 'x'" in training.notes[0]


def test_rows_are_put_in_time_order_before_training_rows_are_taken():
    table = pl.DataFrame(prices(100))
    for train in ({"rows": 31}, {"until": "2020-01-31"}):
        training, _ = prepared(table.reverse(), {"response": "stock"}, train=train)
        assert np.array_equal(training.responses[0].values, table["stock"][:31])


def test_price_levels_get_a_note_and_returns_do_not():
    assert "log_return" in prepared(prices(), {"response": "stock"})[0].notes[0]
    assert (
        prepared(prices(), {"response": "stock", "features": [{"kind": "log_return", "columns": "all"}]})[0].notes == []
    )


def test_screening_looks_at_training_rows_only():
    rng = np.random.default_rng(0)
    early, late, other = rng.standard_normal((3, 300))
    table = {
        "y": np.where(np.arange(300) < 100, early, 5 * late) + 0.1 * other,
        "early": early,
        "late": late,
        "other": other,
    }
    spec = {"response": "y", "candidates": "all", "screen": 1}
    assert [one.term.name for one in prepared(table, spec, train={"rows": 100})[0].candidates] == ["early"]
    assert [one.term.name for one in prepared(table, spec)[0].candidates] == ["late"]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, dict])
def test_any_frame_goes_in_and_the_same_kind_comes_out(kind):
    table, spec, _ = two_regimes(n_rows=200)
    table["y"][5] = np.nan
    model = asaem.select(kind(table), true_spec(spec), search=QUICK)
    assert (
        model.to_json()
        == asaem.select({name: list(values) for name, values in table.items()}, true_spec(spec), search=QUICK).to_json()
    )
    assert type(model.decode(kind(table)).table) is kind
    assert "2 states" in repr(model)


def test_a_pandas_index_orders_the_rows_and_comes_back():
    frame = pd.DataFrame(prices(120)).set_index("date").iloc[::-1]
    model = asaem.select(
        frame, {"response": "stock", "features": [{"kind": "log_return", "columns": "all"}]}, search=QUICK
    )
    predicted = model.predict(frame).table
    assert predicted.index.equals(frame.index)
    assert predicted["log_density"].isna().tolist() == [False] * 119 + [True]


def test_a_text_candidate_is_one_term():
    rng = np.random.default_rng(1)
    context = rng.choice(["CG", "CHG", "CHH"], 400)
    table = {
        "y": (context == "CHH") * 2.0 + rng.standard_normal(400),
        "context": context,
        "noise": rng.choice(list("pqrs"), 400),
    }
    model = asaem.select(table, {"response": "y", "candidates": "all"}, search=QUICK)
    assert (model.emission_terms, model.n_parameters) == (["context"], 4)
    assert model.to_dict()["parameters"]["emission"][0]["coefficients"] == pytest.approx(
        {"context=CHG": 0, "context=CHH": 2}, abs=0.3
    )
    with pytest.raises(asaem.InputError, match=r"'context', row 2: the level 'CNN' was not in the training data"):
        model.predict({"context": ["CG", "CNN"]})


@pytest.mark.parametrize(
    "kind", [pd.DataFrame, lambda columns: pl.DataFrame({name: list(values) for name, values in columns.items()})]
)
def test_until_is_a_local_day(kind):
    table = kind({"date": pd.date_range("2020-01-01", periods=40, tz="Asia/Tokyo").to_pydatetime(), "y": BASE["y"]})
    assert prepared(table, {"response": "y"}, train={"until": "2020-01-31"})[0].table.n_rows == 31


def test_a_copy_of_the_response_is_set_aside_and_a_near_copy_is_used():
    x, noise = np.random.default_rng(0).standard_normal((2, 300))
    model = asaem.select(
        {"y": x + 1e-6 * noise, "x": x, "leak": 3 * (x + 1e-6 * noise)},
        {"response": "y", "candidates": "all"},
        search=QUICK,
    )
    assert (model.n_states, model.emission_terms, "'leak' is a copy of the response" in model.notes[0]) == (
        1,
        ["x"],
        True,
    )


@pytest.mark.parametrize("link", ["log", "identity"])
def test_a_fit_at_the_edge_of_its_link_is_usable_and_says_so(link):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(400)
    table = {"x": x, "y": rng.binomial(1, 1 / (1 + np.exp(-2 * x)))}
    spec = {"response": "y", "family": "bernoulli", "link": link, "emission": {"always": ["x"]}, "states": 1}
    model = asaem.select(table, spec, search=QUICK)
    assert (model.decode(table).log_likelihood, "edge of the link" in model.notes[-1]) == (model.log_likelihood, True)
