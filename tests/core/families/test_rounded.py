"""Rounded responses, against differences of SciPy's distribution functions."""

import numpy as np
import pytest
from scipy import special, stats

import asaem
from asaem.families import FAMILIES
from asaem.families.rounded import step_of
from tests.support import oracles
from tests.support.figures import without_layout
from tests.support.fitting import QUICK, document_of
from tests.support.simulated import TRUE_SHAPES, true_spec, two_regimes
from tests.support.wide import gradient_and_differences, rough_fit

CONTINUOUS = [name for name, family in FAMILIES.items() if family.has_spread]


def one_state(family, intercept, shapes, step):
    parameters = {"initial": [1.0], "emission": [{"intercept": intercept, **shapes}]}
    return {
        "format_version": 3,
        "spec": {"response": "y", "family": family, "resolution": step},
        "parameters": parameters,
    }


def rain(seed, n_rows=1200):
    """Drizzle and storms, read to 0.2 mm."""
    rng, is_storm = np.random.default_rng(seed), np.arange(n_rows) // 40 % 3 == 0
    return np.round(rng.gamma(np.where(is_storm, 2.0, 0.7), np.where(is_storm, 2.0, 0.4)) / 0.2) / 5


@pytest.mark.parametrize("family", CONTINUOUS)
def test_an_interval_has_scipys_probability_however_wide_it_is(family):
    power, (width, usual), *others = FAMILIES[family].shapes[0].power, *TRUE_SHAPES[family].items()
    for step in (0.001, 0.05, 0.5):
        for spread in (0.03, 1.0, 4.0):
            document = one_state(family, -0.3, {width: usual * spread**power, **dict(others)}, step)
            (law,) = oracles.state_laws(document, {"y": [0.0]})
            y = np.round(law.ppf([1e-5, 0.01, 0.3, 0.5, 0.8, 0.999]) / step) * step
            found = asaem.Model(document).predict({"y": y}, quantiles=[])["log_density"]
            tolerance = 2e-3 if family in ("skewed_t", "von_mises") else 2e-5  # a kink; SciPy's own approximation
            assert found == pytest.approx(oracles.log_density(law, y, step), abs=tolerance), (step, spread)


@pytest.mark.parametrize(
    ("family", "more"),
    [("gaussian", {}), ("gamma", {"zero_inflated": True, "dispersion": {"always": ["x2"]}}), ("beta", {})],
)
def test_the_fit_has_that_likelihood_and_its_gradient(family, more):
    table, spec, _ = two_regimes(family, n_rows=300)
    table["y"] = np.round(table["y"] * 4) / 4
    table["y"][::7] = np.nan
    fitter, fit = rough_fit(table, true_spec(spec, resolution=0.25, **more))
    expected = oracles.one_step_log_densities(document_of(fitter, fit), table).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-5)
    np.testing.assert_allclose(*gradient_and_differences(fitter, fit), rtol=1e-4, atol=1e-3)


def test_a_rain_gauge_is_told_its_resolution_and_then_fits():
    y, spec = rain(0), {"response": "y", "family": "gamma", "states": [1, 2]}
    with pytest.raises(asaem.InputError, match=r"spec\.resolution"):
        asaem.select({"y": y}, spec)
    assert '"resolution": 0.2.' in " ".join(asaem.select({"y": y}, spec | {"zero_inflated": True}, search=QUICK).notes)

    model = asaem.select({"y": y}, spec | {"resolution": 0.2}, search=QUICK)
    assert (model.n_states, model.notes, model.to_dict()["format_version"]) == (2, [], 3)
    estimates = model.estimates().filter(part="emission")
    truth = [np.log(0.28), np.log(4.0), 0.7, 2.0]
    assert (np.abs(estimates["estimate"].to_numpy() - truth) < 3 * estimates["standard_error"].to_numpy()).all()
    assert stats.kstest(model.decode({"y": y})["residual"], special.ndtr).pvalue > 0.01
    assert asaem.refit(model, {"y": rain(1)}).spec.resolution == 0.2


def test_quantiles_and_paths_are_values_that_could_be_recorded():
    document = one_state("gamma", 0.0, {"shape": 0.5}, 0.2)
    model, law = asaem.Model(document), stats.gamma(0.5, scale=2.0)
    forecast = model.forecast(horizon=1, quantiles=[0.1, 0.6])
    assert [forecast["q0.1"][0], forecast["q0.6"][0], forecast["mean"][0]] == [0.0, 0.8, 1.0]
    drawn = model.simulate(horizon=20_000)["response"]
    assert [np.mean(drawn == 0), np.mean(drawn == 0.6)] == pytest.approx(
        [law.cdf(0.1), law.cdf(0.7) - law.cdf(0.5)], abs=0.01
    )


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (rain(0), 0.2),
        (rain(0) * 5 / 9 + 0.03, 1 / 9),
        (np.append(np.zeros(50), np.random.default_rng(0).random(50)), None),
    ],
)
def test_a_step_is_found_only_where_the_values_lie_on_a_grid(values, step):
    assert step_of(values) == (step and pytest.approx(step, rel=1e-5))


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ({"response": "y", "family": "poisson"}, "resolution: it is for continuous families"),
        ({"response": "y", "family": "beta"}, "at most 0.5"),
        ({"responses": ["y", "z"], "covariance": "full"}, "covariance: it cannot hold"),
    ],
)
def test_what_cannot_be_rounded_is_refused(spec, reason):
    with pytest.raises(asaem.InputError, match=reason):
        asaem.select({"y": rain(0), "z": rain(1)}, spec | {"resolution": 1.0})


@pytest.mark.parametrize("given", [True, 0])
def test_a_resolution_is_a_positive_number(given):
    with pytest.raises(asaem.InputError, match="resolution: expected the step"):
        asaem.select(rain(0), {"resolution": given})


def test_a_resolution_far_too_coarse_gets_a_note_and_the_report_names_it(tmp_path):
    model = asaem.select(rain(0)[:100], {"states": 1, "resolution": 2000}, search=QUICK)
    assert any("are multiples of the resolution" in note for note in model.notes)
    with without_layout():
        assert "gaussian, rounded to 2000" in model.report(tmp_path / "report.html").read_text()
