import numpy as np
import pytest

import asaem
from asaem.estimation.rescaling import to_component, to_parameters, training_rows
from asaem.fitting.fitter import TO_CONVERGENCE, Effort
from asaem.halting import Halted
from tests.support.fitting import QUICK, fitter_for
from tests.support.simulated import FAMILY_CASES, true_spec, two_regimes
from tests.support.wide import WIDE_CASES, wide_case


@pytest.mark.parametrize("family", FAMILY_CASES)
@pytest.mark.parametrize("prior", ["weak", "none"])
@pytest.mark.parametrize("accelerate", [False, True])
def test_the_objective_never_falls(family, prior, accelerate):
    table, spec, _ = two_regimes(family, n_rows=250)
    fitter, starts = fitter_for(table, true_spec(spec, prior=prior, states=3))
    structure = fitter.space.smallest(3)
    start = starts.fresh(structure)
    objectives = [fitter.fit(structure, start, Effort(count, 0.0, accelerate)).objective for count in range(25)]
    assert (np.diff(objectives) >= 0).all()
    assert objectives[-1] > objectives[0] + 1


@pytest.mark.parametrize("case", WIDE_CASES)
@pytest.mark.parametrize(("prior", "accelerate"), [("weak", True), ("none", False)])
def test_it_never_falls_with_more_parts_and_constraints(case, prior, accelerate):
    table, spec = wide_case(case)
    fitter, starts = fitter_for(table, spec | {"prior": prior})
    structure = fitter.space.smallest(spec["states"])
    start = starts.fresh(structure)
    start = start._replace(dispersion=start.dispersion + 0.3)  # one state would start at its maximum
    objectives = [fitter.fit(structure, start, Effort(count, 0.0, accelerate)).objective for count in range(20)]
    assert (np.diff(objectives) >= 0).all()
    assert objectives[-1] > objectives[0] + 1


def test_it_says_why_it_stopped():
    table, spec, _ = two_regimes()
    fitter, starts = fitter_for(table, true_spec(spec))
    structure = fitter.space.smallest(2)
    start = starts.fresh(structure)
    assert fitter.fit(structure, start, Effort(2, 1e-9)).stop == "iteration limit"
    assert fitter.fit(structure, start, TO_CONVERGENCE).stop == "converged"
    assert fitter.fit(structure, start, Effort(100, 1e-9, target=0.0)).stop == "hopeless"
    assert (
        fitter.fit(structure, start._replace(emission=start.emission * np.nan), TO_CONVERGENCE).stop
        == "no finite likelihood"
    )
    far = start._replace(emission=start.emission + np.array([0.0, 500.0])[:, None, None] * [1, 0])
    assert fitter.fit(structure, far, TO_CONVERGENCE).stop == "empty state"
    fitter.halt[0] = 1
    with pytest.raises(Halted):
        fitter.fit(structure, start, TO_CONVERGENCE)


@pytest.mark.slow
def test_a_million_rows_with_gross_outliers_do_not_underflow():
    """Fitting scales its probabilities and serving keeps logarithms, so each checks the other."""
    table, spec, _ = two_regimes(n_rows=10_000)
    table = {name: np.tile(values, 100) for name, values in table.items()}
    fitter, starts = fitter_for(table, true_spec(spec))
    structure = fitter.space.smallest(2)
    fit = fitter.fit(structure, starts.fresh(structure), Effort(12, 1e-3))
    component = to_component(fitter, structure, fit.parameters)
    table["y"][[5, 500_000, 999_999]] = [1e4, -1e4, 1e3]
    wild, _ = fitter_for(table, true_spec(spec))
    moved = to_parameters(wild, structure, component)
    exact = component.filter(training_rows(wild.training, 0b11)).log_evidence.sum()
    assert exact < -1e7
    assert wild.fit(structure, moved, Effort(0, 0.0)).log_likelihood == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("prior", ["weak", "none"])
@pytest.mark.parametrize("gap", [100, 1e6])
def test_truly_narrow_states_are_found(prior, gap):
    states = two_regimes()[2]
    y = gap * states + np.random.default_rng(1).standard_normal(600)
    model = asaem.select({"y": y}, {"response": "y", "prior": prior}, search=QUICK)
    fitted = [(state["intercept"], state["sd"]) for state in model.to_dict()["parameters"]["emission"]]
    np.testing.assert_allclose(
        fitted, [(y[states == state].mean(), y[states == state].std()) for state in (0, 1)], atol=0.02
    )


@pytest.mark.parametrize("prior", ["weak", "none"])
@pytest.mark.parametrize("states", [2, 3, [1, 2, 3]])
@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.slow
def test_exact_zeros_do_not_get_a_state(prior, states, method):
    rng = np.random.default_rng(2)
    y = np.where(rng.random(500) < 0.3, 0.0, 0.01 * rng.standard_normal(500))
    search = {"threads": 3, "method": method, "epochs": 3}
    model = asaem.select({"y": y}, {"response": "y", "prior": prior, "states": states}, search=search)
    assert min(state["sd"] for state in model.to_dict()["parameters"]["emission"]) > 1e-3
    assert any("exactly 0" in note for note in model.notes)


@pytest.mark.parametrize("prior", ["weak", "none"])
def test_one_outlier_does_not_get_a_state(prior):
    y = np.append(np.random.default_rng(3).standard_normal(300), 1e5)
    model = asaem.select({"y": y}, {"response": "y", "prior": prior}, search=QUICK)
    assert min(state["occupancy"] for state in model.to_dict()["states"]) * 301 >= 4.99


def test_a_search_on_noise_does_not_end_at_a_chance_alignment():
    table = {f"x{index}": values for index, values in enumerate(np.random.default_rng(6).standard_normal((13, 400)))}
    spec = {"response": "x0", "candidates": "all", "states": 3, "prior": "none"}
    assert (
        min(state["sd"] for state in asaem.select(table, spec, criterion="aic", search=QUICK).to_dict()["states"]) > 0.1
    )


def test_the_weak_prior_keeps_a_separated_logit_finite():
    rng = np.random.default_rng(4)
    x = rng.standard_normal(400)
    table = {"x": x, "y": 6.0 * (x > 0) + rng.standard_normal(400)}
    spec = {"response": "y", "states": 2, "transition": {"always": ["x"]}}
    weak, none = (asaem.select(table, spec | {"prior": prior}, search=QUICK).to_dict() for prior in ("weak", "none"))
    assert abs(weak["parameters"]["transition"][0][1]["coefficients"]["x"]) < 15
    assert abs(none["parameters"]["transition"][0][1]["coefficients"]["x"]) > 50
    slopes = [one for one in none["estimates"] if (one["part"], one["name"]) == ("transition", "x")]
    assert all(one["standard_error"] is None and "not identified" in one["reason"] for one in slopes)


def test_units_change_nothing():
    table, spec, _ = two_regimes()
    rescaled = {"y": 1e-6 * table["y"] + 5, "x0": 1e8 * table["x0"], "x1": 1e-3 * table["x1"] - 40, "x2": table["x2"]}
    plain, scaled = (asaem.select(rows, spec, search=QUICK) for rows in (table, rescaled))
    assert (scaled.emission_terms, scaled.transition_terms) == (plain.emission_terms, plain.transition_terms)
    assert scaled.log_likelihood == pytest.approx(plain.log_likelihood - 600 * np.log(1e-6), abs=1e-3)
    np.testing.assert_allclose(scaled.decode(rescaled)["smoothed_0"], plain.decode(table)["smoothed_0"], atol=1e-3)


def test_states_are_ordered_by_mean_or_else_by_spread():
    states, noise = two_regimes(n_rows=1500)[2], np.random.default_rng(5).standard_normal(1500)
    for y, field, expected in (
        (5 * states + (2 - states) * noise, "intercept", [0, 5]),
        (-0.2 * states + (1 + 3 * states) * noise, "sd", [1, 4]),
    ):
        emission = asaem.select({"y": y}, {"response": "y", "states": 2}, search=QUICK).to_dict()["parameters"][
            "emission"
        ]
        assert [state[field] for state in emission] == pytest.approx(expected, abs=0.3)
