"""What to search for. One definition serves the library, the API schema and the stored job."""

from asaem.spec.features import Feature
from asaem.spec.model import Spec
from asaem.spec.moves import MOST_STATES
from asaem.spec.selection import CriterionName, Focus, RecipeName, Search, Selection, Train
from asaem.validation import Name

__all__ = [
    "MOST_STATES",
    "CriterionName",
    "Feature",
    "Focus",
    "Name",
    "RecipeName",
    "Search",
    "Selection",
    "Spec",
    "Train",
]
