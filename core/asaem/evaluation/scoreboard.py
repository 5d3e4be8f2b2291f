"""From the contenders' forecasts to the table of scores."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats
from asaem.errors import SearchError
from asaem.evaluation.contender import ContenderState
from asaem.evaluation.plan import MODEL, BacktestPlan
from asaem.evaluation.results import Backtest, Comparison, Scores
from asaem.evaluation.scores import coint, diebold_mariano
from asaem.finance.risk import check_risk
from asaem.finance.trading import Money, Performance, hold, trade
from asaem.spec.evaluation import Trading
from asaem.tables.frames import to_frame


class Scoreboard:
    """`states` holds the contenders that finished, the model among them."""

    def __init__(self, plan: BacktestPlan, states: Mapping[str, ContenderState]) -> None:
        if MODEL not in states:
            raise SearchError("The model's own backtest did not finish, so there is nothing to compare.")
        self._plan, self._states = plan, states
        self._outcomes = [own.values[plan.n_train :] for own in plan.responses]
        # A backtest that an earlier release began has the newer columns for only some rows.
        self._columns = {
            name: {key: np.array(values) for key, values in state.columns.items() if len(values) == len(plan.scored)}
            for name, state in states.items()
        }

    def backtest(self) -> Backtest:
        plan = self._plan
        scores = [self._joint_scores(name) if plan.spec.responses else self._scores(name, 0) for name in self._states]
        return Backtest(
            n_train=plan.n_train,
            n_test=int(plan.scored.sum()),
            n_windows=len(plan.windows),
            scores=scores,
            money=self._money(),
        )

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
        if plan.prices is not None:
            columns["price"] = plan.prices[1:]
        for name, own in self._columns.items():
            for place in plan.numeric:
                suffix, scored = plan.spec.suffixes[place], plan.scored_of(place)
                columns[f"{name}.point{suffix}"] = own[f"point{suffix}"]
                columns |= {f"{name}.{key}{suffix}": own[key + suffix] for key in self._bands if key + suffix in own}
                columns |= {
                    f"{name}.{key}{suffix}": np.where(scored, own[key + suffix], np.nan)
                    for key in ("log_density", "crps", "pit")
                    if key + suffix in own
                }
            columns[f"{name}.log_density"] = np.where(plan.scored, own["log_density"], np.nan)
            if (errors := self._path_errors(name)) is not None and plan.prices is not None:
                columns[f"{name}.price"] = plan.prices[1:] + errors
        return to_frame(columns)

    @property
    def _bands(self) -> list[str]:
        tails = [f"{kind}{level:.12g}" for kind in ("q", "es") for level in self._plan.risk_levels]
        return [
            *tails,
            "sd",
            *(f"{end}{share:g}" for share in self._plan.request.intervals for end in ("lower", "upper")),
        ]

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
        suffix, scored, errors = self._plan.spec.suffixes[place], self._plan.scored_of(place), self._errors(name, place)
        own = {
            key.removesuffix(suffix): values[scored]
            for key, values in self._columns[name].items()
            if key.endswith(suffix)
        }
        outcomes, path = self._outcomes[place][scored], self._path_errors(name)
        inside = {
            f"{share:g}": (own[f"lower{share:g}"] <= outcomes) & (outcomes <= own[f"upper{share:g}"])
            for share in self._plan.request.intervals
        }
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
            risk=[
                check_risk(level, outcomes, own[f"q{level:.12g}"], own[f"es{level:.12g}"])
                for level in self._plan.risk_levels
                if f"q{level:.12g}" in own
            ],
            volatility_scaled=self._volatility_scaled(self._columns[name].get("sd")),
        )

    def _volatility_scaled(self, sds: Floats | None) -> Performance | None:
        plan, rules = self._plan, self._plan.request.trading or Trading()
        if plan.prices is None or plan.is_conditional or sds is None:
            return None
        target = plan.first.responses[0].values[plan.first.observed].std()
        if rules.target_volatility is not None:
            target = rules.target_volatility / plan.rows_a_year**0.5
        positions = np.minimum(target / np.maximum(sds, 1e-300), rules.max_leverage)
        return hold(positions, np.diff(np.log(plan.prices)), rules, plan.rows_a_year)

    def _comparison(self, name: str, place: int) -> Comparison:
        our_path, their_path = self._path_errors(MODEL), self._path_errors(name)
        return Comparison(
            log_score=self._test(name, self._plan.spec.suffixes[place], self._plan.scored_of(place)),
            squared_error=diebold_mariano(self._errors(MODEL, place) ** 2, self._errors(name, place) ** 2),
            price_path=None if our_path is None or their_path is None else diebold_mariano(our_path**2, their_path**2),
        )

    def _test(self, name: str, suffix: str, scored: Bools) -> float | None:
        """Of the model's log score against this contender's."""
        return diebold_mariano(*(-self._columns[one][f"log_density{suffix}"][scored] for one in (MODEL, name)))

    def _errors(self, name: str, place: int) -> Floats:
        points = self._columns[name][f"point{self._plan.spec.suffixes[place]}"]
        return np.asarray((points - self._outcomes[place])[self._plan.scored_of(place)])

    def _path_errors(self, name: str) -> Floats | None:
        """The paper's path: the last training price times exp of the summed forecasts."""
        if (prices := self._plan.prices) is None:
            return None
        return np.asarray(prices[0] * np.exp(np.minimum(np.cumsum(self._columns[name]["point"]), 100.0)) - prices[1:])

    def _money(self) -> Money | None:
        if self._plan.prices is None:
            return None
        rules, returns, own = (
            self._plan.request.trading or Trading(),
            np.diff(np.log(self._plan.prices)),
            self._columns[MODEL],
        )
        filtered, n_trades = trade(own["signal"], returns, rules)
        return Money(
            filtered=filtered,
            buy_and_hold=trade(np.ones(len(returns)), returns, rules)[0],
            hindsight=trade(own["hindsight_signal"], returns, rules)[0],
            n_trades=n_trades,
            held=hold(np.ones(len(returns)), returns, rules, self._plan.rows_a_year),
        )
