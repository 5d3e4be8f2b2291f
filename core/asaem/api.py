"""The library's entry points. Each does in this process what a job of its kind does in the service."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from asaem.jobs import run_backtest, run_search
from asaem.model.backtest_result import BacktestResult
from asaem.model.model import Model
from asaem.model.viewing import Origin, remember_origin
from asaem.search.refit import Refit
from asaem.spec import CriterionName, Focus, RecipeName, Search, Selection, Spec, Train
from asaem.spec.evaluation import Evaluation
from asaem.tables.frames import as_table


def select(
    table: Any,
    spec: Spec | Mapping[str, Any] | None = None,
    *,
    recipe: RecipeName | None = None,
    criterion: CriterionName | None = None,
    train: Train | Mapping[str, Any] | None = None,
    search: Search | Mapping[str, Any] | None = None,
    average: int | None = None,
    focus: Focus | Mapping[str, Any] | None = None,
    prior_inclusion: float | None = None,
    folds: int | None = None,
    progress: bool | None = None,
) -> Model:
    """Find the best model for a pandas, polars or Arrow frame, a dict of arrays, or a single column.

    The arguments are the fields of a job, and the same seed gives the model that the service would. Unless a `recipe`
    says otherwise, the criterion is "bic" and the average is of 1.
    A long search shows its `progress` on a terminal or in a notebook.
    Raises `InputError` for a bad spec or table, and `SearchError` if every fit is degenerate.
    """
    given: dict[str, object] = {
        "spec": spec,
        "recipe": recipe,
        "criterion": criterion,
        "train": train,
        "search": search,
    }
    given |= {"average": average, "focus": focus, "prior_inclusion": prior_inclusion, "folds": folds}
    if recipe != "methylation" and not isinstance(spec, Spec) and (name := _only_column(table)):
        given["spec"] = spec if spec and "responses" in spec else {"response": name, **(spec or {})}
    selection = Selection.parse(_without_nones(given))
    rows = as_table(table, selection.spec.response_names[0])
    model, record = run_search(rows, selection, progress)
    remember_origin(model, Origin(table, rows, record))
    return model


def refit(model: Model, table: Any, *, train: Train | dict[str, Any] | None = None) -> Model:
    """Fit a model's structure to `table`, starting from its parameters. An average keeps its members and weights."""
    rows = as_table(table, model.spec.response_names[0])
    remember_origin(refitted := Refit(model, rows, Train.parse(train or {})).run(), Origin(table, rows))
    return refitted


def evaluate(
    table: Any, spec: Spec | Mapping[str, Any] | None = None, *, progress: bool | None = None, **fields: Any
) -> BacktestResult:
    """Search on the `train` rows, forecast each later row one step ahead, and score that against `rivals`.

    The keywords are the fields of an evaluation: those of `select`, and `walk_forward`, `rivals` and more. The recipe
    "methylation" needs no `spec`.
    """
    request = Evaluation.parse(_without_nones({"spec": spec, **fields}))
    return run_backtest(as_table(table, request.spec.response_names[0]), request, progress)


def _only_column(table: Any) -> str | None:
    """Of a Series or an array, which then needs no `response`."""
    if getattr(table, "ndim", None) != 1 and not isinstance(table, pl.Series | list | tuple):
        return None
    names = as_table(table).names
    return names[0] if len(names) == 1 or hasattr(table, "iloc") else None


def _without_nones(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
