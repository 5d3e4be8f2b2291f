"""The response with its trials and offset, checked against the family's support."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats
from asaem.errors import InputError
from asaem.kernels.workspace import tiled
from asaem.spec import Spec
from asaem.tables.table import Table
from asaem.terms.term import MOST_LEVELS, level_indices

_MOST_COUNT = 1e15  # whole numbers are exact in a double up to here


class Responses(NamedTuple):
    values: Floats  # a harmless stand-in where not `observed`
    trials: Floats  # ones for a family without them
    offset: Floats
    observed: Bools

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
    if spec.trials is not None:
        trials = table.numbers(spec.trials)
        _require_counts(table, spec.trials, trials)
        _refuse(
            table,
            spec.trials,
            trials,
            observed & np.isnan(trials),
            "the trials are missing beside a response.",
        )
    if spec.offset is not None:
        offset = table.numbers(spec.offset)
        _refuse(
            table,
            spec.offset,
            offset,
            observed & np.isnan(offset),
            "the offset is missing beside a response.",
        )
    family = spec.families[0]
    if family.support == "positive":
        _refuse(table, spec.response, values, values < 0, f"{{:g}} is not positive, as {family.name!r} needs.")
        complaint = f"0 is not positive, as {family.name!r} needs. With spec.zero_inflated it takes zeros too."
        _refuse(table, spec.response, values, (values == 0) & (not spec.zero_inflated), complaint)
    if family.support in ("count", "successes"):
        _require_counts(table, spec.response, values)
    if family.support == "successes":
        if (above := values > trials).any():
            row = int(above.argmax())
            limit = f"the {trials[row]:g} trials in {spec.trials!r}" if spec.trials else "1, and spec.trials is not set"
            raise table.problem(spec.response, row, f"{values[row]:g} successes are more than {limit}.")
        observed &= trials > 0
    stand_in = 1.0 if family.support == "positive" else 0.0
    return Responses(np.where(observed, values, stand_in), trials, offset, observed)


def response_levels(table: Table, spec: Spec) -> list[str] | None:
    """A categorical response's levels in order, numbers by their value."""
    if spec.families[0].support != "category":
        return None
    if isinstance(declared := table.series(spec.response).dtype, pl.Enum) and len(declared.categories) <= MOST_LEVELS:
        return declared.categories.to_list()
    distinct = pl.DataFrame({"label": table.labels(spec.response), "value": table.series(spec.response)}).drop_nulls()
    by = "value" if table.kind(spec.response) == "number" else "label"
    return distinct.unique().sort(by)["label"].to_list()


def _require_counts(table: Table, name: str, values: Floats) -> None:
    _refuse(table, name, values, values < 0, "{:g} is negative, and a count cannot be.")
    _refuse(table, name, values, values % 1 > 0, "{:.17g} is not a whole number, as a count must be.")
    _refuse(table, name, values, values > _MOST_COUNT, "{:g} is too large for a count.")


def _refuse(table: Table, name: str, values: Floats, wrong: Bools, complaint: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise table.problem(name, row, complaint.format(values[row]))


def require_variation(responses: list[Responses], spec: Spec, context: str = "") -> None:
    for own, single in zip(responses, spec.singles, strict=True):
        values = (own.values / np.maximum(own.trials, 1))[own.observed]
        if single.zero_inflated and single.families[0].is_continuous and len(np.unique(values[values > 0])) < 2:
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
