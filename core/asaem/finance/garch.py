"""GARCH models with Student-t errors, fitted by the package arch. They are rivals in a backtest."""

from typing import Any, NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints


class Garch(NamedTuple):
    description: str
    volatility: dict[str, Any]  # options of arch_model
    is_regression: bool = False

    def forecast(self, covariates: Floats, responses: Floats, n_train: int) -> tuple[Floats, Floats, float]:
        """Returns the location and scale of each row after training, and the degrees of freedom.

        arch takes no gaps, so it sees only the rows that have a response. The others get the next one's variance.
        """
        from arch import arch_model

        def model(values: Floats, regressors: Floats) -> Any:
            mean = {"x": regressors, "mean": "LS"} if regressors.size else {}
            return arch_model(values, dist="t", rescale=False, **mean, **self.volatility)

        seen = ~np.isnan(responses)
        training = np.flatnonzero(seen[:n_train])
        has_regressors = self.is_regression and covariates.size
        covariates = covariates[:, _independent_columns(covariates[training])] if has_regressors else covariates[:, :0]
        parameters = model(responses[training], covariates[training]).fit(disp="off", show_warning=False).params
        rows = np.append(np.flatnonzero(seen), 0)  # one more, for the variance after the last
        sds = model(np.nan_to_num(responses[rows]), covariates[rows]).fix(parameters).conditional_volatility
        design = np.column_stack([np.ones(len(seen) - n_train), covariates[n_train:]])
        df = float(parameters["nu"])
        scale = sds[(np.cumsum(seen) - seen)[n_train:]] * np.sqrt((df - 2) / df)
        return design @ parameters.to_numpy()[: design.shape[1]], scale, df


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
