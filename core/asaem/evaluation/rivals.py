"""The rivals that are not hidden Markov models. Each fits the first rows, and forecasts the rest one step ahead."""

import functools
import itertools
import logging
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.errors import SearchError
from asaem.finance.garch import GARCH_MODELS, Garch
from asaem.hmm.coupling import Coupling

_OPTIMISERS = ("lbfgs", "powell")  # of statsmodels


class RivalData(NamedTuple):
    """One response's rows, standardised by the training rows."""

    covariates: Floats  # (rows, columns)
    responses: Floats  # NaN where missing
    days: Floats
    n_train: int

    def training(self) -> tuple[Floats, Floats]:
        rows = np.flatnonzero(~np.isnan(self.responses[: self.n_train]))
        return self.covariates[rows], self.responses[rows]


class RivalForecast(NamedTuple):
    """The distribution of each row after training: normal, or Student's t if it has `df`."""

    location: Floats
    scale: Floats | float
    description: str
    df: float | None = None
    was_restarted: bool = False  # its first fit did not converge


class Rival(NamedTuple):
    forecast: Callable[[RivalData], RivalForecast]
    module: str = "scipy"
    is_time_series: bool = False

    def __call__(self, data: RivalData) -> RivalForecast:
        """Raises `SearchError` where a score would only show that the fit had failed."""
        with warnings.catch_warnings(action="ignore"):
            forecast = self.forecast(data)
        if not (np.isfinite(forecast.location + forecast.scale).all() and np.all(forecast.scale > 0)):
            raise SearchError("its fit did not converge: some forecasts are not finite, or have no spread.")
        return forecast


def _with_intercept(covariates: Floats) -> Floats:
    return np.column_stack([np.ones(len(covariates)), covariates])


def _ordinary(data: RivalData) -> tuple[Floats, Floats]:
    """Least-squares coefficients, and the training residuals."""
    covariates, responses = data.training()
    coefficients = np.linalg.lstsq(_with_intercept(covariates), responses)[0].astype(float)
    return coefficients, responses - _with_intercept(covariates) @ coefficients


def copula_log_density(datasets: Sequence[RivalData], scores: Floats, observed: Bools) -> Floats:
    """Returns the log density of a Gaussian copula at the outcomes' normal scores, which are (rows, responses).

    The correlations are those of the least-squares residuals, so for that rival it is the multivariate regression.
    """
    residuals = np.zeros((len(datasets), datasets[0].n_train))
    for own, data in zip(residuals, datasets, strict=True):
        own[~np.isnan(data.responses[: data.n_train])] = _ordinary(data)[1]
    residuals /= np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-300
    correlations = (1 - 1e-9) * residuals @ residuals.T
    np.fill_diagonal(correlations, 1.0)
    coupling = Coupling(list(range(len(datasets))), correlations[None], np.array([np.inf]), is_shared=False)
    apart = -0.5 * (scores**2 + np.log(2 * np.pi)).sum(axis=1, where=observed)
    return np.asarray(coupling.log_densities(scores[None], observed)[:, 0] - apart)


def _least_squares(data: RivalData) -> RivalForecast:
    coefficients, residuals = _ordinary(data)
    sd = np.sqrt((residuals**2).sum() / max(len(residuals) - len(coefficients), 1))
    location = _with_intercept(data.covariates[data.n_train :]) @ coefficients
    return RivalForecast(location, sd, "least squares on all candidates, with normal errors")


def _least_squares_t(data: RivalData) -> RivalForecast:
    from scipy import stats  # slow to import

    residuals = _ordinary(data)[1]
    df, _, scale = stats.t.fit(residuals, floc=0)
    if not 2.05 <= df <= 1e4:  # as for our own family, so that it has a variance
        df, _, scale = stats.t.fit(residuals, floc=0, fdf=min(max(df, 2.05), 1e4))
    description = f"least squares, with Student-t errors fitted to its residuals ({df:.1f} degrees of freedom)"
    return RivalForecast(_least_squares(data).location, scale, description, df)


def _student_t_regression(data: RivalData) -> RivalForecast:
    """Fits by EM. Each round reweights the least squares, and then maximises over the degrees of freedom."""
    from scipy import optimize, special  # slow to import

    (covariates, responses), (coefficients, residuals) = data.training(), _ordinary(data)
    design, variance, df = _with_intercept(covariates), residuals.var(), 5.0

    def deviance(log_df: float) -> float:
        df = np.exp(log_df)
        misfit = np.log1p(residuals**2 / (variance * df)).mean()
        return float(2 * special.betaln(0.5, df / 2) + log_df + (df + 1) * misfit)

    for _ in range(500):
        roots, earlier = np.sqrt((df + 1) / (df + residuals**2 / variance)), variance
        coefficients = np.linalg.lstsq(design * roots[:, None], responses * roots)[0]
        residuals = responses - design @ coefficients
        variance = ((roots * residuals) ** 2).sum() / (roots**2).sum()
        df = float(np.exp(optimize.minimize_scalar(deviance, bounds=(math.log(2.05), math.log(1e4))).x))
        if abs(variance / earlier - 1) < 1e-7:
            break
    location = _with_intercept(data.covariates[data.n_train :]) @ coefficients
    description = f"a Student-t regression by maximum likelihood ({df:.1f} degrees of freedom)"
    return RivalForecast(location, np.sqrt(variance), description, df)


def _garch(model: Garch, data: RivalData) -> RivalForecast:
    location, scale, df, was_restarted = model.forecast(data.covariates, data.responses, data.n_train)
    description = f"arch's {model.description}, with Student-t errors ({df:.1f} degrees of freedom)"
    return RivalForecast(location, scale, description, df, was_restarted)


def _from_regressor(data: RivalData, regressor: Any, n_parameters: float, description: str) -> RivalForecast:
    covariates, responses = data.training()
    variance = ((responses - regressor.predict(covariates)) ** 2).sum() / max(len(responses) - n_parameters - 1, 1)
    return RivalForecast(regressor.predict(data.covariates[data.n_train :]), np.sqrt(variance), description)


def _lasso(data: RivalData) -> RivalForecast:
    from sklearn.linear_model import LassoLarsIC

    lasso = LassoLarsIC(criterion="aic").fit(*data.training())
    n_kept = int(np.count_nonzero(lasso.coef_))
    return _from_regressor(data, lasso, n_kept, f"scikit-learn's lasso, tuned by AIC ({n_kept} columns kept)")


def _ridge(data: RivalData) -> RivalForecast:
    from sklearn.linear_model import Ridge

    covariates, responses = data.training()
    squares = np.linalg.svd(covariates - covariates.mean(axis=0), compute_uv=False) ** 2
    fits = []
    for penalty in len(responses) * np.logspace(-5, 2, 57):
        ridge, df = Ridge(alpha=penalty).fit(covariates, responses), float((squares / (squares + penalty)).sum())
        aic = len(responses) * np.log(((responses - ridge.predict(covariates)) ** 2).mean()) + 2 * df
        fits.append((aic, df, ridge))
    _, df, ridge = min(fits, key=lambda fit: fit[0])
    return _from_regressor(data, ridge, df, f"scikit-learn's ridge, tuned by AIC ({df:.1f} effective parameters)")


def _from_state_space(data: RivalData, training: Any, whole: Any, start: Floats, description: str) -> RivalForecast:
    """The Kalman filter over all rows, with the parameters fitted in training."""
    for method in _OPTIMISERS:
        fit = training.fit(start, method=method, maxiter=500, disp=False, cov_type="none")
        if fit.mle_retvals["converged"] and np.isfinite(fit.llf):
            prediction = whole.filter(fit.params).get_prediction(start=data.n_train)
            sds = np.sqrt(prediction.var_pred_mean)
            return RivalForecast(prediction.predicted_mean, sds, description, None, method != _OPTIMISERS[0])
        start = fit.params if np.isfinite(fit.llf) else start
    raise SearchError(f"its fit did not converge with any of {len(_OPTIMISERS)} optimisers.")


def _sarimax(data: RivalData) -> RivalForecast:
    """The orders are chosen on the least-squares residuals, and the winner is then fitted jointly."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    coefficients, design, n_train = _ordinary(data)[0], _with_intercept(data.covariates), data.n_train
    residuals = (data.responses - design @ coefficients)[:n_train]
    trials = [SARIMAX(residuals, order=(p, 0, q)).fit(disp=False) for p, q in itertools.product(range(3), repeat=2)]
    best = min(trials, key=lambda trial: np.nan_to_num(trial.aicc, nan=np.inf))
    order, start = best.model.order, np.concatenate([coefficients, best.params])
    training = SARIMAX(data.responses[:n_train], design[:n_train], order=order)
    description = f"statsmodels' SARIMAX{order} with all candidates, its orders chosen by AICc"
    return _from_state_space(data, training, SARIMAX(data.responses, design, order=order), start, description)


def _structural(data: RivalData) -> RivalForecast:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    def model(rows: slice) -> Any:
        covariates = data.covariates[rows] if data.covariates.size else None
        return UnobservedComponents(data.responses[rows], level="local level", exog=covariates)

    coefficients, residuals = _ordinary(data)
    start = np.concatenate([residuals.var() * np.array([1.0, 1e-4]), coefficients[1:]])
    description = "statsmodels' local level with all candidates as regressors, by maximum likelihood"
    return _from_state_space(data, model(slice(data.n_train)), model(slice(None)), start, description)


def _prophet(data: RivalData) -> RivalForecast:
    for chatty in ("cmdstanpy", "prophet", "prophet.plot"):
        logging.getLogger(chatty).disabled = True
    import pandas
    from prophet import Prophet

    rows = pandas.DataFrame({"ds": pandas.to_datetime(data.days, unit="D"), "y": data.responses})
    prophet = Prophet(uncertainty_samples=0).fit(rows[: data.n_train])
    location = prophet.predict(rows[data.n_train :][["ds"]])["yhat"].to_numpy()
    sd = float(np.ravel(prophet.params["sigma_obs"])[0] * prophet.y_scale)
    return RivalForecast(location, sd, "Prophet with its defaults and, as in the paper, no covariates")


RIVALS = {
    "least_squares": Rival(_least_squares),
    "least_squares_t": Rival(_least_squares_t),
    "lasso": Rival(_lasso, "sklearn"),
    "ridge": Rival(_ridge, "sklearn"),
    "sarimax": Rival(_sarimax, "statsmodels", is_time_series=True),
    "structural": Rival(_structural, "statsmodels", is_time_series=True),
    "prophet": Rival(_prophet, "prophet", is_time_series=True),
    "student_t_regression": Rival(_student_t_regression),
    **{name: Rival(functools.partial(_garch, one), "arch", is_time_series=True) for name, one in GARCH_MODELS.items()},
}
