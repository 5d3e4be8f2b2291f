"""Turns the contenders' forecasts into a backtest's scores, table of forecasts and notes."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl
from scipy import special

from asaem.arrays import Bools, Floats
from asaem.evaluation.contender import ContenderState
from asaem.evaluation.plan import MODEL, BacktestPlan
from asaem.evaluation.results import Backtest, Comparison, Scores
from asaem.finance.price_backtest import coint
from asaem.finance.risk import check_tails
from asaem.tables import to_frame

_OF_THE_OUTCOME = ("log_density", "crps", "pit")  # these columns are empty on rows that are not scored


class Scoreboard:
    """`endings` has each contender's final state, or the reason why a rival has none."""

    def __init__(self, plan: BacktestPlan, endings: Mapping[str, ContenderState | str]) -> None:
        self._plan, self._prices, self.notes = plan, plan.price_backtest, list(plan.notes)
        for name, end in endings.items():
            self.notes += [f"The rival {name!r} was left out: {end}"] if isinstance(end, str) else end.notes
        self._states = {name: end for name, end in endings.items() if not isinstance(end, str)}
        self.model = self._states[MODEL].model
        self._outcomes = [own.values[plan.n_train :] for own in plan.responses]
        self._supports = [family.support for family in plan.spec.family_choices[0]]
        # A backtest that an earlier release began has the newer columns for only some rows.
        self._columns = {
            name: {key: np.array(values) for key, values in state.columns.items() if len(values) == len(plan.scored)}
            for name, state in self._states.items()
        }

    def backtest(self) -> Backtest:
        plan = self._plan
        scores = [self._joint_scores(name) if plan.spec.responses else self._scores(name, 0) for name in self._states]
        n_test, money = int(plan.scored.sum()), self._prices and self._prices.money(self._columns[MODEL])
        return Backtest(n_train=plan.n_train, n_test=n_test, n_windows=len(plan.windows), scores=scores, money=money)

    def forecasts(self) -> pl.DataFrame:
        """One row for each test row."""
        plan = self._plan
        columns: dict[str, object] = {"row": np.arange(plan.n_train, plan.raw.n_rows) + 1}
        if plan.spec.order is not None:
            columns["at"] = plan.raw.series(plan.spec.order)[plan.n_train :]
        for place in plan.numeric:
            observed = plan.responses[place].observed[plan.n_train :]
            columns[f"response{plan.spec.suffixes[place]}"] = np.where(observed, self._outcomes[place], np.nan)
        columns["state"] = self._columns[MODEL]["state"].astype(int)
        if self._prices:
            columns["price"] = self._prices.prices[1:]
        bands = [f"{kind}{level:.12g}" for kind in ("q", "es") for level in plan.risk_levels] + ["sd"]
        bands += [f"{end}{share:g}" for share in plan.request.intervals for end in ("lower", "upper")]
        for name, own in self._columns.items():
            for place in plan.numeric:
                suffix, scored = plan.spec.suffixes[place], plan.scored_of(place)
                for key in ("point", *bands, *_OF_THE_OUTCOME):
                    if (values := own.get(key + suffix)) is not None:
                        is_masked = key in _OF_THE_OUTCOME
                        columns[f"{name}.{key}{suffix}"] = np.where(scored, values, np.nan) if is_masked else values
            columns[f"{name}.log_density"] = np.where(plan.scored, own["log_density"], np.nan)
            if self._prices:
                columns[f"{name}.price"] = self._prices.prices[1:] + self._prices.path_errors(own["point"])
        return to_frame(columns)

    def _joint_scores(self, name: str) -> Scores:
        plan = self._plan
        own = {plan.spec.response_names[place]: self._scores(name, place) for place in plan.numeric}
        means = {key: np.mean([getattr(one, key) for one in own.values()]) for key in ("rmse", "mae", "crps")}
        shares = (f"{share:g}" for share in plan.request.intervals)
        by_log_score = Comparison(log_score=self._test(name, "", plan.scored), squared_error=None, price_path=None)
        return Scores(
            name=name,
            description=self._states[name].description,
            log_score=self._columns[name]["log_density"][plan.scored].mean(),
            coverage={share: np.mean([one.coverage[share] for one in own.values()]) for share in shares},
            price_rmse=None,
            coint=None,
            diebold_mariano=None if name == MODEL else by_log_score,
            responses=own,
            **means,
        )

    def _scores(self, name: str, place: int) -> Scores:
        plan, columns, errors = self._plan, self._columns[name], self._errors(name, place)
        suffix, scored = plan.spec.suffixes[place], plan.scored_of(place)
        own = {key.removesuffix(suffix): values[scored] for key, values in columns.items() if key.endswith(suffix)}
        outcomes, shares = self._outcomes[place][scored], [f"{share:g}" for share in plan.request.intervals]
        inside = {
            share: self._is_inside(place, outcomes, own[f"lower{share}"], own[f"upper{share}"]) for share in shares
        }
        prices, can_trade = self._prices, "sd" in columns and not plan.is_conditional
        path = prices.path_errors(columns["point"]) if prices else None
        return Scores(
            name=name,
            description=self._states[name].description,
            rmse=np.sqrt(np.mean(errors**2)),
            mae=np.abs(errors).mean(),
            log_score=own["log_density"].mean(),
            crps=own["crps"].mean(),
            coverage={share: hits.mean() for share, hits in inside.items()},
            price_rmse=None if path is None else np.sqrt(np.mean(path**2)),
            coint=None if path is None else coint(path),
            diebold_mariano=None if name == MODEL else self._comparison(name, place),
            risk=check_tails(plan.risk_levels, outcomes, own),
            volatility_scaled=prices.volatility_scaled(columns["sd"]) if prices and can_trade else None,
        )

    def _comparison(self, name: str, place: int) -> Comparison:
        pair, prices = (MODEL, name), self._prices
        paths = [prices.path_errors(self._columns[one]["point"]) ** 2 for one in pair] if prices else []
        return Comparison(
            log_score=self._test(name, self._plan.spec.suffixes[place], self._plan.scored_of(place)),
            squared_error=diebold_mariano(*(self._errors(one, place) ** 2 for one in pair)),
            price_path=diebold_mariano(*paths) if paths else None,
        )

    def _test(self, name: str, suffix: str, scored: Bools) -> float | None:
        """Tests the model's log score against this contender's."""
        return diebold_mariano(*(-self._columns[one][f"log_density{suffix}"][scored] for one in (MODEL, name)))

    def _errors(self, name: str, place: int) -> Floats:
        points = self._columns[name][f"point{self._plan.spec.suffixes[place]}"]
        outcomes = self._supports[place].nearest(self._outcomes[place], points)
        return np.asarray((points - outcomes)[self._plan.scored_of(place)])

    def _is_inside(self, place: int, outcomes: Floats, lower: Floats, upper: Floats) -> Bools:
        outcomes = self._supports[place].nearest(outcomes, (lower + upper) / 2)
        return (lower <= outcomes) & (outcomes <= upper)


def diebold_mariano(ours: Floats, theirs: Floats) -> float | None:
    """The p-value for "our losses are no smaller".

    The variance is Newey and West's with n^(1/3) lags; the correction for small samples and the t distribution
    are those of Harvey, Leybourne and Newbold.
    """
    gains, n = theirs - ours, len(ours)
    centred, n_lags = gains - gains.mean(), min(round(n ** (1 / 3)), n - 2)
    products = [float(centred[lag:] @ centred[: n - lag]) for lag in range(n_lags + 1)]
    variance = (products[0] + 2 * sum((1 - lag / (n_lags + 1)) * products[lag] for lag in range(1, n_lags + 1))) / n**2
    if not math.sqrt(max(variance, 0.0)) > 1e-12 * float(np.abs(ours).mean()):
        return None
    horizon = n_lags + 1
    correction = math.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    return float(special.stdtr(n - 1, -correction * gains.mean() / math.sqrt(variance)))
