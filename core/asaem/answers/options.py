"""The options that several questions share, and the rows that a request adds to them."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from asaem.prediction.fitted_model import Start
from asaem.reading.json_files import json_columns
from asaem.reading.limits import Limits
from asaem.tables import Table
from asaem.tables.frames import as_table
from asaem.validation import Name, Strict

MOST_HORIZON = 1_000_000
Seed = Annotated[int, Field(ge=0)]


class Options(Strict):
    """A question's fields are its route's body, its command's flags and its method's arguments."""

    without_rows: ClassVar[str | None] = None  # what stands in for the rows, if they may be left out


class Keyed(Options):
    keys: bool = False
    """Begin the table with the rows' sequence and order columns."""


class Continuing(Options):
    cursor: str | None = None
    """Go on after the rows of an earlier `predict`, which gave this."""
    start: Start | None = None
    """In place of a cursor. The default is `after_training` for a forecast, and otherwise `initial`."""


class Future(Continuing):
    without_rows = "`horizon` rows"
    horizon: Annotated[int, Field(ge=1, le=MOST_HORIZON)] | None = None
    """The number of rows, for a model that needs no future covariates."""
    seed: Seed = 0
    """For the simulated paths."""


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
        body = {"records": self.records} if self.columns is None else {"columns": self.columns}
        return as_table(json_columns(body, limits))


class RowsRequest(Options):
    dataset_id: Name | None = None
    data: TableBody | None = None
    """Rows with the raw columns that the model uses, in place of `dataset_id`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [name for name in ("dataset_id", "data", "horizon") if name in vars(self)]
        is_optional = self.without_rows is not None and "horizon" not in sources
        if not int(not is_optional) <= sum(getattr(self, name) is not None for name in sources) <= 1:
            names = ", ".join(f"`{name}`" for name in sources)
            raise ValueError(f"Give {'at most' if is_optional else 'exactly'} one of {names}.")
        return self
