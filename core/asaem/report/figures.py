"""A model's figures, by kind."""

from collections.abc import Callable
from functools import cached_property

from asaem.document.schema import ModelDocument
from asaem.errors import field_error
from asaem.parts import DISPERSION, TRANSITION
from asaem.report import search_plots
from asaem.report.canvas import Plot
from asaem.report.correlation_plot import correlations
from asaem.report.data_plots import DataPlots
from asaem.search.findings import SearchRecord
from asaem.tables import Table

MOST_DRAWN = 1_000_000  # rows


class Figures:
    def __init__(self, document: ModelDocument, table: Table | None, search: SearchRecord | None) -> None:
        self._document, self._table, self._search = document, table, search
        self._makers: dict[str, Callable[[], list[Plot | None]]] = {
            "states": lambda: [self.data.series()],
            "angles": lambda: [*self.data.angles()],
            "correlations": lambda: [correlations(document)],
            "inclusion": lambda: [search and search_plots.inclusion(search.ranking)],
            "coefficients": lambda: [search_plots.coefficients(document.estimates, len(document.parameters.initial))],
            "transitions": lambda: [*self.data.effects(TRANSITION)] if document.curves else [self.data.transitions()],
            "dispersion": lambda: [*self.data.effects(DISPERSION)] if document.curves else [self.data.widths()],
            "effects": lambda: [*self.data.effects()],
            "residuals": lambda: [self.data.residuals()],
            "threads": lambda: [search and search_plots.thread_bests(search.thread_bests, search.ranking.criterion)],
            "trace": lambda: [search and search_plots.trace(search.trace, search.ranking.criterion)],
        }

    def of(self, kind: str) -> list[Plot]:
        """Returns no plots if the model has nothing of that kind."""
        if kind not in self._makers:
            raise field_error("kind", f"choose among {', '.join(self._makers)}.")
        return [plot for plot in self._makers[kind]() if plot]

    def for_report(self, *, with_data: bool) -> list[Plot]:
        charges = self._search and self._search.ranking.charges
        may_bend = (
            charges is not None or self._document.curves or any(step.bounds for step in self._document.spec.features)
        )
        left_out = {"transitions", "dispersion"} if may_bend else {"effects"}
        left_out |= set() if with_data else {"states", "angles", "transitions", "dispersion", "effects", "residuals"}
        return [plot for kind in self._makers if kind not in left_out for plot in self.of(kind)]

    @cached_property
    def data(self) -> DataPlots:
        if (table := self._table) is None:
            raise field_error("data", "this model was loaded without its rows, so give the ones to draw.")
        return DataPlots(self._document, table.window(range(MOST_DRAWN)) if table.n_rows > MOST_DRAWN else table)
