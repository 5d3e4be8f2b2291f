"""The bodies of the routes that use a model."""

from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, model_validator

from asaem.genomics.region_calling import RegionOptions
from asaem.model.model import Start
from asaem.prediction.one_step import DEFAULT_QUANTILES
from asaem.questions.forecast import MOST_HORIZON
from asaem.reading.json_files import json_columns
from asaem.reading.limits import Limits
from asaem.spec.evaluation import PointRule
from asaem.spec.responses import MOST_RESPONSES
from asaem.tables.frames import as_table
from asaem.tables.table import Table
from asaem.validation import Name, Strict, expecting

Levels = Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(max_length=1000)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class TableBody(Strict):
    """Give one of the two. A missing value is null, and dates are ISO text."""

    columns: dict[str, list[Any]] | None = None
    records: list[dict[str, Any]] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.columns is None) == (self.records is None):
            raise ValueError("give either `columns` or `records`.")
        return self

    def to_table(self, limits: Limits) -> Table:
        return as_table(
            json_columns({"records": self.records} if self.columns is None else {"columns": self.columns}, limits)
        )


class RowsRequest(Strict):
    dataset_id: Name | None = None
    data: TableBody | None = None
    """Rows with the raw columns that the model uses, in place of `dataset_id`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [name for name in ("dataset_id", "data", "horizon") if name in vars(self)]
        if sum(getattr(self, name) is not None for name in sources) != 1:
            raise ValueError(f"Give exactly one of {', '.join(f'`{name}`' for name in sources)}.")
        return self

    def options(self) -> dict[str, Any]:
        """What was given besides the rows."""
        return {name: getattr(self, name) for name in self.model_fields_set - {"dataset_id", "data"}}


class DecodeRequest(RowsRequest):
    keys: bool = False
    """Begin the table with the rows' sequence and order columns."""
    segments: bool = False
    """Answer with runs of one state, in place of rows."""
    value: Name | None = None
    """For bedGraph and bigWig: the column to draw. The default is `site_rate` for a model with `decay` or `max_gap`,
    and otherwise `rate`, or else `fitted`. Replicates' `site_rate` is their mean by reads."""
    seed: Seed = 0
    """For the residuals of counts, which are randomised."""


class RegionsRequest(RowsRequest, RegionOptions):
    pass


class Continuing(RowsRequest):
    cursor: str | None = None
    """Go on after the rows of an earlier `predict`."""
    start: Start | None = None
    """In place of a cursor. The default is `after_training` for a forecast, and otherwise `initial`."""


class Predicting(Continuing):
    keys: bool = False
    """Begin the table with the rows' sequence and order columns."""
    quantiles: Levels = list(DEFAULT_QUANTILES)
    expected_shortfall: Levels = []
    """For each level, the mean of that lowest share of outcomes."""
    point: PointRule = "mean"
    """The other two rules, the paper's, add the column `point`: the mean of that one state."""
    weights: Annotated[dict[Name, float], Field(max_length=MOST_RESPONSES)] | None = None
    """For several responses, by name: add the columns of their weighted sum, which end in `_portfolio`."""


class PredictRequest(Predicting):
    cursor_column: bool = False
    """End the table with a column `cursor`, filled in its last row: for CSV, where a header has no room for it."""


class Future(Strict):
    horizon: Annotated[int, Field(ge=1, le=MOST_HORIZON)] | None = None
    """The number of rows, for a model that needs no future covariates."""
    seed: Seed = 0


class ForecastRequest(Predicting, Future):
    cumulative: bool = False
    """Add the running sum of the response, with bands."""
    price: Annotated[StrictBool | float, expecting("true, false or a price")] = False
    """Add the path price * exp(running sum), with bands. `true` starts from the last price behind a `log_return`."""
    paths: Annotated[int, Field(ge=1)] = 4000
    """Simulated paths, for the bands."""


class SimulateRequest(Continuing, Future):
    paths: Annotated[int, Field(ge=1)] = 1


class TransitionsRequest(RowsRequest):
    """With no rows, the answer is one row at the covariates' training means."""

    keys: bool = False
    """Begin the table with the rows' sequence and order columns."""
    intervals: bool = False
    """Add each column's 95% `_lower` and `_upper` bound."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.dataset_id is not None and self.data is not None:
            raise ValueError("Give at most one of `dataset_id`, `data`.")
        return self


ACTIONS: dict[str, type[RowsRequest]] = {
    "decode": DecodeRequest,
    "regions": RegionsRequest,
    "predict": PredictRequest,
    "forecast": ForecastRequest,
    "simulate": SimulateRequest,
    "transitions": TransitionsRequest,
}
