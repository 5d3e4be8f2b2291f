"""The table of recipes. A new one is a module with the two functions of `Recipe`, and a name in `RecipeName`."""

from typing import Any, Protocol, TypeVar

from asaem.finance import returns_recipe
from asaem.genomics import methylation_recipe
from asaem.spec import RecipeName, Selection, Spec
from asaem.tables import Table

AnySelection = TypeVar("AnySelection", bound=Selection)


class Recipe(Protocol):
    def is_filled(self, spec: Spec) -> bool:
        """Whether the recipe has written this spec already."""

    def fill(self, table: Table, request: Selection) -> tuple[dict[str, Any], list[str]]:
        """Returns all the request's fields, and notes on how the recipe read the data."""


RECIPES: dict[RecipeName, Recipe] = {
    "returns": returns_recipe,
    "returns_conditional": returns_recipe,
    "methylation": methylation_recipe,
}


def apply_recipe(table: Table, request: AnySelection) -> tuple[AnySelection, list[str]]:
    """Returns the completed request and the recipe's notes. Applying it again changes nothing."""
    if request.recipe is None:
        return request, []
    table.require_rows()
    if (recipe := RECIPES[request.recipe]).is_filled(request.spec):
        return request, []
    fields, notes = recipe.fill(table, request)
    return type(request).parse(fields), notes
