"""A scikit-learn estimator. It needs that package: pip install "asaem[sklearn]"."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from asaem.api import select
from asaem.arrays import Floats
from asaem.errors import InputError
from asaem.model.result import Result
from asaem.spec import CriterionName

__all__ = ["RegimeRegressor"]

_NUMBERS = {"dtype": float, "ensure_all_finite": "allow-nan"}


class RegimeRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Searches the columns of `X` for the best regime model of `y`.

    Rows are in time order, and new ones follow the training rows. A row's answer uses no later row, and not its own
    `y`. Every method raises `ValueError` for input that it cannot use, and all but `fit` raise `NotFittedError`.

    Args:
        states: The number of states, or several to choose among.
        family: The response's distribution in each state, or several to choose among.
        criterion: What the search minimises.
        average: How many of the best models to average.
        spec: Further fields of the spec, as `asaem.select` takes them.
        search: The search's settings, such as `{"threads": 2, "seed": 1}`.

    Attributes:
        model_: The `asaem.Model` that `fit` found.
    """

    def __init__(
        self,
        states: int | Sequence[int] = (1, 2, 3),
        family: str | Sequence[str] = "gaussian",
        criterion: CriterionName = "bic",
        average: int = 1,
        spec: Mapping[str, object] | None = None,
        search: Mapping[str, object] | None = None,
    ) -> None:
        self.states = states
        self.family = family
        self.criterion = criterion
        self.average = average
        self.spec = spec
        self.search = search

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:  # noqa: N803
        """Search for the best model.

        Args:
            X: The candidate covariates, with a row for each time. NaN is missing.
            y: The response of each row.

        Returns:
            This estimator.

        Raises:
            asaem.SearchError: The search found no sound model.
        """
        if y is None:
            raise InputError("RegimeRegressor requires y to be passed, but the target y is None.")
        if given := sorted({"response", "responses", "states", "family"}.intersection(self.spec or {})):
            advice = "the response is y, and `states` and `family` are arguments of their own"
            raise InputError(f"spec.{given[0]}: {advice}.")
        if "categorical" in np.atleast_1d(self.family):
            raise InputError("family: a categorical response has no mean to predict. Use asaem.select.")
        spec = {"candidates": "all", "missing_covariates": "mean", **(self.spec or {})}
        rows = self._rows(X, y, reset=True)
        spec |= {"response": self._response, "states": np.asarray(self.states).tolist(), "family": self.family}
        self.model_ = select(
            rows, spec, criterion=self.criterion, average=self.average, search=self.search, progress=False
        )
        return self

    def predict(self, X: ArrayLike, y: ArrayLike | None = None) -> Floats:  # noqa: N803
        """Predict each row's mean.

        Args:
            X: The covariates of the rows that follow the training rows.
            y: Their responses. With them each row is one step ahead; without, no response is seen.

        Returns:
            A mean for each row.
        """
        return self._ahead(X, y)["mean"]

    def predict_states(self, X: ArrayLike, y: ArrayLike | None = None) -> Floats:  # noqa: N803
        """Predict each row's state, before its response is seen.

        Args:
            X: The covariates of the rows that follow the training rows.
            y: Their responses, as for `predict`.

        Returns:
            Probabilities, of the shape (rows, states).
        """
        result = self._ahead(X, y)
        return np.column_stack([result[f"predicted_{state}"] for state in range(self.model_.n_states)])

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:  # noqa: N803
        """Score predictions one step ahead. Unlike R², this rewards knowing the spread, where regimes often show.

        Args:
            X: The covariates of the rows that follow the training rows.
            y: Their responses.
            sample_weight: A weight for each row.

        Returns:
            The mean log density. Higher is better.
        """
        densities = np.ma.masked_invalid(self._ahead(X, y)["log_density"])
        if not densities.count():
            raise InputError("y has no value to score.")
        weights = None if sample_weight is None else np.asarray(sample_weight)
        return float(np.ma.average(densities, weights=weights))

    def __sklearn_tags__(self) -> Tags:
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

    def _ahead(self, covariates: ArrayLike, responses: ArrayLike | None) -> Result:
        check_is_fitted(self, "model_")
        return self.model_.predict(self._rows(covariates, responses, reset=False), quantiles=(), start="after_training")

    def _rows(self, covariates: ArrayLike, responses: ArrayLike | None, *, reset: bool) -> dict[str, Floats]:
        values = validate_data(self, covariates, reset=reset, ensure_min_features=0, **_NUMBERS)
        own = np.full(len(values), np.nan) if responses is None else np.asarray(responses, dtype=float)
        if own.shape not in ((len(values),), (len(values), 1)):
            wanted = f"one value for each of the {len(values)} rows of X"
            raise InputError(f"y needs {wanted}, and has the shape {own.shape}.")
        return dict(zip(self._names, values.T, strict=True)) | {self._response: own.ravel()}
