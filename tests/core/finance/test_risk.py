"""The GARCH rivals, the checks of value at risk, and the position scaled by volatility."""

import numpy as np
import pytest
from arch import arch_model
from scipy import optimize, stats

import asaem
from asaem.finance.risk import check_risk
from asaem.finance.trading import hold_positions
from asaem.spec.evaluation import Trading
from tests.support.simulated import vendor_prices

TABLE = {name: values for name, values in vendor_prices(n_peers=2).items() if name in ("Date", "Close", "P0", "P1")}
SPEC = {"response": "Close", "states": 1, "features": [{"kind": "log_return", "columns": "all"}]}
QUICK = {"train": {"rows": 500}, "search": {"threads": 1}}
Y, *X = (100 * np.diff(np.log(TABLE[name])) for name in ("Close", "P0", "P1"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("garch", {}),
        ("gjr_garch", {"o": 1}),
        ("egarch", {"vol": "EGARCH", "o": 1}),
        ("regression_garch", {"x": np.transpose(X), "mean": "LS"}),
    ],
)
def test_the_garch_rivals_forecast_as_arch_does(name, options):
    fit = arch_model(Y, dist="t", **options).fit(last_obs=499, disp="off")
    future = {"x": np.roll(X, -1, axis=1)[:, :, None]} if "x" in options else {}
    ahead, df = fit.forecast(start=498, **future), fit.params["nu"]
    mean, scale = ahead.mean.to_numpy()[:-1, 0], np.sqrt(ahead.variance.to_numpy()[:-1, 0] * (df - 2) / df)
    result = asaem.evaluate(TABLE, SPEC, rivals=[name], regressors=["P0", "P1"], **QUICK)
    assert result.scores[1].log_score == pytest.approx(
        stats.t.logpdf(Y[499:], df, mean, scale).mean() + np.log(100), abs=1e-3
    )
    assert 100 * result.forecasts[f"{name}.q0.01"].to_numpy() == pytest.approx(
        stats.t.ppf(0.01, df, mean, scale), abs=0.03
    )


def test_a_garch_rival_passes_over_gaps():
    gappy = TABLE | {"Close": np.where(np.isin(np.arange(700), [100, 600, 699]), np.nan, TABLE["Close"])}
    whole, partial = (asaem.evaluate(table, SPEC, rivals=["garch"], **QUICK) for table in (TABLE, gappy))
    assert partial.backtest.n_test == 197
    assert partial.forecasts["garch.sd"][:100].to_numpy() == pytest.approx(
        whole.forecasts["garch.sd"][:100].to_numpy(), rel=0.05
    )


def test_the_student_t_regression_is_the_maximum_of_scipys_likelihood():
    def log_densities(p, rows):
        return stats.t.logpdf(Y[rows], np.exp(p[4]), p[0] + p[1:3] @ np.array(X)[:, rows], np.exp(p[3]))

    best = optimize.minimize(lambda p: -log_densities(p, slice(499)).sum(), [0, 0.3, 0.3, 0, 1.5]).x
    found = asaem.evaluate(TABLE, SPEC | {"candidates": "all"}, rivals=["student_t_regression"], **QUICK).scores[1]
    assert found.log_score == pytest.approx(log_densities(best, slice(499, None)).mean() + np.log(100), abs=1e-4)
    assert found.volatility_scaled is None  # the forecast is conditional


def test_kupiecs_and_christoffersens_tests_are_likelihood_ratios():
    hits = np.zeros(200, dtype=bool)
    hits[[3, 4, 5, 50, 51, 90, 120, 121, 150, 199]] = True
    risk = check_risk(0.025, np.where(hits, -3.0, 0.0), np.full(200, -2.0), np.full(200, -2.5))
    by_rate = stats.power_divergence([10, 190], [5, 195], lambda_="log-likelihood")
    by_memory = stats.chi2_contingency([[184, 6], [5, 4]], correction=False, lambda_="log-likelihood")
    assert (risk.hits, risk.kupiec, risk.christoffersen) == pytest.approx((10, by_rate.pvalue, by_memory.pvalue))
    assert risk.conditional_coverage == pytest.approx(stats.chi2.sf(by_rate.statistic + by_memory.statistic, 2))
    assert risk.quantile_loss == pytest.approx((10 * 0.975 + 190 * 0.025 * 2) / 200)
    calm = check_risk(0.01, np.zeros(200), np.full(200, -2.0), np.full(200, 0.5))
    assert (calm.kupiec, calm.christoffersen, calm.shortfall_score) == (
        pytest.approx(stats.chi2.sf(-400 * np.log(0.99), 1)),
        1,
        None,
    )


def test_the_joint_score_is_least_at_the_true_value_at_risk_and_shortfall():
    outcomes, ones = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), np.ones(20_000)
    best = optimize.minimize(
        lambda p: check_risk(0.05, outcomes, p[0] * ones, p[1] * ones).shortfall_score, [-1, -3], method="Nelder-Mead"
    )
    assert best.x == pytest.approx([stats.norm.ppf(0.05), -stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05], abs=0.005)


def test_a_scaled_position_is_what_an_account_would_show():
    result = asaem.evaluate(TABLE, SPEC, rivals=["garch"], trading={"target_volatility": 0.3, "cost": 0.002}, **QUICK)
    rows_a_year, prices = 365.25 * 699 / np.ptp(TABLE["Date"]).astype(int), TABLE["Close"][499:]
    wanted = np.minimum(0.3 / np.sqrt(rows_a_year) / result.forecasts["garch.sd"].to_numpy(), 2)
    wealth, shares, traded = [1000.0], 0.0, []
    for position, price, following in zip(wanted, prices, prices[1:], strict=False):
        traded.append(abs(position - shares * price / wealth[-1]))
        net = wealth[-1] * (1 - 0.002 * traded[-1])
        shares = position * net / price
        wealth.append(net + shares * (following - price))
    returns, found = np.diff(wealth) / wealth[:-1], result.scores[1].volatility_scaled
    assert 0 < (wanted == 2).mean() < 1
    assert (found.capital, found.turnover) == pytest.approx((wealth[-1], np.mean(traded) * rows_a_year))
    assert found.sharpe_ratio == pytest.approx(returns.mean() / returns.std(ddof=1) * np.sqrt(rows_a_year))
    assert found.max_drawdown == pytest.approx((1 - wealth / np.maximum.accumulate(wealth)).max())


def test_ruin_is_final():
    ruined = hold_positions(np.full(3, 2.0), np.log([1.1, 0.4, 3.0]), Trading(), 252)
    assert (ruined.capital, ruined.max_drawdown) == pytest.approx((0, 1), abs=1e-6)


def test_a_regressor_cannot_give_the_response_away():
    with pytest.raises(asaem.InputError, match="regressors: 'Close' holds its own row's response"):
        asaem.evaluate(TABLE, SPEC, regressors=["close"], **QUICK)
