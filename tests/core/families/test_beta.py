"""What is particular to the beta family. The tests of all families check its density, derivatives and draws."""

import numpy as np
import pytest
from scipy import special, stats
from statsmodels.othermod.betareg import BetaModel

import asaem

RNG = np.random.default_rng(0)
X = RNG.standard_normal(500)
MEANS, PRECISIONS = special.expit(0.5 + 0.7 * X), np.exp(3 - 0.4 * X)
Y = RNG.beta(MEANS * PRECISIONS, (1 - MEANS) * PRECISIONS)
SPEC = {"response": "y", "family": "beta", "states": 1, "prior": "none"}


def test_one_state_is_statsmodels_beta_regression():
    terms = {"emission": {"always": ["x"]}, "dispersion": {"always": ["x"]}}
    ours, design = asaem.select({"x": X, "y": Y}, SPEC | terms), np.column_stack([np.ones(500), X])
    theirs = BetaModel(Y, design, exog_precision=design).fit(disp=False, method="newton")
    assert ours.log_likelihood == pytest.approx(theirs.llf, abs=1e-6)
    assert ours.estimates()["estimate"].to_list() == pytest.approx(theirs.params, abs=1e-4)
    assert ours.estimates()["standard_error"].to_list() == pytest.approx(theirs.bse, rel=1e-3)
    assert (ours.to_dict()["format_version"], ours.notes) == (3, [])


@pytest.mark.parametrize(
    ("value", "cause"),
    [(1.0, "exactly 1. Move the ends"), (0.0, "only with spec.zero_inflated"), (45.0, "divide"), (-0.1, "not between")],
)
def test_a_value_outside_is_refused_with_its_row_and_a_remedy(value, cause):
    with pytest.raises(asaem.InputError, match=f"row 4: .*{cause}"):
        asaem.select({"y": np.where(np.arange(500) == 3, value, Y)}, SPEC)


def test_zeros_are_a_hurdle():
    y = np.where(np.arange(500) % 5 == 0, 0.0, Y)
    model = asaem.select({"y": y}, SPEC | {"zero_inflated": True})
    alpha, beta, _, _ = stats.beta.fit(y[y > 0], floc=0, fscale=1)
    expected = 100 * np.log(0.2) + 400 * np.log(0.8) + stats.beta.logpdf(y[y > 0], alpha, beta).sum()
    assert model.log_likelihood == pytest.approx(expected, abs=1e-6)
    forecast = model.forecast(horizon=1, quantiles=[0.1, 0.6])
    assert [forecast["q0.1"][0], forecast["q0.6"][0]] == pytest.approx([0, stats.beta.median(alpha, beta)], abs=1e-5)


def test_a_distribution_piled_at_both_ends_stays_inside():
    parameters = {"initial": [1.0], "emission": [{"intercept": 0.0, "precision": 0.02}]}
    model = asaem.Model({"format_version": 3, "spec": {"response": "y", "family": "beta"}, "parameters": parameters})
    drawn = model.simulate(horizon=2000)["response"]
    assert np.isfinite(model.decode(drawn)["residual"]).all()
    forecast = model.predict([np.nan], quantiles=[0.01, 0.48, 0.99])
    found = [forecast[name][0] for name in ("q0.01", "q0.48", "q0.99")]
    assert found == pytest.approx(stats.beta.ppf([0.01, 0.48, 0.99], 0.01, 0.01), abs=1e-9)
