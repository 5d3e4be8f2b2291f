"""Filters rows that have been read, and names the row that has no finite answer."""

import math

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.data.known_states import UNKNOWN
from asaem.data.model_rows import ModelRows
from asaem.hmm.component import Component, Densities, Filtering
from asaem.prediction.cursor import LEAST_LOG
from asaem.prediction.row_reader import Reading, RowReader


def filter_rows(reader: RowReader, reading: Reading, index: int, densities: Densities | None = None) -> Filtering:
    """Refuses rows that the component can give no finite answer for."""
    component, rows, known = reader.components[index], reading.rows, reading.rows.known
    if known is not None and index > 0:  # another member of an average may lack the state
        known = np.where(known < component.n_states, known, UNKNOWN)
        rows = rows._replace(known=known)
    before = reading.filtered_before(index) if component.is_plain else reading.inner_before(index, component)
    filtering = component.filter(rows, before, densities)
    if known is not None:
        is_barred = (known != UNKNOWN) & (filtering.states.log_predicted[np.arange(len(known)), known] <= LEAST_LOG)
        if is_barred.any():
            row = int(is_barred.argmax())
            complaint = f"the model gives state {known[row]} no chance there, after the rows before it."
            raise reading.arrangement.table.problem(str(reader.spec.known_state), row, complaint)
    if np.count_nonzero(is_finite := np.isfinite(filtering.log_evidence)) < len(is_finite):
        require_finite(reader, reading, filtering.log_evidence, _culprit(component, filtering, rows, is_finite))
    return filtering


def require_finite(reader: RowReader, reading: Reading, values: Floats, response: int = 0) -> None:
    """A row may have no answer only for lack of its trials, its offset or a covariate."""
    if np.count_nonzero(np.isfinite(values)) == values.size:
        return
    own = reading.rows.responses[response]
    inputs = (own.trials, own.offset, *reading.rows.covariates.values())
    is_wrong = ~np.isfinite(values) & ~np.logical_or.reduce([np.isnan(column) for column in inputs])
    complaint = "the model gives no finite answer: the row's values are too extreme, or outside the link's domain."
    reading.arrangement.table.refuse(reader.spec.response_names[response], is_wrong, complaint)


def _culprit(component: Component, filtering: Filtering, rows: ModelRows, is_finite: Bools) -> int:
    """The response that is least likely on the first row without a finite answer."""
    row = slice(first := int(is_finite.argmin()), first + 1)
    logs = [
        margin.log_densities(law.of_rows(row), own.pick(row)).min() if own.observed[first] else math.inf
        for margin, law, own in zip(component.margins, filtering.laws, rows.responses, strict=True)
    ]
    return int(np.argmin(logs))
