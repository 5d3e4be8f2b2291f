"""A rival is scored only on a fit that converged, and it never sees later rows."""

import itertools

import numpy as np
import pytest
from arch import arch_model
from arch.univariate.base import ARCHModelResult

import asaem
from asaem.evaluation.rivals import RIVALS, RivalData

REQUEST = {"train": {"rows": 500}, "rivals": ["garch", "egarch"], "search": {"threads": 1}}


def garch_returns(seed, n_rows=750):
    returns, variance = np.random.default_rng(seed).standard_t(6, n_rows) * (4 / 6) ** 0.5, 1.0
    for row in range(n_rows):
        returns[row] *= variance**0.5
        variance = 0.05 + 0.05 * returns[row] ** 2 + 0.9 * variance
    return returns


def forecast(name, returns):
    return RIVALS[name](RivalData(np.zeros((len(returns), 0)), returns, np.arange(len(returns)), 500))


def assert_sound_or_left_out(result):
    """Where arch's optimiser ends on a hard case differs between processors."""
    scores = {one.name: one.log_score for one in result.scores}
    if "egarch" in scores:
        assert scores["egarch"] > scores["model"] - 0.3
    else:
        assert "The rival 'egarch' was left out" in " ".join(result.notes)


@pytest.mark.parametrize("seed", [0, 7, 19, 20, 35])
def test_an_egarch_that_is_hard_to_fit_is_sound_or_left_out(seed):
    assert_sound_or_left_out(asaem.evaluate(garch_returns(seed), {"states": 1}, **REQUEST))


def test_a_first_fit_that_fails_is_made_again_with_a_note(monkeypatch):
    expected = asaem.evaluate(garch_returns(4), {"states": 1}, **REQUEST).scores[1]
    flags = itertools.chain([9], itertools.repeat(0))
    monkeypatch.setattr(ARCHModelResult, "convergence_flag", property(lambda _: next(flags)))
    result = asaem.evaluate(garch_returns(4), {"states": 1}, **REQUEST)
    assert result.scores[1].log_score == pytest.approx(expected.log_score, abs=0.01)
    assert "'garch' did not converge at first" in " ".join(result.notes)


def test_a_rival_that_never_converges_is_left_out(monkeypatch):
    monkeypatch.setattr(ARCHModelResult, "convergence_flag", 9)
    result = asaem.evaluate(garch_returns(0), {"states": 1}, **REQUEST)
    assert [one.name for one in result.scores] == ["model"]
    assert "The rival 'garch' was left out: its fit did not converge" in " ".join(result.notes)


@pytest.mark.parametrize("name", ["garch", "gjr_garch", "egarch"])
def test_a_later_crash_changes_no_earlier_variance(name):
    returns = garch_returns(1)
    crashed = np.append(returns[:-1], 1e9)
    assert np.array_equal(forecast(name, returns).scale, forecast(name, crashed).scale)


def test_the_variances_are_archs_own_forecasts():
    returns = garch_returns(1)
    fit = arch_model(returns, dist="t", rescale=False).fit(last_obs=500, disp="off")
    ours = forecast("garch", returns)
    expected = fit.forecast(start=499).variance.to_numpy()[:-1, 0]
    assert ours.scale**2 * ours.df / (ours.df - 2) == pytest.approx(expected, rel=1e-3)


def test_an_egarch_that_a_later_crash_sets_off_is_left_out():
    returns = np.random.default_rng(106).standard_t(4, 450)  # whose fit has large shocks lower the variance
    returns[330] *= 40
    assert_sound_or_left_out(asaem.evaluate(returns, {"states": 1}, **REQUEST | {"train": {"rows": 250}}))
