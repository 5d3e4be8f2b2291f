"""The few responses that a family with thin tails would bend the whole model for."""

import numpy as np

from asaem.data.responses import Responses
from asaem.spec import Spec
from asaem.tables import Table
from asaem.validation import listed

_HEAVIER = {"gaussian": "student_t", "poisson": "negative_binomial"}
_MOST_OUTLIERS, _LEAST_ROWS = 4, 20  # five rows could have a state of their own
_FAR = 8.0  # in sds of the other rows


def outlier_notes(table: Table, spec: Spec, responses: Responses) -> list[str]:
    rows, names = np.flatnonzero(responses.observed), [family.name for family in spec.families]
    if len(rows) < _LEAST_ROWS or not set(names) <= set(_HEAVIER) or spec.offset:
        return []
    values = responses.values[rows]
    distances = np.abs(values - np.median(values))
    furthest = np.argpartition(-distances, _MOST_OUTLIERS)[:_MOST_OUTLIERS]
    worst = np.flatnonzero(values == values[distances.argmax()])
    if len(worst) <= len(rows) // 20 and names[0] == "gaussian":  # a code such as -9999 can have no state either
        furthest = np.union1d(furthest, worst)
    spread = max(np.delete(values, furthest).std(), float(names[0] == "poisson"))
    far = [place for place in furthest if distances[place] > _FAR * spread > 0]
    far.sort(key=lambda place: -distances[place])
    if not far:
        return []
    return [
        f"{spec.response!r} has a gross outlier on row(s) {listed(table.row_number(rows[place]) for place in far)}: "
        f"{values[far[0]]:.6g} is {distances[far[0]] / spread:,.0f} sds from the rest. It can hide the regimes. "
        f"Correct it, leave it empty, or use the family {_HEAVIER[names[0]]!r}."
    ]
