"""Recipes: each fills in what a request leaves out, having looked at the training rows alone."""

from typing import TypeVar

from asaem.errors import InputError
from asaem.recipes.draft import Draft
from asaem.recipes.returns import fill_returns
from asaem.spec import Selection
from asaem.tables.table import Table

Request = TypeVar("Request", bound=Selection)


def apply_recipe(table: Table, request: Request) -> tuple[Request, list[str]]:
    """The request in full, and notes on how the recipe read the data. Applying it again changes nothing."""
    if request.recipe is None:
        return request, []
    if table.n_rows == 0:
        raise InputError("The data has no rows.")
    if request.spec.features and request.spec.dispersion.always:  # it is in full already, or the user's own
        return request, []
    draft = Draft(table, request)
    fill_returns(draft, is_conditional=request.recipe == "returns_conditional")
    return type(request).parse(draft.in_full()), draft.notes
