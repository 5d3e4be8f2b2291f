"""Notes on rows whose covariates lie far from all that a model was trained on."""

import numpy as np

from asaem.arrays import Floats
from asaem.document.schema import ModelDocument
from asaem.hmm.component import Component
from asaem.tables import Table
from asaem.terms.curves import Spline
from asaem.validation import listed

_MARGIN = 0.5  # of the training range's width, on either side


class Extrapolation:
    def __init__(
        self,
        document: ModelDocument,
        components: list[Component],
        columns: list[str],
        held: dict[str, tuple[float, float]],
        cycles: list[Spline],
    ) -> None:
        """The `held` columns are those behind made terms and curves, which hide how far out they are."""
        self._bounded = [margin for one in components for margin in one.margins if margin.width_range is not None]
        self._unseen = {term.name: stretches for term in cycles if (stretches := term.unseen_stretches())}
        self._held = [*held, *self._unseen]
        self._trained = held | {name: ends for name, ends in document.covariate_ranges.items() if name in columns}
        self._limits = {
            name: (least - _MARGIN * (most - least), most + _MARGIN * (most - least))
            for name, (least, most) in self._trained.items()
        }

    def notes(self, table: Table, covariates: dict[str, Floats]) -> list[str]:
        if self._held:
            covariates = {name: table.numbers(name) for name in self._held} | covariates
        return self._width_notes(table, covariates) + self.covariate_notes(table, covariates)

    def covariate_notes(self, table: Table, covariates: dict[str, Floats]) -> list[str]:
        return self._range_notes(table, covariates) + self._cycle_notes(table, covariates)

    def _cycle_notes(self, table: Table, covariates: dict[str, Floats]) -> list[str]:
        notes = []
        for name, stretches in self._unseen.items():
            if (shares := covariates.get(name)) is None:
                continue
            if (rows := np.logical_or.reduce([(shares - start) % 1 < length for start, length in stretches])).any():
                notes.append(
                    f"In {rows.sum()} row(s), first row {table.row_number(int(rows.argmax()))}, {name!r} is in a part "
                    "of its period where training had few rows or none, so the answer there is an extrapolation."
                )
        return notes

    def _range_notes(self, table: Table, covariates: dict[str, Floats]) -> list[str]:
        far = {}
        for name, (least, most) in self._limits.items():
            # A live feed's one row is compared without NumPy.
            if (values := covariates.get(name)) is None or (len(values) == 1 and least <= values.item() <= most):
                continue
            if (rows := (values < least) | (values > most)).any():
                far[name] = rows
        if not far:
            return []
        name, count = next(iter(far)), np.logical_or.reduce(list(far.values())).sum()
        row, (least, most) = int(far[name].argmax()), self._trained[name]
        return [
            f"In {count} row(s), {listed(far, 5)} lie(s) far outside the training range, so the answer there is an "
            f"extrapolation. Row {table.row_number(row)} has {name} = {covariates[name][row]:.4g}, and training had "
            f"{least:.4g} to {most:.4g}."
        ]

    def _width_notes(self, table: Table, covariates: dict[str, Floats]) -> list[str]:
        if not self._bounded:
            return []
        held = np.logical_or.reduce([one.beyond_range(covariates, table.n_rows) for one in self._bounded])
        if not held.any():
            return []
        return [
            f"The dispersion terms of {held.sum()} row(s), first row {table.row_number(int(held.argmax()))}, are far "
            "outside their training range, so the spread was held at the edge of the model's `range`."
        ]
