"""Renders the two kinds of report."""

from collections.abc import Sequence

import polars as pl

from asaem import InputError, Model
from asaem.inner import Backtest, ModelDocument, ScoredModel, SearchRecord, Table
from asaem_service.report import search_plots, words
from asaem_service.report.backtest_plots import backtest_plots
from asaem_service.report.canvas import Plot, colour
from asaem_service.report.correlation_plot import correlations
from asaem_service.report.data_plots import DataPlots
from asaem_service.templating import render

_MOST_DRAWN = 1_000_000


def render_model_report(model: Model, table: Table | None, source: str, search: SearchRecord | None) -> str:
    """`table` is None if the dataset is gone, and `search` for a refit."""
    document, notes = ModelDocument.parse(model.to_dict()), list(model.notes)
    data = None
    if table and table.n_rows > _MOST_DRAWN:
        notes.append(f"The plots of the data are of its first {_MOST_DRAWN:,} rows.")
        table = table.window(range(_MOST_DRAWN))
    try:
        data = DataPlots(document, table) if table else None
    except InputError as error:
        notes.append(f"The rows after training cannot be decoded, so the series is not drawn. {error}")
    if table is None:
        notes.append("The dataset was deleted, so the series is not drawn.")
    plots: list[Plot | None] = [data.series()] if data else []
    plots.append(correlations(document))
    ranking = search and search.ranking
    if ranking and ranking.inclusion:
        plots.append(search_plots.inclusion((ranking.posterior or ranking).inclusion, ranking.posterior is not None))
    plots.append(search_plots.coefficients(document.estimates, model.n_states))
    may_bend = (ranking and ranking.charges is not None) or any(step.bounds for step in document.spec.features)
    if data:
        plots += [*(data.effects() if may_bend else [data.transitions(), data.widths()]), data.residuals()]
    if search:
        plots.append(search_plots.thread_bests(search.thread_bests, search.ranking.criterion))
        plots.append(search_plots.trace(search.trace, search.ranking.criterion) if search.trace else None)
    return render(
        "model_report.html",
        title=words.headline(document),
        source=source,
        model=document,
        kind=words.kind_of_model(document),
        states=[(colour(index), sentence) for index, sentence in enumerate(words.state_sentences(document))],
        covariates=words.covariate_sentence(document),
        certainty=ranking and words.certainty_sentence(document, ranking),
        notes=notes,
        plots=list(filter(None, plots)),
        search=search,
        terms_of=words.terms_of,
        listed_terms=_kinds_of_terms(ranking.models[:10] if ranking else []),
    )


def _kinds_of_terms(models: Sequence[ScoredModel]) -> list[str]:
    """The columns of the table of models: the two main parts, and any other kind that a model has."""
    kinds = ("dispersion", "initial", "shared")
    return ["emission", "transition", *(kind for kind in kinds if any(getattr(one, f"{kind}_terms") for one in models))]


def render_backtest_report(result: Backtest, forecasts: pl.DataFrame, source: str, notes: list[str]) -> str:
    plots = backtest_plots(forecasts, [scores.name for scores in result.scores], list(result.scores[0].responses))
    return render(
        "backtest_report.html",
        title=words.backtest_headline(result),
        source=source,
        result=result,
        notes=notes,
        plots=plots,
    )
