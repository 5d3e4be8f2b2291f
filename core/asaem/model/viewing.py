"""What a `Model` shows a person. The report is imported only when it is asked for."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from asaem.document.schema import Estimate, ModelDocument
from asaem.errors import InputError
from asaem.tables.frames import as_table, frame_like
from asaem.tables.table import Table

if TYPE_CHECKING:
    from asaem.search.findings import SearchRecord

PlotKind = Literal[
    "states", "transitions", "dispersion", "effects", "residuals", "coefficients", "correlations", "inclusion",
    "threads", "trace",
]  # fmt: skip
_OF_THE_SEARCH = ("inclusion", "threads", "trace")


class Origin(NamedTuple):
    """What a model keeps of `select` or `refit`. It is no part of the document, so it is not saved or pickled."""

    given: Any = None  # the rows, as the caller has them
    table: Table | None = None
    search: "SearchRecord | None" = None


class Viewable:
    _document: ModelDocument
    _origin = Origin()

    def plot(self, data: Any = None, kind: PlotKind = "states") -> list[Any]:
        """Draw one of the report's figures with pyplot, and return its axes. `data` defaults to the rows searched."""
        from asaem.report.figures import Figures

        if isinstance(data, str):
            raise InputError(f"The first argument is the rows. Did you mean kind={data!r}?", field="data")
        search = self._search() if kind in _OF_THE_SEARCH else None
        if not (plots := Figures(self._document, self._rows(data), search).of(kind)):
            raise InputError(f"kind: this model has no terms or estimates for a plot of {kind!r}.", field="kind")
        return [axes for plot in plots for axes in plot.axes()]

    def report(self, path: str | os.PathLike[str] = "report.html", data: Any = None) -> Path:
        """Write the report: one HTML file, with its figures inside."""
        from asaem.report.page import render_model_report

        table = self._rows(data)
        source = f"{table.n_rows:,} rows" if table else "a stored model"
        page = render_model_report(self._document, table, source, self._origin.search)
        Path(path).write_text(page, encoding="utf-8")
        return Path(path)

    def estimates(self) -> Any:
        """Each parameter with its standard error and 95% interval. Frames are pandas' if the rows searched were."""
        rows = (dict(one) | {"to": None if one.to is None else str(one.to)} for one in self._document.estimates)
        return self._frame(rows, Estimate.model_fields)

    def ranking(self) -> Any:
        """The search's best models, with their terms, criteria and weights."""
        models = self._search().ranking.models
        names = ["rank", "criterion", "weight", "n_states", *type(models[0]).model_fields]
        unused = () if self._document.spec.responses else ("covariance", "response_terms")
        rows = (dict(one) | one.model_dump() for one in models)
        return self._frame(rows, [name for name in dict.fromkeys(names) if name not in unused])

    def trace(self) -> Any:
        """The criterion over time, thread by thread."""
        points = self._search().trace
        return self._frame(points, points[0] if points else ())

    def _repr_html_(self) -> str:
        from asaem.report.page import render_summary

        return render_summary(self._document)

    def _rows(self, data: Any) -> Table | None:
        return self._origin.table if data is None else as_table(data, self._document.spec.response_names[0])

    def _search(self) -> "SearchRecord":
        if self._origin.search is None:
            raise InputError("Only a model straight from `select` has its search. On a service, ask the job.")
        return self._origin.search

    def _frame(self, rows: Iterable[dict[str, Any]], names: Iterable[str]) -> Any:
        return frame_like(self._origin.given, list(rows), list(names))


def remember_origin(model: Viewable, origin: Origin) -> None:
    model._origin = origin
