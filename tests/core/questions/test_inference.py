"""Decoding and prediction against enumerating every path."""

import json

import numpy as np
import pytest
from scipy import integrate, special

import asaem
from tests.support import oracles
from tests.support.environment import FIXTURES
from tests.support.simulated import FAMILY_CASES, TRUE_SHAPES, two_regimes

NUMERIC = [family for family in FAMILY_CASES if family not in ("categorical", "von_mises")]


def small_case(family, n_states, lag, n_rows=7):
    table, spec, _ = two_regimes(family, n_rows=n_rows, seed=n_states)
    table["region"] = np.array(list("aaabbbb"))[:n_rows]
    if family != "categorical":
        table["y"] = np.where(np.arange(n_rows) == 4, np.nan, table["y"])
    more = {"trials": spec.get("trials"), "transition_lag": lag, "sequence": "region"}
    return oracles.random_document(
        np.random.default_rng(lag), family, n_states, TRUE_SHAPES.get(family, {}), **more
    ), table


def state_probabilities(document, table, row):
    paths, logs = oracles.enumerate_paths(document, table)
    return np.bincount(paths[:, row], special.softmax(logs))


@pytest.mark.parametrize("family", FAMILY_CASES)
@pytest.mark.parametrize(("n_states", "lag"), [(1, 0), (2, 1), (3, 0), (4, 1)])
def test_decode(family, n_states, lag):
    document, table = small_case(family, n_states, lag)
    decoded, (paths, logs) = asaem.Model(document).decode(table), oracles.enumerate_paths(document, table)
    assert decoded.log_likelihood == pytest.approx(special.logsumexp(logs), abs=1e-10)
    assert decoded["state"].tolist() == paths[logs.argmax()].tolist()
    for row in (0, 3, 4, 6):
        so_far = {name: values[: row + 1] for name, values in table.items()}
        for kind, rows in (("smoothed", table), ("filtered", so_far)):
            found = [decoded[f"{kind}_{state}"][row] for state in range(n_states)]
            assert found == pytest.approx(state_probabilities(document, rows, row), abs=1e-10)


@pytest.mark.parametrize("family", NUMERIC)
def test_the_predictive_distribution_is_the_true_mixture(family):
    document, table = small_case(family, 3, 0)
    predicted = asaem.Model(document).predict(table, quantiles=[0.01, 0.6], expected_shortfall=[0.1])
    chances = state_probabilities(document, table | {"y": np.append(table["y"][:6], np.nan)}, 6)
    laws = oracles.state_laws(document, {name: values[6:] for name, values in table.items()})

    def mixed(method, *arguments):
        return sum(chance * getattr(law, method)(*arguments) for chance, law in zip(chances, laws, strict=True))

    mean = mixed("mean")[0]
    assert [predicted[f"predicted_{state}"][6] for state in range(3)] == pytest.approx(chances)
    assert predicted["mean"][6] == pytest.approx(mean)
    assert predicted["variance"][6] == pytest.approx(
        sum(p * (law.var() + law.mean() ** 2) for p, law in zip(chances, laws, strict=True))[0] - mean**2
    )
    assert np.nansum(predicted["log_density"]) == pytest.approx(
        special.logsumexp(oracles.enumerate_paths(document, table)[1])
    )
    if hasattr(laws[0].dist, "pmf"):
        counts = np.arange(400)
        below = mixed("cdf", counts)
        assert [predicted["q0.01"][6], predicted["q0.6"][6]] == [(below < 0.01).sum(), (below < 0.6).sum()]
        shortfall = counts @ np.diff(np.minimum(below, 0.1), prepend=0) / 0.1
    else:
        assert mixed("cdf", np.array([predicted["q0.01"][6], predicted["q0.6"][6]])) == pytest.approx(
            [0.01, 0.6], abs=1e-10
        )
        edge = asaem.Model(document).predict(table, quantiles=[0.1])["q0.1"][6]
        shortfall = integrate.quad(lambda y: y * mixed("pdf", y)[0], laws[0].support()[0][0], edge)[0] / 0.1
    assert predicted["es0.1"][6] == pytest.approx(shortfall, rel=1e-6, abs=1e-9)
    assert np.isnan([predicted["log_density"][4], predicted["filtered_0"][4]]).all()


@pytest.mark.parametrize("path", sorted((FIXTURES / "reference").glob("*.json")), ids=lambda path: path.stem)
def test_a_document_survives_a_round_trip(path):
    case = json.loads(path.read_text())
    model = asaem.Model.from_json(asaem.Model(case["model"]).to_json())
    assert model.to_dict()["parameters"] == case["model"]["parameters"]
    assert model.decode(case["data"]["columns"]).log_likelihood == pytest.approx(
        case["expected"]["log_likelihood"], abs=1e-8
    )


def test_an_outlier_that_only_an_all_but_impossible_state_explains():
    logits = [[{"intercept": 0}, {"intercept": -2000}], [{"intercept": 0}, {"intercept": 0}]]
    parameters = {
        "initial": [1.0, 0.0],
        "emission": [{"intercept": 0, "sd": 1}, {"intercept": 0, "sd": 1e4}],
        "transition": logits,
    }
    document = {"format_version": 1, "spec": {"response": "y", "family": "gaussian"}, "parameters": parameters}
    table = {"y": np.array([90.0, 0.3, 1e4, 0.1, 50.0])}
    decoded, (paths, logs) = asaem.Model(document).decode(table), oracles.enumerate_paths(document, table)
    assert decoded.log_likelihood == pytest.approx(special.logsumexp(logs), rel=1e-12)
    assert decoded["state"].tolist() == paths[logs.argmax()].tolist()
    assert np.isfinite(decoded["residual"]).all()


def test_answers_come_in_the_order_of_the_rows_given():
    document, table = small_case("gaussian", 2, 1)
    model = asaem.Model(document | {"spec": document["spec"] | {"order": "t"}})
    shuffle = np.array([5, 0, 3, 2, 6, 1, 4])
    table["t"] = np.arange(7)
    assert np.array_equal(
        model.decode({name: values[shuffle] for name, values in table.items()})["fitted"],
        model.decode(table)["fitted"][shuffle],
    )


def test_the_papers_point_rules():
    document, table = small_case("gaussian", 3, 0)
    model = asaem.Model(document | {"modal_state": 2})
    means = np.array([law.mean() for law in oracles.state_laws(document, table)])
    likeliest = model.predict(table, point="most_likely_state")
    states = np.argmax([likeliest[f"predicted_{state}"] for state in range(3)], axis=0)
    assert likeliest["point"] == pytest.approx(means[states, np.arange(7)])
    assert model.predict(table, point="modal_state")["point"] == pytest.approx(means[2])


def test_segments_are_the_runs_of_each_sequence():
    logits = [[{"intercept": 0}, {"intercept": 0}]] * 2
    parameters = {
        "initial": [0.5, 0.5],
        "emission": [{"intercept": 0, "sd": 1}, {"intercept": 20, "sd": 1}],
        "transition": logits,
    }
    model = asaem.Model({"format_version": 1, "spec": {"response": "y"}, "parameters": parameters})
    runs = model.segments({"chrom": list("11122"), "pos": [5, 9, 12, 3, 4], "y": [0, 20, 20, 20, 0]})
    assert list(
        zip(*(runs[name].tolist() for name in ("sequence", "start", "end", "n_rows", "state")), strict=True)
    ) == [
        ("1", 5, 5, 1, 0),
        ("1", 9, 12, 2, 1),
        ("2", 3, 3, 1, 1),
        ("2", 4, 4, 1, 0),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.update(initial=[0.5, 0.4]), "initial: the probabilities sum to 0.9"),
        (lambda p: p["emission"].pop(), "emission: `initial` has 2 states"),
        (lambda p: p["emission"][1].update(sd=0), r"emission\[1\].sd"),
        (lambda p: p["emission"][0].pop("sd"), r"emission\[0\].sd"),
        (lambda p: p["emission"][0].update(sigma=1), "no such parameter"),
        (lambda p: p["emission"][0].update(intercept=float("nan")), "intercept"),
        (lambda p: p["emission"][0]["coefficients"].update(y=1), "holds its own row's response"),
        (lambda p: p["transition"][1].pop(), "2 lists of 2 logits"),
        (lambda p: p["transition"][1][0].update(intercept=1), r"\[from\]\[0\] must be zero"),
    ],
)
def test_a_bad_document_is_refused(change, message):
    document, _ = small_case("gaussian", 2, 0)
    change(document["parameters"])
    with pytest.raises(asaem.InputError, match=message):
        asaem.Model(document)


def test_a_row_with_no_finite_answer_is_an_error_not_a_nan():
    document, table = small_case("poisson", 2, 0)
    table["x0"][2] = 1e9 * np.sign(document["parameters"]["emission"][0]["coefficients"]["x0"])
    for action in ("decode", "predict", "simulate"):
        with pytest.raises(asaem.InputError, match="row 3"):
            getattr(asaem.Model(document), action)(table)
