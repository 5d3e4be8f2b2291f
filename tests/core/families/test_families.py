import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import asaem
from asaem.families import FAMILIES
from tests.support import oracles
from tests.support.fitting import QUICK
from tests.support.simulated import FAMILY_CASES, PUSH, SLOPES, STAYING, TRUE_SHAPES, true_spec, two_regimes

LINKS = sm.families.links
STATSMODELS_LINKS = {"identity": LINKS.Identity, "log": LINKS.Log, "inverse": LINKS.InversePower}
STATSMODELS_LINKS |= {"logit": LINKS.Logit, "probit": LINKS.Probit, "cloglog": LINKS.CLogLog}
GLMS = {
    "gaussian": (sm.families.Gaussian, lambda rng, mean, n: rng.normal(mean, 0.05)),
    "gamma": (sm.families.Gamma, lambda rng, mean, n: rng.gamma(8, mean / 8)),
    "inverse_gaussian": (sm.families.InverseGaussian, lambda rng, mean, n: rng.wald(mean, 5)),
    "poisson": (sm.families.Poisson, lambda rng, mean, n: rng.poisson(mean)),
    "binomial": (sm.families.Binomial, lambda rng, mean, n: rng.binomial(n, mean)),
    "bernoulli": (sm.families.Binomial, lambda rng, mean, n: rng.binomial(1, mean)),
}


def one_state(table, spec):
    spec = spec | {"candidates": [], "states": 1, "prior": "none", "emission": {"always": ["x0"]}}
    return asaem.select(table, spec, search={"threads": 1}).to_dict()


def test_every_family_has_a_case():
    assert set(FAMILY_CASES) == set(FAMILIES)


@pytest.mark.parametrize(("family", "link"), [(name, link) for name in GLMS for link in FAMILIES[name].links])
def test_one_state_is_statsmodels_glm(family, link):
    rng, (kind, draw), their_link = np.random.default_rng(0), GLMS[family], STATSMODELS_LINKS[link]()
    x, offset, trials = rng.uniform(-1, 1, 500), rng.uniform(0, 0.05, 500), rng.integers(1, 9, 500)
    y = draw(rng, their_link.inverse(their_link(0.45) + 0.15 * x + offset), trials).astype(float)
    spec = {"response": "y", "family": family, "link": link, "offset": "o"} | (
        {"trials": "n"} if family == "binomial" else {}
    )
    ours = one_state({"y": y, "x0": x, "o": offset, "n": trials}, spec)
    with warnings.catch_warnings(action="ignore"):
        responses = np.column_stack([y, trials - y]) if family == "binomial" else y
        theirs = sm.GLM(responses, sm.add_constant(x), kind(their_link, check_link=False), offset=offset).fit(tol=1e-13)
    state = ours["parameters"]["emission"][0]
    assert [state["intercept"], state["coefficients"]["x0"]] == pytest.approx(theirs.params, abs=2e-5)
    if not FAMILIES[family].shapes:
        assert ours["log_likelihood"] == pytest.approx(theirs.llf, abs=1e-6)
        errors = np.sqrt(np.diag(np.linalg.inv(-theirs.model.hessian(theirs.params, observed=True))))
        assert [one["standard_error"] for one in ours["estimates"]] == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize("family", TRUE_SHAPES)
def test_one_state_is_the_maximum_of_scipys_likelihood(family):
    table, spec, states = two_regimes(family, n_rows=900)
    table, names = {name: values[states == 1] for name, values in table.items()}, list(TRUE_SHAPES[family])
    ours = one_state(table, spec)

    def deviance(values):
        state = {
            "intercept": values[0],
            "coefficients": {"x0": values[1]},
            **dict(zip(names, np.exp(values[2:]), strict=True)),
        }
        return -oracles.log_densities({"spec": spec, "parameters": {"emission": [state]}}, table).sum()

    best = optimize.minimize(
        deviance, [FAMILY_CASES[family][1][1], SLOPES[1], *np.log(list(TRUE_SHAPES[family].values()))]
    )
    assert ours["log_likelihood"] == pytest.approx(-best.fun, abs=1e-5)
    assert [ours["parameters"]["emission"][0][name] for name in names] == pytest.approx(np.exp(best.x[2:]), rel=2e-3)


def test_one_categorical_state_is_a_multinomial_logit():
    table, spec, _ = two_regimes("categorical")
    theirs = sm.MNLogit(np.unique(table["y"], return_inverse=True)[1], sm.add_constant(table["x0"])).fit(disp=False)
    levels = one_state(table, spec)["parameters"]["emission"][0]["levels"][1:]
    np.testing.assert_allclose(
        [[level["intercept"], level["coefficients"]["x0"]] for level in levels], theirs.params.T, atol=1e-5
    )


@pytest.mark.parametrize("family", FAMILY_CASES)
@pytest.mark.slow
def test_a_search_recovers_what_was_simulated(family):
    table, spec, _ = two_regimes(family, n_rows=8000)
    model = asaem.select(table, spec | {"states": [1, 2]}, search={"threads": 1})
    assert (model.n_states, model.emission_terms, model.transition_terms) == (2, ["x0"], ["x1"])
    for one in model.to_dict()["estimates"]:
        if one["part"] == "transition":
            truth = PUSH if one["name"] == "x1" else (-STAYING, STAYING)[one["state"]]
        elif one["part"] == "emission":
            by_name = {
                "intercept": FAMILY_CASES[family][1][one["state"]],
                "x0": SLOPES[one["state"]],
                **TRUE_SHAPES.get(family, {}),
            }
            truth = by_name[one["name"]] * (0.5 if one["to"] == "c" else 1.0)
        else:
            continue
        assert abs(one["estimate"] - truth) < 4 * one["standard_error"] < 2.5 * max(abs(truth), 0.5), one


@pytest.mark.parametrize(
    "pair",
    [
        ("gaussian", "student_t"),
        ("poisson", "negative_binomial"),
        ("binomial", "beta_binomial"),
        ("gamma", "inverse_gaussian"),
    ],
)
@pytest.mark.parametrize("true", [0, 1])
def test_a_list_of_families_lets_the_search_choose(pair, true):
    table, spec, _ = two_regimes(pair[true], n_rows=2000)
    assert asaem.select(table, true_spec(spec, family=list(pair)), search=QUICK).spec.family == pair[true]


@pytest.mark.slow
def test_intervals_cover_95_percent():
    hits = []
    for seed in range(150):
        table, spec, _ = two_regimes(n_rows=800, seed=seed)
        truths = (
            {"intercept": (0.0, 3.0), "x0": SLOPES, "sd": (0.8, 0.8)},
            {"intercept": (-STAYING, STAYING), "x1": (PUSH, PUSH)},
        )
        estimates = asaem.select(table, true_spec(spec), search={"threads": 1, "epochs": 1}).to_dict()["estimates"][:-2]
        hits.append(
            [
                one["lower"] <= truths[one["part"] == "transition"][one["name"]][one["state"]] <= one["upper"]
                for one in estimates
            ]
        )
    assert 0.93 < np.mean(hits) < 0.97
    assert np.mean(hits, axis=0).min() > 0.89


@pytest.mark.parametrize("family", FAMILY_CASES)
def test_pseudo_residuals_are_standard_normal_under_the_true_model(family):
    rng = np.random.default_rng(7)
    table, spec, _ = two_regimes(family, n_rows=4000)
    document = oracles.random_document(rng, family, 2, TRUE_SHAPES.get(family, {}), trials=spec.get("trials"))
    model = asaem.Model(document)
    table["y"] = model.simulate(table, seed=1)["response"]
    residuals = model.decode(table)["residual"]
    assert stats.kstest(residuals, special.ndtr).pvalue > 0.001
    assert abs(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]) < 0.06
    assert np.array_equal(residuals, model.decode(table)["residual"])
    assert np.array_equal(residuals, model.decode(table, seed=5)["residual"]) == FAMILIES[family].support.is_continuous
