"""Columns that are computed from the raw ones."""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from asaem.errors import InputError
from asaem.spec.periods import Period
from asaem.validation import Name, Strict, expecting, left_out_unless_given

KindName = Literal[
    "log_return", "difference", "log", "lag", "rolling_mean", "rolling_sd", "product", "distance", "bins",
    "ewm_mean", "abs", "square", "positive_part", "negative_part", "mean", "sum", "ratio", "range", "day_of_week",
    "fallback", "threshold", "spline", "cycle",
]  # fmt: skip
Number = Annotated[float, Field(ge=-1e100, le=1e100)]


class Kind(NamedTuple):
    name: str  # of its result, by default
    needs: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    lag: int | None = None  # by default, if it takes one
    joiner: str = ""  # for a kind that makes one result of all its columns: what stands between their names
    n_columns: tuple[int, float] = (1, float("inf"))


_HOLDS = ("bounds", "origins")
_FIRST_KINDS = {
    "log_return": Kind("{column}", takes=("over_gaps",), lag=1),
    "difference": Kind("{column}", lag=1),
    "log": Kind("{column}", takes=("shift", *_HOLDS)),
    "lag": Kind("{column}", lag=1),
    "rolling_mean": Kind("{column}_mean{window}", needs=("window",), lag=0),
    "rolling_sd": Kind("{column}_sd{window}", needs=("window",), lag=0),
    "product": Kind("{column}", takes=_HOLDS, joiner="*", n_columns=(2, float("inf"))),
    "distance": Kind("{column}_distance", lag=1),
    "bins": Kind("{column}_bin", needs=("edges",)),
}
KINDS = _FIRST_KINDS | {
    "ewm_mean": Kind("{column}_ewm{half_life}", needs=("half_life",), takes=("initial",), lag=0),
    "abs": Kind("{column}_abs", takes=_HOLDS),
    "square": Kind("{column}_square", takes=_HOLDS),
    "positive_part": Kind("{column}_positive", takes=_HOLDS),
    "negative_part": Kind("{column}_negative", takes=_HOLDS),
    "threshold": Kind("{column}_above", takes=_HOLDS),
    "mean": Kind("mean", takes=("weights",), joiner=","),
    "sum": Kind("sum", takes=("weights",), joiner="+"),
    "ratio": Kind("{column}", joiner="/", n_columns=(2, 2)),
    "range": Kind("range", joiner="-", n_columns=(2, 2)),
    "fallback": Kind("{column}", takes=("weights",), joiner="|", n_columns=(2, 2)),
    "day_of_week": Kind("day_of_week"),
    "spline": Kind("{column}_spline", takes=("knots",)),
    "cycle": Kind("{column}_cycle", needs=("period",), takes=("knots",)),
}
CURVE_KINDS = "spline", "cycle"
KINDS_OF_TIMES = (
    "day_of_week",
    "distance",
    "difference",
    "lag",
    *CURVE_KINDS,
)  # these count days; the others take epochs
_OPTIONS = ("window", "edges", "half_life", "initial", "weights", "shift", "over_gaps", "period", "knots", *_HOLDS)


class Feature(Strict):
    """Columns computed from the raw ones, within each sequence and from the present and earlier rows only."""

    kind: KindName
    columns: Annotated[
        Name | Annotated[list[Name], Field(min_length=1)], expecting('a column, a list of them or "all"')
    ]
    """Each gives one result, but `product`, `mean`, `sum`, `ratio`, `range` and `fallback` make one of them all.
    "all" is every column of numbers that the data itself has."""
    name: Name | None = None
    """The result's name, in which {column} stands for the input's. By default `log_return`, `difference` and
    `log` replace their input, and the others add a column."""
    lag: Annotated[int, Field(ge=0, le=1000)] | None = None
    """Rows to look back: by default 1, but 0 for the end of a rolling window or a weighted mean."""
    window: Annotated[int, Field(ge=2, le=1000)] | None = None
    edges: Annotated[list[float], Field(min_length=1, max_length=49)] | None = None
    """For `bins`: rising upper bounds, each in its own bin."""
    half_life: Annotated[float, Field(gt=0, le=1e6)] | None = left_out_unless_given(None)
    """For `ewm_mean`: a value's weight halves with this many later values."""
    initial: Number | None = left_out_unless_given(None)
    """For `ewm_mean`: the mean before a sequence's first row. Without it, the first values stand alone."""
    weights: list[Number] | None = left_out_unless_given(None)
    """For `mean`, `sum` and `fallback`: one for each column."""
    shift: Annotated[Number, Field(gt=0)] | None = left_out_unless_given(None)
    """For `log`: added first, so that zero has a logarithm."""
    over_gaps: bool | None = left_out_unless_given(None)
    """For `log_return`: after missing prices, the return is from the last one known."""
    bounds: list[tuple[Number, Number]] | None = left_out_unless_given(None)
    """For the kinds that take `origins`: the least and the most of each column, within which it is first held."""
    origins: list[Number] | None = left_out_unless_given(None)
    """For `product`, `abs`, `square`, `log`, `threshold` and the two parts: what is taken off each column first."""
    period: Period | None = left_out_unless_given(None)
    """For `cycle`: a number in the column's units or, for times, an ISO 8601 duration such as "P1Y" or "PT24H"."""
    knots: Annotated[int, Field(ge=3, le=50)] | None = left_out_unless_given(None)
    """For `spline` and `cycle`: by default 10 and 12. More allow finer detail, and the data choose the smoothness."""

    @model_validator(mode="after")
    def _suits_the_kind(self) -> Self:
        kind = KINDS[self.kind]
        for name in _OPTIONS:
            is_given = getattr(self, name) is not None
            if is_given != (name in kind.needs) and name not in kind.takes:
                raise InputError(f"{self.kind!r} {'does not take' if is_given else 'needs'} it.", field=name)
        if self.lag is not None and kind.lag is None:
            raise InputError(f"{self.kind!r} does not take it. Add a 'lag' feature after this one.", field="lag")
        if self.lag == 0 and kind.lag:
            raise InputError(f"{self.kind!r} looks back at least one row.", field="lag")
        if self.over_gaps and self.rows_back > 1:
            raise InputError("it needs a lag of 1.", field="over_gaps")
        if self.edges is not None and self.edges != sorted(set(self.edges)):
            raise InputError("they must rise.", field="edges")
        (least, most), count = kind.n_columns, 1 if isinstance(self.columns, str) else len(self.columns)
        if not least <= count <= most:
            wanted = "two" if most == least else "at least two"
            raise InputError(f"{self.kind!r} needs a list of {wanted}.", field="columns")
        if self.weights is not None and (isinstance(self.columns, str) or len(self.weights) != count):
            raise InputError("give a list of columns, and a weight for each.", field="weights")
        if self.kind == "mean" and min(self.weights or [1]) <= 0:
            raise InputError("a mean's must be positive. 'sum' takes any.", field="weights")
        return self

    @model_validator(mode="after")
    def _holds_each_column(self) -> Self:
        count = 1 if isinstance(self.columns, str) else len(self.columns)
        for name in (name for name in _HOLDS if getattr(self, name) is not None):
            if self.columns == "all" or (count > 1 and self.kind != "product"):
                raise InputError(f"with them, {self.kind!r} takes one named column.", field=name)
            if len(getattr(self, name)) != count:
                raise InputError("give one for each column.", field=name)
        if any(least > most for least, most in self.bounds or []):
            raise InputError("give the least first.", field="bounds")
        return self

    @property
    def holds(self) -> list[tuple[float, float, float]]:
        """Each column's least, most and origin; empty without `bounds` and `origins`."""
        count = len(self.bounds or self.origins or [])
        bounds, origins = self.bounds or [(-math.inf, math.inf)] * count, self.origins or [0.0] * count
        return [(*ends, origin) for ends, origin in zip(bounds, origins, strict=True)]

    @property
    def rows_back(self) -> int:
        """Its `lag`, or the kind's."""
        return (KINDS[self.kind].lag or 0) if self.lag is None else self.lag

    @property
    def reads_dates(self) -> bool:
        return self.kind == "day_of_week" or isinstance(self.period, str)

    @property
    def is_in_format_1(self) -> bool:
        """Such a feature reads only a fixed number of earlier rows."""
        return self.kind in _FIRST_KINDS and self.shift is None and self.over_gaps is None and not self.holds
