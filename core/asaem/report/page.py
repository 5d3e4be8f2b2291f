"""Renders the two kinds of report, and a model's summary."""

from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from asaem.document.schema import ModelDocument
from asaem.document.summary import state_table
from asaem.errors import InputError
from asaem.evaluation.results import Backtest
from asaem.report import words
from asaem.report.backtest_plots import backtest_plots
from asaem.report.canvas import colour
from asaem.report.figures import MOST_DRAWN, Figures
from asaem.report.templating import TEMPLATES
from asaem.search.findings import ScoredModel, SearchRecord, fields_in_use
from asaem.spec.dynamics import Dynamics
from asaem.tables import Table


def render_model_report(document: ModelDocument, table: Table | None, source: str, search: SearchRecord | None) -> str:
    """`table` is None if the rows are gone, and `search` for a refit."""
    figures, notes, with_data = Figures(document, table, search), list(document.notes), False
    if table is None:
        notes.append("The dataset was deleted or not given, so the series is not drawn.")
    elif table.n_rows > MOST_DRAWN:
        notes.append(f"The plots of the data are of its first {MOST_DRAWN:,} rows.")
    try:
        with_data = table is not None and bool(figures.data)
    except InputError as error:
        notes.append(f"The rows after training cannot be decoded, so the series is not drawn. {error}")
    ranking = search and search.ranking
    return TEMPLATES.get_template("model_report.html").render(
        **_described(document),
        source=source,
        states=[(colour(index), sentence) for index, sentence in enumerate(words.state_sentences(document))],
        certainty=ranking and words.certainty_sentence(document, ranking),
        notes=notes,
        plots=figures.for_report(with_data=with_data),
        search=search,
        terms_of=words.terms_of,
        choices_of=_choices_of,
        listed_choices=_kinds_of_choices(document, ranking.models[:10] if ranking else []),
        listed_terms=_kinds_of_terms(ranking.models[:10] if ranking else []),
    )


def render_summary(document: ModelDocument) -> str:
    """Renders the HTML that a notebook shows for a model, in the notebook's own style."""
    return TEMPLATES.get_template("summary.html").render(**_described(document), rows=state_table(document))


def _described(document: ModelDocument) -> dict[str, Any]:
    title, kind = words.headline(document), words.kind_of_model(document)
    return {"title": title, "model": document, "kind": kind, "covariates": words.covariate_sentence(document)}


def _kinds_of_choices(document: ModelDocument, models: Sequence[ScoredModel]) -> dict[str, str]:
    """The headings of what else the models may differ in, by field."""
    names = ["covariance"] if document.spec.responses else []
    in_use = fields_in_use(models)
    names += [name for name in Dynamics._fields if name in in_use]
    return {name: name.replace("_", " ").capitalize() for name in names}


def _choices_of(model: ScoredModel, names: Iterable[str]) -> list[object]:
    choices = (getattr(model, name) for name in names)
    return [", ".join(one) or "none" if isinstance(one, list) else one for one in choices]


def _kinds_of_terms(models: Sequence[ScoredModel]) -> list[str]:
    """The columns of the table of models: the two main parts, and any other kind that a model has."""
    kinds = ("dispersion", "initial", "shared")
    return ["emission", "transition", *(kind for kind in kinds if any(getattr(one, f"{kind}_terms") for one in models))]


def render_backtest_report(result: Backtest, forecasts: pl.DataFrame, source: str, notes: list[str]) -> str:
    plots = backtest_plots(forecasts, [scores.name for scores in result.scores], list(result.scores[0].responses))
    title = words.backtest_headline(result)
    template = TEMPLATES.get_template("backtest_report.html")
    return template.render(title=title, source=source, result=result, notes=notes, plots=plots)
