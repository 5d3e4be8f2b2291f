"""A site's own rate, against enumeration of the paths and SciPy's beta distribution."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import asaem
from asaem.criteria import CRITERIA
from asaem.fitting.fitter import Effort, Fitter
from asaem.fitting.starts import best_of_fresh_starts
from asaem.kernels.beta_mixtures import mixture_quantiles
from tests.support import oracles
from tests.support.fitting import document_of, prepared
from tests.support.simulated import methylome

SITES = {"y": np.array([9, 0, 0, 30, 1.0]), "n": np.array([10, 0, 3, 60, 1])}


def document(family="beta_binomial", **more):
    shapes = {"precision": 12.0} if family == "beta_binomial" else {}
    shapes |= {"zero_probability": 0.2} if more else {}
    emission = [{"intercept": level, **shapes} for level in (-2.5, 1.5)]
    transition = [[{"intercept": 0}, {"intercept": logit}] for logit in (-3.0, 6.0)]
    parameters = {"initial": [0.3, 0.7], "emission": emission, "transition": transition}
    spec = {"response": "y", "trials": "n", "family": family, **more}
    return {"format_version": 2, "spec": spec, "parameters": parameters}


def given_the_others(document, table, row):
    paths, logs = oracles.enumerate_paths(document, table | {"y": np.where(np.arange(5) == row, np.nan, table["y"])})
    return np.bincount(paths[:, row], special.softmax(logs))


@pytest.mark.parametrize("more", [{}, {"zero_inflated": True}])
@pytest.mark.parametrize("row", range(5))
def test_it_is_the_posterior_of_the_sites_rate(row, more):
    model, zero = document(**more), 0.2 * bool(more)
    (successes, trials), means = (values[row] for values in SITES.values()), special.expit([-2.5, 1.5])
    alphas, betas, stray = np.append(12 * means, [1, 1e-12]), np.append(12 - 12 * means, [1, 1]), 1e-3 * (trials > 0)
    weights = np.append(given_the_others(model, SITES, row) * (1 - zero) * (1 - stray), [stray, zero * (1 - stray)])
    weights *= stats.betabinom.pmf(successes, trials, alphas, betas)
    weights, law = weights / weights.sum(), stats.beta(alphas + successes, betas + trials - successes)
    decoded = asaem.Model(model).decode(SITES)
    assert decoded["site_rate"][row] == pytest.approx(weights @ law.mean(), abs=1e-8)
    for name, level in (("site_rate_lower", 0.025), ("site_rate_upper", 0.975)):
        expected = optimize.brentq(lambda rate, level=level: weights @ law.cdf(rate) - level, 0, 1)
        assert decoded[name][row] == pytest.approx(expected, abs=1e-4)


def test_quantiles_of_mixtures_of_every_shape():
    rng, levels, found = np.random.default_rng(0), np.array([0.025, 0.975]), np.empty((2, 3000))
    weights, (alphas, betas) = rng.dirichlet([0.3] * 4, 3000), 10 ** rng.uniform(-2, 4, (2, 3000, 4))
    mixture_quantiles(weights, alphas, betas, levels, special.ndtri(levels), np.empty(4), found)
    for level, rates in zip(levels, found, strict=True):
        below, above = (
            (weights * special.betainc(alphas, betas, (rates + shift).clip(0, 1)[:, None])).sum(axis=1)
            for shift in (-1e-6, 1e-6)
        )
        assert (below < level + 2e-4).all()
        assert (above > level - 2e-4).all()


@pytest.mark.parametrize("family", ["binomial", "beta_binomial"])
def test_enough_reads_overrule_neighbours_and_a_model_with_no_low_state(family):
    high = document(family)
    high["parameters"]["emission"] = [state | {"intercept": 2.0} for state in high["parameters"]["emission"]]
    for model in (document(family), high):
        decoded = asaem.Model(model).decode({"y": [60, 60, 0, 60, 60], "n": [60] * 5})
        assert decoded["site_rate"][2] < 0.1 < 0.8 < decoded["site_rate"][1]


def test_a_row_without_its_counts_has_the_rate_of_its_neighbours():
    decoded = asaem.Model(document()).decode({"y": [9, None, 0, None], "n": [10, None, 0, 7]})
    assert decoded["site_rate"][1:] == pytest.approx(decoded["rate"][1:])
    assert np.isfinite([decoded["site_rate_lower"], decoded["site_rate_upper"]]).all()


def test_the_imputation_criterion_hides_each_site_in_turn():
    calls = {name: values[100:170] for name, values in methylome()[0].items()}
    spec = {"response": "methylated", "trials": "total", "family": "beta_binomial", "states": 2}
    training, selection = prepared(calls, spec, criterion="imputation")
    fitter = Fitter(training)
    fit = best_of_fresh_starts(fitter, fitter.space.smallest(2), 2, Effort(50, 1e-3))
    model = asaem.Model(document_of(fitter, fit) | {"format_version": 1, "levels": {}})
    rows, (successes, trials) = np.flatnonzero(calls["total"]), (calls[name] for name in ("methylated", "total"))
    hidden = (calls | {"methylated": np.where(np.arange(70) == row, np.nan, successes)} for row in rows)
    rates = [model.decode(table)["rate"][row] for row, table in zip(rows, hidden, strict=True)]
    ours, best = (
        stats.binom.logpmf(successes[rows], trials[rows], one).sum() for one in (rates, successes[rows] / trials[rows])
    )
    expected = -2 * ours + 2 * 7 * max(2 * (best - ours) / len(rows), 1)
    assert CRITERIA["imputation"](fitter, selection).score(fit) == pytest.approx(expected)
    with pytest.raises(asaem.InputError, match="for counts of successes"):
        asaem.select(calls, {"response": "total"}, criterion="imputation")
