"""The response with its trials and offset, checked against the family's support."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats
from asaem.errors import InputError
from asaem.families.supports import count_refusals
from asaem.kernels.workspace import tiled
from asaem.spec import Spec
from asaem.tables import Table
from asaem.terms.term import MOST_LEVELS, level_indices


class Responses(NamedTuple):
    values: Floats  # a harmless stand-in where not `observed`
    trials: Floats  # ones for a family without them
    offset: Floats
    observed: Bools

    @property
    def rates(self) -> Floats:
        """The values, for each trial."""
        return self.values / np.maximum(self.trials, 1)

    def pick(self, rows: np.ndarray | slice) -> "Responses":
        return Responses(self.values[rows], self.trials[rows], self.offset[rows], self.observed[rows])

    def tiles(self, opens: Bools, offset: Floats) -> Floats:
        """In the order of the kernels' fields."""
        flags = (self.observed.astype(float), opens.astype(float), (~opens).astype(float))
        return tiled(self.values, self.trials, offset, *flags)


def any_observed(responses: Sequence[Responses]) -> Bools:
    return reduce(np.logical_or, (one.observed for one in responses))


def read_responses(table: Table, spec: Spec, levels: list[str] | None) -> Responses:
    """A table without the response column has no responses. A row with no trials carries no evidence.

    Missing trials or offsets stay NaN, and are an error only beside a response.
    """
    if table.find(spec.response) is None:
        values = np.full(table.n_rows, np.nan)
    else:
        values = table.numbers(spec.response) if levels is None else level_indices(table, spec.response, levels)
    observed = ~np.isnan(values)
    trials, offset = np.ones(table.n_rows), np.zeros(table.n_rows)
    family = spec.families[0]

    def refuse(name: str, own: Floats, refusals: Iterable[tuple[Bools, str]]) -> None:
        for wrong, complaint in refusals:
            if wrong.any():
                row = int(wrong.argmax())
                facts = {"value": own[row], "family": family.name, "trials": trials[row], "trials_column": spec.trials}
                raise table.problem(name, row, complaint.format_map(facts))

    if spec.trials is not None:
        trials = table.numbers(spec.trials)
        lacking = observed & np.isnan(trials), "the trials are missing beside a response."
        refuse(spec.trials, trials, [*count_refusals(trials), lacking])
    if spec.offset is not None:
        offset = table.numbers(spec.offset)
        refuse(spec.offset, offset, [(observed & np.isnan(offset), "the offset is missing beside a response.")])
    exact = family.before_rounding(values)
    refuse(spec.response, values, family.support.refusals(exact, trials, spec.trials, spec.zero_inflated))
    if spec.trials is not None:
        observed &= trials > 0
    return Responses(np.where(observed, values, family.support.stand_in), trials, offset, observed)


def response_levels(table: Table, spec: Spec) -> list[str] | None:
    """A categorical response's levels in order, numbers by their value."""
    if not spec.families[0].support.has_levels:
        return None
    if isinstance(declared := table.series(spec.response).dtype, pl.Enum) and len(declared.categories) <= MOST_LEVELS:
        return declared.categories.to_list()
    distinct = pl.DataFrame({"label": table.labels(spec.response), "value": table.series(spec.response)}).drop_nulls()
    by = "value" if table.kind(spec.response) == "number" else "label"
    return distinct.unique().sort(by)["label"].to_list()


def require_variation(responses: list[Responses], spec: Spec, context: str = "") -> None:
    for own, single in zip(responses, spec.singles, strict=True):
        values = own.rates[own.observed]
        if single.families[0].has_hurdle and len(np.unique(values[values > 0])) < 2:
            complaint = "needs at least two different values besides its zeros"
        elif len(values) < 2:
            complaint = f"has too few rows to fit: {len(values)} with a value"
        elif np.ptp(values) <= max(1e-14 * abs(values[0]), 1e-100):
            unit = " of the trials" if single.trials else ""
            complaint = f"is constant ({values[0]:g}{unit}), so there is nothing to model"
        else:
            continue
        message = f"The response {single.response!r} {complaint}.{context}"
        raise InputError(message, field=spec.response_field, column=single.response)
