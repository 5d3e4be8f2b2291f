"""The part of a backtest that needs prices: forecast price paths, and trading on the forecasts."""

import math
from collections.abc import Mapping

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.data.responses import Responses
from asaem.data.training import TrainingSet
from asaem.errors import field_error
from asaem.finance.trading import Money, Performance, hold_positions, trade
from asaem.spec import Evaluation, Trading
from asaem.tables import Table
from asaem.terms import feature_steps

_TRADING_DAYS = 252.0


class PriceBacktest:
    """`prices` run from the last training row on, with gaps filled by the last known price."""

    def __init__(self, prices: Floats, rules: Trading, training: TrainingSet, table: Table) -> None:
        self.prices, self._rules, self._returns = prices, rules, np.diff(np.log(prices))
        order = training.spec.order
        n_days = float(np.ptp(table.keys(order))) if order is not None and table.is_time(order) else 0.0
        self._rows_a_year = 365.25 * (table.n_rows - 1) / n_days if n_days else _TRADING_DAYS
        self._target_sd = training.responses[0].values[training.observed].std()
        if rules.target_volatility is not None:
            self._target_sd = rules.target_volatility / self._rows_a_year**0.5

    def path_errors(self, forecasts: Floats) -> Floats:
        """The errors of the paper's price path: the last training price times exp of the summed forecasts."""
        return np.asarray(self.prices[0] * np.exp(np.minimum(np.cumsum(forecasts), 100.0)) - self.prices[1:])

    def volatility_scaled(self, sds: Floats) -> Performance:
        positions = np.minimum(self._target_sd / np.maximum(sds, 1e-300), self._rules.max_leverage)
        return hold_positions(positions, self._returns, self._rules, self._rows_a_year)

    def money(self, columns: Mapping[str, Floats]) -> Money:
        """`columns` are the model's forecasts, among them its signals."""
        returns, rules, always = self._returns, self._rules, np.ones(len(self._returns))
        filtered, n_trades = trade(columns["signal"], returns, rules)
        return Money(
            filtered=filtered,
            buy_and_hold=trade(always, returns, rules)[0],
            hindsight=trade(columns["hindsight_signal"], returns, rules)[0],
            n_trades=n_trades,
            held=hold_positions(always, returns, rules, self._rows_a_year),
        )


def price_backtest(
    request: Evaluation, training: TrainingSet, table: Table, opens: Bools, returns: Responses
) -> PriceBacktest | None:
    """Finds and checks the column of prices. All but `training` cover both the training and the test rows."""
    spec, n_train, is_asked_for = training.spec, training.table.n_rows, request.trading or request.price
    if spec.responses and is_asked_for:
        raise field_error("price", "trading is for one response, and the spec has `responses`.")
    steps = feature_steps.needed_steps(spec.features, [spec.response])
    name = steps[0].columns[0] if [(step.kind, step.lag or 1) for step in steps] == [("log_return", 1)] else None
    name = table.resolve(request.price, "price") if request.price else name
    if name is None or opens.sum() > 1:
        if is_asked_for:
            raise field_error("price", "trading needs one sequence, and its column of prices.")
        return None
    prices = table.numbers(name)
    if (prices <= 0).any():
        raise table.problem(name, int((prices <= 0).argmax()), "a price must be positive.")
    known = np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(len(prices))))
    if np.isnan(prices[known[n_train - 1]]):
        raise field_error("price", f"{name!r} has no value in the training rows.", name)
    implied, seen = np.diff(np.log(prices)), returns.observed[1:] & ~np.isnan(np.diff(prices))
    if seen.any() and np.median(np.abs(implied - returns.values[1:])[seen]) > 0.2 * implied[seen].std():
        raise field_error("price", f"the response is not the log return of {name!r}.", name)
    return PriceBacktest(prices[known[n_train - 1 :]], request.trading or Trading(), training, table)


def coint(errors: Floats) -> float | None:
    """The paper's COINT: the far end of the 95% interval of rho in error[t] = rho error[t - 1] + noise."""
    earlier, later = errors[:-1], errors[1:]
    if len(later) < 2 or not earlier.any():
        return None
    rho = float(earlier @ later / (earlier @ earlier))
    return abs(rho) + 1.96 * math.sqrt(((later - rho * earlier) ** 2).sum() / (len(later) - 1) / (earlier @ earlier))
