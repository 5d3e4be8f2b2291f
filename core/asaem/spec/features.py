"""Columns that are computed from the raw ones."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from asaem.errors import InputError
from asaem.validation import Name, Strict, expecting


class Feature(Strict):
    """Columns computed from the raw ones, within each sequence and from the present and earlier rows only."""

    kind: Literal["log_return", "difference", "log", "lag", "rolling_mean", "rolling_sd", "product", "distance", "bins"]
    columns: Annotated[
        Name | Annotated[list[Name], Field(min_length=1)], expecting('a column, a list of them or "all"')
    ]
    """Each gives one result, but `product` multiplies them. "all" is every column of numbers."""
    name: Name | None = None
    """The result's name, in which {column} stands for the input's. By default `log_return`, `difference` and
    `log` replace their input, and the others add a column."""
    lag: Annotated[int, Field(ge=0, le=1000)] | None = None
    """Rows to look back: by default 1, but 0 for the end of a rolling window."""
    window: Annotated[int, Field(ge=2, le=1000)] | None = None
    edges: Annotated[list[float], Field(min_length=1, max_length=49)] | None = None
    """For `bins`: rising upper bounds, each in its own bin."""

    @model_validator(mode="after")
    def _suits_the_kind(self) -> Self:
        is_rolling = self.kind.startswith("rolling")
        for name, needed in (("window", is_rolling), ("edges", self.kind == "bins")):
            if (getattr(self, name) is not None) != needed:
                raise InputError(f"{self.kind!r} {'needs' if needed else 'does not take'} it.", field=name)
        if self.lag is not None and self.kind in ("log", "product", "bins"):
            raise InputError(f"{self.kind!r} does not take it. Add a 'lag' feature after this one.", field="lag")
        if self.lag == 0 and not is_rolling:
            raise InputError(f"{self.kind!r} looks back at least one row.", field="lag")
        if self.edges is not None and self.edges != sorted(set(self.edges)):
            raise InputError("they must rise.", field="edges")
        if self.kind == "product" and (isinstance(self.columns, str) or len(self.columns) < 2):
            raise InputError("'product' needs a list of at least two.", field="columns")
        return self
