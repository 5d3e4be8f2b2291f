import dataclasses
import json

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

import asaem
from asaem.evaluation.contender import Contender, ContenderState
from asaem.evaluation.plan import BacktestPlan
from asaem.evaluation.rivals import RIVALS
from asaem.evaluation.scoreboard import Scoreboard, diebold_mariano
from asaem.families import FAMILIES
from asaem.families.base import Law
from asaem.families.mixture import Mixture, Share
from asaem.finance.price_backtest import coint
from asaem.finance.trading import trade
from asaem.spec.evaluation import Evaluation, Trading
from asaem.tables.frames import as_table
from tests.support.simulated import prices, two_regimes

SPEC = {"response": "stock", "candidates": "all", "states": 2, "features": [{"kind": "log_return", "columns": "all"}]}
WITHOUT_COVARIATES = ("prophet", "garch", "gjr_garch", "egarch")
REQUEST = {"spec": SPEC, "train": {"rows": 300}, "search": {"threads": 2, "epochs": 2}}


def backtest(table, sliced=False, **fields):
    plan, states = BacktestPlan(as_table(table), Evaluation.parse(REQUEST | fields)), {}
    for name in plan.contenders:
        contender = Contender(plan, name)
        while not contender.finished:
            contender.run(until=0 if sliced else float("inf"))
            contender = Contender(
                plan, name, ContenderState(**json.loads(json.dumps(dataclasses.asdict(contender.state))))
            )
        states[name] = contender.state
    scoreboard = Scoreboard(plan, states)
    return scoreboard.backtest(), scoreboard.forecasts()


def test_crps_is_the_integral_that_defines_it():
    weights, ones, locations = np.array([[0.8, 0.2]]), np.ones((1, 1)), np.array([[0.0, 3.0]])
    mixture = Mixture(
        [Share(FAMILIES["student_t"], Law(locations, (np.array([0.3, 2.0]), np.array([3.0, 8.0])), ones), weights)]
    )

    def cdf(value):
        return 0.8 * stats.t.cdf(value, 3, 0, 0.3) + 0.2 * stats.t.cdf(value, 8, 3, 2)

    expected = (
        integrate.quad(lambda v: cdf(v) ** 2, -np.inf, 1.5)[0]
        + integrate.quad(lambda v: (1 - cdf(v)) ** 2, 1.5, np.inf)[0]
    )
    assert mixture.crps(np.array([1.5]))[0] == pytest.approx(expected, rel=1e-4)
    counts = np.arange(200)
    below = 0.8 * stats.poisson.cdf(counts, 1) + 0.2 * stats.poisson.cdf(counts, np.exp(3))
    found = Mixture([Share(FAMILIES["poisson"], Law(locations, (), ones), weights)]).crps(np.array([4.0]))
    assert found[0] == pytest.approx(((below - (counts >= 4)) ** 2).sum(), rel=1e-4)


def test_diebold_mariano_is_a_corrected_hac_t_test():
    gains = np.convolve(np.random.default_rng(0).normal(0.1, 1, 127), np.ones(3), "valid")
    statistic = (
        sm.OLS(gains, np.ones(125)).fit(cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": False}).tvalues[0]
    )
    assert diebold_mariano(np.ones(125), 1 + gains) == pytest.approx(
        stats.t.sf(statistic * np.sqrt((114 + 30 / 125) / 125), 124)
    )
    assert diebold_mariano(gains, gains) is None


def test_coint_is_the_far_end_of_rhos_interval():
    errors = np.cumsum(np.random.default_rng(1).standard_normal(80))
    fit = sm.OLS(errors[1:], errors[:-1]).fit()
    assert coint(errors) == pytest.approx(fit.params[0] + 1.96 * fit.bse[0])


def test_trading_holds_between_orders_and_pays_for_each():
    signals, growth = np.array([0, 1, 0, 1, -1, 0, 1.0]), np.array([2, 3, 5, 7, 11, 13, 17.0])
    assert trade(signals, np.log(growth), Trading(cost=0.1, capital=10)) == (
        pytest.approx(10 * 3 * 5 * 7 * 17 * 0.9**3),
        3,
    )


def test_a_split_is_scored_as_the_library_predicts_it():
    table = prices()
    result, forecasts = backtest(table, trading={"signals": ["buy", "sell"], "cost": 0})
    model = asaem.select(table, SPEC, train=REQUEST["train"], search=REQUEST["search"])
    predicted, returns = model.predict(table), np.diff(np.log(table["stock"]))[299:]
    ours, plain, _ = result.scores
    assert (ours.log_score, ours.rmse) == pytest.approx(
        (predicted["log_density"][300:].mean(), np.sqrt(np.mean((predicted["mean"][300:] - returns) ** 2)))
    )
    path = table["stock"][299] * np.exp(np.cumsum(predicted["mean"][300:]))
    assert ours.price_rmse == pytest.approx(np.sqrt(np.mean((path - table["stock"][300:]) ** 2)))
    assert ours.coverage["0.9"] == np.mean(
        (predicted["q0.05"][300:] <= returns) & (returns <= predicted["q0.95"][300:])
    )
    assert result.money.filtered == pytest.approx(1000 * np.exp(returns[predicted["filtered_0"][299:-1] > 0.5].sum()))
    assert result.money.hindsight == pytest.approx(
        1000 * np.exp(returns[model.decode(table)["state"][299:-1] == 0].sum())
    )
    assert result.money.buy_and_hold == pytest.approx(1000 * table["stock"][-1] / table["stock"][299])
    design = sm.add_constant(np.diff(np.log([table["peer"], table["other"]])).T)
    fit = sm.OLS(np.diff(np.log(table["stock"]))[:299], design[:299]).fit()
    assert plain.log_score == pytest.approx(
        stats.norm.logpdf(returns, fit.predict(design[299:]), np.sqrt(fit.scale)).mean()
    )
    losses = [-forecasts[f"{name}.log_density"].to_numpy() for name in ("model", "least_squares")]
    assert plain.diebold_mariano.log_score == diebold_mariano(*losses) < 0.5


@pytest.mark.parametrize(
    ("update", "rivals"),
    [
        ("search", []),
        ("refit", [*(name for name, rival in RIVALS.items() if rival.module == "scipy"), "full_nhhmm"]),
        pytest.param(
            "refit", [name for name, rival in RIVALS.items() if rival.module != "scipy"], marks=pytest.mark.slow
        ),
    ],
)
@pytest.mark.slow
def test_no_contender_sees_the_future(update, rivals):
    table = prices(340)
    changed = table | {"stock": table["stock"] * np.where(np.arange(340) >= 329, 1.3, 1.0)}
    fields = {"walk_forward": {"every": 20, "update": update}, "rivals": rivals}
    (result, before), (_, after) = backtest(table, **fields), backtest(changed, sliced=True, **fields)
    assert [one.name for one in result.scores] == ["model", *rivals]
    assert result.n_windows == 2
    for name in before.columns:
        if name.endswith((".point", "upper0.9")):
            assert after[name][:30].to_numpy() == pytest.approx(before[name][:30].to_numpy(), abs=1e-9), name
    by_name = {one.name: one for one in result.scores}
    assert all(
        one.rmse == pytest.approx(by_name["model"].rmse, rel=0.15)
        for one in result.scores
        if one.name not in WITHOUT_COVARIATES
    )
    fixed = backtest(table, rivals=[])[1]["model.point"]
    assert (before["model.point"][:20].equals(fixed[:20]), before["model.point"][20:].equals(fixed[20:])) == (
        True,
        False,
    )


def test_a_candidate_that_starts_late_stays_out_of_every_window():
    table, fields = prices(), {"walk_forward": {"every": 50, "update": "search"}}
    late = table | {"late": np.where(np.arange(400) < 320, np.nan, table["peer"][::-1])}
    assert backtest(late, **fields)[0] == backtest(table, **fields)[0]


def test_counts_are_scored_without_regression_rivals():
    table, spec, _ = two_regimes("binomial", n_rows=400)
    result, _ = backtest(table, spec=spec | {"states": 2})
    assert ([one.name for one in result.scores], result.money) == (["model"], None)
    assert result.scores[0].coverage["0.9"] > 0.85


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"train": {}}, "later rows are left to test on"),
        ({"train": {"rows": 400}}, "fewer than 2 rows"),
        ({"price": "peer"}, "not the log return of 'peer'"),
        ({"trading": {"signals": ["buy"]}}, "one for each state"),
        ({"rivals": ["prophet"]}, r"needs absent_library, which is not installed.*pip install \".\[baselines\]\""),
    ],
)
def test_refusals(fields, message, monkeypatch):
    monkeypatch.setitem(RIVALS, "prophet", RIVALS["prophet"]._replace(module="absent_library"))
    with pytest.raises(asaem.InputError, match=message):
        backtest(prices(), **fields)
