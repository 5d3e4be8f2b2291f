"""Applies the recipe that a request names."""

from typing import TypeVar

from asaem.errors import InputError
from asaem.finance import returns_recipe
from asaem.genomics import methylation_recipe
from asaem.recipes.draft import Draft
from asaem.spec import Selection
from asaem.tables.table import Table

Request = TypeVar("Request", bound=Selection)


def apply_recipe(table: Table, request: Request) -> tuple[Request, list[str]]:
    """The request in full, and notes on how the recipe read the data. Applying it again changes nothing."""
    if request.recipe is None:
        return request, []
    if table.n_rows == 0:
        raise InputError("The data has no rows.")
    if (methylation_recipe if request.recipe == "methylation" else returns_recipe).is_filled(request.spec):
        return request, []
    if request.recipe == "methylation":
        fields, notes = methylation_recipe.fill_methylation(table, request)
        return type(request).parse(fields), notes
    if request.spec.responses:
        message = f"recipe: {request.recipe!r} models one response. Give spec.response, or leave the recipe out."
        raise InputError(message, field="recipe")
    draft = Draft(table, request)
    returns_recipe.fill_returns(draft, is_conditional=request.recipe == "returns_conditional")
    return type(request).parse(draft.in_full()), draft.notes
