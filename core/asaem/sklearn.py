"""A scikit-learn estimator. It needs that package: pip install "asaem[sklearn]"."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from asaem.api import select
from asaem.arrays import Floats
from asaem.errors import InputError
from asaem.model.result import Result
from asaem.spec import CriterionName

__all__ = ["RegimeRegressor"]

_NUMBERS = {"dtype": float, "ensure_all_finite": "allow-nan"}


class RegimeRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Searches the columns of `X` for the best regime model of `y`, which becomes `model_`.

    Rows are in time order, and new ones follow the training rows. A row's answer uses no later row, and not its own
    `y`. `spec` and `search` hold further fields of `asaem.select`'s.
    """

    def __init__(
        self,
        states: int | Sequence[int] = (1, 2, 3),
        family: str | Sequence[str] = "gaussian",
        criterion: CriterionName = "bic",
        average: int = 1,
        spec: Mapping[str, Any] | None = None,
        search: Mapping[str, Any] | None = None,
    ) -> None:
        self.states = states
        self.family = family
        self.criterion = criterion
        self.average = average
        self.spec = spec
        self.search = search

    def fit(self, X: Any, y: Any) -> Self:  # noqa: N803
        if y is None:
            raise InputError("RegimeRegressor requires y to be passed, but the target y is None.")
        if given := sorted({"response", "responses", "states", "family"}.intersection(self.spec or {})):
            raise InputError(
                f"spec.{given[0]}: the response is y, and `states` and `family` are arguments of their own."
            )
        if "categorical" in np.atleast_1d(self.family):
            raise InputError("family: a categorical response has no mean to predict. Use asaem.select.")
        spec = {"candidates": "all", "missing_covariates": "mean", **(self.spec or {})}
        rows = self._rows(X, y, reset=True)
        spec |= {"response": self._response, "states": np.asarray(self.states).tolist(), "family": self.family}
        self.model_ = select(
            rows, spec, criterion=self.criterion, average=self.average, search=self.search, progress=False
        )
        return self

    def predict(self, X: Any, y: Any = None) -> Floats:  # noqa: N803
        """Each row's mean. With `y` it is one step ahead, from the rows before; without, no response is seen."""
        return self._ahead(X, y)["mean"]

    def predict_states(self, X: Any, y: Any = None) -> Floats:  # noqa: N803
        """(rows, states): their probabilities before each row's `y` is seen."""
        result = self._ahead(X, y)
        return np.column_stack([result[f"predicted_{state}"] for state in range(self.model_.n_states)])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:  # noqa: N803
        """The mean log density one step ahead. Unlike R², it rewards knowing the spread, where regimes often show."""
        densities = np.ma.masked_invalid(self._ahead(X, y)["log_density"])
        if not densities.count():
            raise InputError("y has no value to score.")
        return float(np.ma.average(densities, weights=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", [f"x{index}" for index in range(self.n_features_in_)]))

    @property
    def _response(self) -> str:
        name, taken = "y", {name.strip().casefold() for name in self._names}
        while name in taken:
            name += "_"
        return name

    def _ahead(self, covariates: Any, responses: Any) -> Result:
        check_is_fitted(self, "model_")
        return self.model_.predict(self._rows(covariates, responses, reset=False), quantiles=(), start="after_training")

    def _rows(self, covariates: Any, responses: Any, *, reset: bool) -> dict[str, Any]:
        values = validate_data(self, covariates, reset=reset, ensure_min_features=0, **_NUMBERS)
        own = np.full(len(values), np.nan) if responses is None else np.asarray(responses, dtype=float)
        if own.shape not in ((len(values),), (len(values), 1)):
            raise InputError(
                f"y needs one value for each of the {len(values)} rows of X, and has the shape {own.shape}."
            )
        return dict(zip(self._names, values.T, strict=True)) | {self._response: own.ravel()}
