"""The library's entry points. Each does in this process what a job of its kind does in the service."""

from collections.abc import Mapping

import polars as pl

from asaem.jobs import run_backtest, run_search
from asaem.jobs.recipes import AnySelection
from asaem.model.backtest_result import BacktestResult
from asaem.model.model import Model, Origin, fitted_model, public_model
from asaem.search.refit import Refit
from asaem.spec import CriterionName, Evaluation, Focus, RecipeName, Search, Selection, Spec, Train
from asaem.tables.frames import TableLike, as_table


def select(
    table: TableLike,
    spec: Spec | Mapping[str, object] | None = None,
    *,
    recipe: RecipeName | None = None,
    criterion: CriterionName | None = None,
    train: Train | Mapping[str, object] | None = None,
    search: Search | Mapping[str, object] | None = None,
    average: int | None = None,
    focus: Focus | Mapping[str, object] | None = None,
    prior_inclusion: float | None = None,
    folds: int | None = None,
    progress: bool | None = None,
) -> Model:
    """Search a table for its best hidden Markov model. The same seed finds the model that the service would.

    For example: `select(frame, {"response": "y", "candidates": "all", "states": [1, 2, 3]})`.

    Args:
        table: A pandas, polars or Arrow frame, a dict of arrays, or a single column.
        spec: The `response`, the `candidates` for its covariates, the `family`, the numbers of `states`, and the other
            fields of `Spec`. The defaults are no candidates, "gaussian", and 1 to 3 states.
        recipe: "returns", "returns_conditional" or "methylation". It fills in what the other arguments leave out.
        criterion: What ranks the models, such as "aic", "icl" or "cv". The default is "bic".
        train: The rows to fit: `{"rows": n}`, `{"until": date}` or `{"sample": n}`. The default is all.
        search: The `seed`, the number of `threads`, `max_seconds`, and the other fields of `Search`.
        average: Above 1, the model is the weighted average of that many best ones.
        focus: For the criterion "fic": `{"coefficient": term}` or `{"mean_at": covariates}`.
        prior_inclusion: For "pmp": the prior probability that a candidate is in a part. The default is 0.5.
        folds: For "cv": the number of expanding windows. The default is 4.
        progress: Whether to show a bar. By default a long search shows one on a terminal or in a notebook.

    Returns:
        The best model. Read its `notes`, which say what was done with the data and what is in doubt.

    Raises:
        InputError: The table or an argument cannot be used. The message says why.
        SearchError: Every fit was degenerate.
    """
    fields = {"recipe": recipe, "criterion": criterion, "train": train, "search": search, "average": average}
    selection = _request(Selection, table, spec, **fields, focus=focus, prior_inclusion=prior_inclusion, folds=folds)
    rows = as_table(table, selection.spec.response_names[0])
    fitted, record = run_search(rows, selection, progress)
    return public_model(fitted, Origin(table, rows, record))


def refit(model: Model, table: TableLike, *, train: Train | Mapping[str, object] | None = None) -> Model:
    """Fit a model's structure to other rows, starting from its parameters.

    Args:
        model: It is not changed. An average keeps its members and their weights.
        table: The rows, as for `select`.
        train: Which of them to fit, as for `select`.

    Returns:
        A new model, whose states keep their labels.

    Raises:
        InputError: The rows cannot fit the model's terms.
        SearchError: The model degenerates on these rows.
    """
    rows = as_table(table, model.spec.response_names[0])
    return public_model(Refit(fitted_model(model), rows, Train.parse(train or {})).run(), Origin(table, rows))


def evaluate(
    table: TableLike, spec: Spec | Mapping[str, object] | None = None, *, progress: bool | None = None, **fields: object
) -> BacktestResult:
    """Backtest a search: run it on the first rows, forecast each later row one step ahead, and score that.

    Args:
        table, spec, progress: As for `select`.
        **fields: `train`, which is required, and the other keywords of `select`; and those of a backtest: `test_rows`,
            `walk_forward`, `rivals`, `regressors`, `price`, `trading`, `point`, `intervals` and `risk_levels`.

    Returns:
        The scores and forecasts of the model and of its rivals.

    Raises:
        InputError: The table or an argument cannot be used.
        SearchError: Every fit was degenerate.
    """
    request = _request(Evaluation, table, spec, **fields)
    return run_backtest(as_table(table, request.spec.response_names[0]), request, progress)


def _request(
    kind: type[AnySelection], table: TableLike, spec: Spec | Mapping[str, object] | None, /, **fields: object
) -> AnySelection:
    if fields.get("recipe") != "methylation" and not isinstance(spec, Spec) and (name := _only_column(table)):
        spec = spec if spec and "responses" in spec else {"response": name, **(spec or {})}
    return kind.parse({name: value for name, value in {"spec": spec, **fields}.items() if value is not None})


def _only_column(table: TableLike) -> str | None:
    """Of a Series or an array, which then needs no `response`."""
    if getattr(table, "ndim", None) != 1 and not isinstance(table, pl.Series | list | tuple):
        return None
    names = as_table(table).names
    return names[0] if len(names) == 1 or hasattr(table, "iloc") else None
