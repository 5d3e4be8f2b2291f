"""The library's entry points. Each does in this process what a job of its kind does in the service."""

from collections.abc import Mapping
from typing import Any

from asaem.model.model import Model
from asaem.search.local import search_here
from asaem.search.refit import Refit
from asaem.spec import CriterionName, Focus, Search, Selection, Spec, Train
from asaem.tables.frames import as_table


def select(
    table: Any,
    spec: Spec | Mapping[str, Any],
    *,
    criterion: CriterionName = "bic",
    train: Train | Mapping[str, Any] | None = None,
    search: Search | Mapping[str, Any] | None = None,
    average: int = 1,
    focus: Focus | Mapping[str, Any] | None = None,
    prior_inclusion: float | None = None,
    folds: int | None = None,
) -> Model:
    """Find the best model for a pandas or polars frame, or a dict of arrays.

    The arguments are the fields of a job, and the same seed gives the model that the service would.
    Raises `InputError` for a bad spec or table, and `SearchError` if every fit is degenerate.
    """
    given: dict[str, object] = {
        "spec": spec,
        "criterion": criterion,
        "train": train,
        "search": search,
        "average": average,
    }
    given |= {"focus": focus, "prior_inclusion": prior_inclusion, "folds": folds}
    selection = Selection.parse({name: value for name, value in given.items() if value is not None})
    return search_here(as_table(table), selection)[0]


def refit(model: Model, table: Any, *, train: Train | dict[str, Any] | None = None) -> Model:
    """Fit a model's structure to `table`, starting from its parameters. An average keeps its members and weights."""
    return Refit(model, as_table(table), Train.parse(train or {})).run()
