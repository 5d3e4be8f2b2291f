"""The covariances that a forecast gives between several responses."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.families.base import Law
from asaem.families.mixture import Mixture
from asaem.families.summaries import Columns
from asaem.hmm.component import Component
from asaem.prediction.result_columns import together
from asaem.prediction.row_reader import RowReader


class Outlook(NamedTuple):
    """What one component expects of some rows."""

    component: Component
    laws: list[Law]
    chances: Floats  # (rows, states), times the component's weight

    def of_rows(self, rows: slice) -> "Outlook":
        return Outlook(self.component, [law.of_rows(rows) for law in self.laws], self.chances[rows])


def numeric_pairs(reader: RowReader) -> dict[tuple[int, int], str]:
    """The places of each two responses that have a covariance, and the column for it."""
    names = reader.spec.response_names
    return {(one, other): f"covariance_{names[one]}_{names[other]}" for one, other in combinations(reader.summable, 2)}


def covariance_columns(reader: RowReader, outlooks: list[Outlook], margins: list[Mixture]) -> Columns:
    pairs = numeric_pairs(reader)
    sums = {pair: np.zeros(len(outlooks[0].chances)) for pair in pairs}
    for component, laws, chances in outlooks:
        families, coupling = [margin.family for margin in component.margins], component.coupling
        places = reader.summable if pairs else []
        departures = {place: families[place].mean(laws[place]) - margins[place].mean[:, None] for place in places}
        for one, other in pairs:
            sums[one, other] += np.vecdot(chances, departures[one] * departures[other])
        if coupling:
            sds = [np.sqrt(families[place].variance(laws[place])) for place in coupling.members]
            for (one, first), (other, second) in combinations(enumerate(coupling.members), 2):
                sums[first, second] += np.vecdot(chances, coupling.correlations[:, one, other] * sds[one] * sds[other])
    return together({name: sums[pair]} for pair, name in pairs.items())
