"""A backtest: a search, the rows to test it on, and its rivals."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from asaem.errors import InputError
from asaem.spec.selection import Selection
from asaem.validation import Name, Strict, left_out_unless_given

RivalName = Literal[
    "least_squares", "least_squares_t", "full_nhhmm", "lasso", "ridge", "sarimax", "structural", "prophet",
    "student_t_regression", "garch", "gjr_garch", "egarch", "regression_garch",
]  # fmt: skip
PointRule = Literal["mean", "most_likely_state", "modal_state"]
Signal = Literal["buy", "sell", "hold"]


class WalkForward(Strict):
    every: Annotated[int, Field(ge=1)]
    """Rows between updates. Each update trains on all earlier rows."""
    update: Literal["refit", "search"] = "refit"


class Trading(Strict):
    """All in or all out: `buy` enters, `sell` leaves, and `hold` keeps the position."""

    signals: list[Signal] | None = None
    """One for each state. By default the state with the highest mean buys and that with the lowest sells."""
    cost: Annotated[float, Field(ge=0, lt=1)] = 0.001
    """The share of the capital that each trade costs."""
    capital: Annotated[float, Field(gt=0, le=1e15)] = 1000.0
    target_volatility: Annotated[float, Field(gt=0, le=100)] | None = left_out_unless_given(None)
    """For the position that is scaled by forecast volatility: a year's. The default is that of the training rows."""
    max_leverage: Annotated[float, Field(gt=0, le=100)] = left_out_unless_given(2.0)


class Evaluation(Selection):
    """A search whose `train` leaves later rows to test on."""

    test_rows: Annotated[int, Field(ge=2)] | None = None
    """Test only this many; the default is all that follow."""
    walk_forward: WalkForward | None = None
    rivals: list[RivalName] | None = None
    """By default the two least-squares rivals, where the response is a real number."""
    regressors: list[Name] | None = left_out_unless_given(None)
    """The columns of numbers that the regression rivals get. The default is `spec`'s candidates and terms."""
    price: Name | None = None
    """The column of prices whose log return is the response. A `log_return` feature makes it unnecessary."""
    trading: Trading | None = None
    """Needs a price, and is on by default with one."""
    point: PointRule = "mean"
    intervals: Annotated[list[Annotated[float, Field(ge=0.01, le=0.9999)]], Field(max_length=20)] = [0.5, 0.9]
    """The central intervals whose coverage is scored."""
    risk_levels: Annotated[list[Annotated[float, Field(ge=1e-4, le=0.5)]], Field(max_length=20)] = [0.01, 0.05]
    """The chances at which value at risk and expected shortfall are checked, where the response is a real number."""

    @model_validator(mode="after")
    def _can_be_tested(self) -> Self:
        if self.train.rows is None and self.train.until is None:
            raise InputError("give `rows` or `until`, so that later rows are left to test on.", field="train")
        if self.train.sample is not None:
            raise InputError("a backtest trains on all the rows before its test.", field="train.sample")
        if self.search.max_seconds is not None:
            message = "a backtest takes no time limit, since its result must be repeatable."
            raise InputError(message, field="search.max_seconds")
        if self.trading and self.trading.signals is not None and self.spec.state_counts != [len(self.trading.signals)]:
            raise InputError("give one for each state, and that one number as spec.states.", field="trading.signals")
        return self
