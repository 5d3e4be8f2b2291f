"""GARCH models with Student-t errors, fitted by the package arch. They are rivals in a backtest."""

import math
from typing import Any, NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.errors import SearchError

# Where arch's own start fails, these follow: how much of a shock enters the variance, and how long it lasts.
_RESTARTS = ((0.1, 0.97), (0.05, 0.99), (0.2, 0.9), (0.1, 0.5), (0.02, 0.8))
_MOST_LOG_GROWTH = math.log(100.0)


class GarchForecast(NamedTuple):
    """For each row after training."""

    location: Floats
    scale: Floats
    df: float
    was_restarted: bool


class Garch(NamedTuple):
    description: str
    volatility: dict[str, Any]  # options of arch_model
    is_regression: bool = False

    def forecast(self, covariates: Floats, responses: Floats, n_train: int) -> GarchForecast:
        """Raises `SearchError` if no fit converges, or its variance runs away.

        arch takes no gaps, so it sees only the rows that have a response. The others get the next one's variance.
        """
        from arch import arch_model

        seen = ~np.isnan(responses)
        training = np.flatnonzero(seen[:n_train])
        has_regressors = self.is_regression and covariates.size
        covariates = covariates[:, _independent_columns(covariates[training])] if has_regressors else covariates[:, :0]
        mean = {"x": covariates[training], "mean": "LS"} if covariates.size else {}
        model = arch_model(responses[training], dist="t", rescale=False, **mean, **self.volatility)
        design = np.column_stack([np.ones(len(seen)), covariates])
        parameters, was_restarted = self._fit(model, design[training], responses[training])
        location, df = design @ parameters[: design.shape[1]], float(parameters[-1])
        residuals = np.append((responses - location)[seen], 0.0)  # one more, for the variance after the last
        variances = _variances(model.volatility, parameters[design.shape[1] : -1], residuals, len(training))
        growth = np.cumsum(self._log_growth(parameters, residuals / np.sqrt(variances))[len(training) - 1 : -2])
        if (growth - np.minimum.accumulate(growth)).max(initial=0) > _MOST_LOG_GROWTH:
            raise SearchError("its fit is unstable: its variance runs away on the rows after training.")
        scale = np.sqrt(variances[(np.cumsum(seen) - seen)[n_train:]] * (df - 2) / df)
        return GarchForecast(location[n_train:], scale, df, was_restarted)

    def _fit(self, model: Any, design: Floats, responses: Floats) -> tuple[Floats, bool]:
        from scipy import stats  # slow to import

        coefficients = np.linalg.lstsq(design, responses)[0]
        residuals = responses - design @ coefficients
        # The optimiser can also report success far below a constant variance, which every such model includes.
        least = max(
            stats.t.logpdf(residuals, df, scale=residuals.std() * math.sqrt(1 - 2 / df)).sum() for df in (5, 30)
        )

        def fitted(start: Floats | None) -> Any:
            fit = model.fit(disp="off", show_warning=False, starting_values=start, options={"maxiter": 500})
            is_stable = self._log_growth(fit.params.to_numpy(), fit.std_resid).mean() < 0
            return fit if not fit.convergence_flag and fit.loglikelihood > least - 2 and is_stable else None

        if fit := fitted(None):
            return fit.params.to_numpy(), False
        starts = (np.concatenate([coefficients, self._start(residuals.var(), *own), [8.0]]) for own in _RESTARTS)
        if not (fits := list(filter(None, map(fitted, starts)))):
            raise SearchError(f"its fit did not converge to a stable model from any of {len(_RESTARTS) + 1} starts.")
        return max(fits, key=lambda fit: fit.loglikelihood).params.to_numpy(), True

    @property
    def _is_exponential(self) -> bool:
        return self.volatility.get("vol") == "EGARCH"

    def _start(self, variance: float, reaction: float, persistence: float) -> list[float]:
        asymmetry = [0.0] * self.volatility.get("o", 0)
        if self._is_exponential:
            return [(1 - persistence) * math.log(variance), reaction, *asymmetry, persistence]
        return [(1 - persistence) * variance, reaction, *asymmetry, persistence - reaction]

    def _log_growth(self, parameters: Floats, shocks: Floats) -> Floats:
        """Of an error in the variance, on each row. Only an EGARCH can fail to forget one, and it then runs away."""
        if not self._is_exponential:
            return np.full(len(shocks), -1.0)
        reaction, asymmetry, persistence = parameters[-4:-1]
        return np.asarray(np.log(np.abs(persistence - (reaction * np.abs(shocks) + asymmetry * shocks) / 2)))


def _variances(process: Any, parameters: Floats, residuals: Floats, n_train: int) -> Floats:
    """arch's `fix` would take the first variance and the bounds on all of them from later rows too."""
    training = residuals[:n_train]
    bounds = np.tile([1e-8 * training.var(), 1e8 * training.var()], (len(residuals), 1))
    variances = np.zeros(len(residuals))
    process.compute_variance(parameters, residuals, variances, process.backcast(training), bounds)
    return variances


def _independent_columns(covariates: Floats) -> Ints:
    from scipy import linalg

    _, triangle, order = linalg.qr(covariates - covariates.mean(axis=0), mode="economic", pivoting=True)
    return np.sort(order[np.abs(triangle.diagonal()) > 1e-3 * abs(triangle[0, 0])])


GARCH_MODELS = {
    "garch": Garch("GARCH(1,1) around a constant", {}),
    "gjr_garch": Garch("GJR-GARCH(1,1,1) around a constant", {"o": 1}),
    "egarch": Garch("EGARCH(1,1,1) around a constant", {"vol": "EGARCH", "o": 1}),
    "regression_garch": Garch("regression with GARCH(1,1) errors", {}, is_regression=True),
}
