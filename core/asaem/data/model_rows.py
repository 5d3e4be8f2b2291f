"""Rows as a fitted model takes them."""

from typing import NamedTuple

from asaem.arrays import Bools, Floats, Ints
from asaem.data.known_states import UNKNOWN
from asaem.data.responses import Responses, any_observed


class ModelRows(NamedTuple):
    """Rows in modelling order, with no gaps in their covariates."""

    responses: list[Responses]
    opens: Bools
    covariates: dict[str, Floats]
    # For each sequence that continues an earlier one: its place among the sequences, and the row before it.
    previous: dict[int, dict[str, float]] = {}
    known: Ints | None = None  # each row's state, or UNKNOWN
    steps: Floats | None = None  # of the order column, into each row
    lead_in: Bools | None = None  # rows whose response is not `observed`, and only starts an autoregression
    earlier_lags: dict[int, list[int]] = {}  # by sequence, as `Lags` takes them
    groups: list[str] | None = None  # of each sequence, for random effects

    @property
    def observed(self) -> Bools:
        """The rows with any response."""
        return any_observed(self.responses)

    @property
    def present(self) -> Bools:
        """The rows whose errors are known."""
        return self.observed if self.lead_in is None else self.observed | self.lead_in

    @property
    def has_evidence(self) -> Bools:
        return self.observed if self.known is None else self.observed | (self.known != UNKNOWN)
