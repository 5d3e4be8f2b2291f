"""A table as a model sees it, for drawing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.document.schema import ModelDocument
from asaem.families.summaries import Columns
from asaem.parts import DISPERSION, TRANSITION
from asaem.prediction.row_reader import RowReader
from asaem.questions.decode import decode_columns
from asaem.report.effects import Effects
from asaem.spec import Spec
from asaem.tables.table import Table

_N_POINTS = 60


class Curve(NamedTuple):
    """A quantity as one covariate varies, with the others at their means."""

    covariate: str
    grid: Floats
    values: Floats  # (grid, ...)


class Series(NamedTuple):
    """One response."""

    spec: Spec  # its own
    values: Floats  # NaN where missing
    trials: Floats
    suffix: str  # of its decoded columns
    widths: list[Curve]  # (grid, states)


class Overview(NamedTuple):
    """Rows are in modelling order."""

    responses: list[Series]
    opens: Bools
    labels: list[str]  # of the sequences
    keys: Floats | None  # of the order column; dates count days
    has_dates: bool
    decoded: Columns
    moves: list[Curve]  # (grid, from, to)
    effects: Effects


@np.errstate(all="ignore")
def overview(document: ModelDocument, table: Table) -> Overview:
    reader = RowReader(document)
    reading = reader.read(table)
    rows, order, best = reading.rows, reader.spec.order, reader.components[0]
    responses = [
        Series(
            single,
            np.where(own.observed, own.values, np.nan),
            own.trials,
            suffix,
            _curves(rows.covariates, margin.columns(DISPERSION), margin.widths),
        )
        for single, suffix, own, margin in zip(
            reader.singles, reader.spec.suffixes, rows.responses, best.margins, strict=True
        )
    ]
    return Overview(
        responses,
        rows.opens,
        reading.labels,
        reading.keys,
        reading.keys is not None and reading.arrangement.table.is_time(str(order)),
        decode_columns(reader, reading, residual_seed=0)[0],
        _curves(rows.covariates, best.columns(TRANSITION), best.chain.moves),
        Effects(reader, reading),
    )


def _curves(
    covariates: dict[str, Floats], names: list[str], quantity: Callable[[dict[str, Floats], int], Floats]
) -> list[Curve]:
    at_means, curves = {name: np.full(_N_POINTS, covariates[name].mean()) for name in names}, []
    for name in names:
        values = covariates[name]
        low, high = np.quantile(values[:: len(values) // 100_000 + 1], [0.005, 0.995])
        grid = np.linspace(*((low, high) if low < high else (values.min(), values.max())), _N_POINTS)
        curves.append(Curve(name, grid, quantity(at_means | {name: grid}, _N_POINTS)))
    return curves
