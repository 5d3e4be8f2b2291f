"""What to search for. One definition serves the library, the API schema and the stored job."""

from asaem.spec.evaluation import Evaluation, PointRule, RivalName, Trading, WalkForward
from asaem.spec.features import Feature
from asaem.spec.model import Spec
from asaem.spec.moves import MOST_STATES
from asaem.spec.selection import CriterionName, Focus, RecipeName, Search, Selection, Train

__all__ = [
    "MOST_STATES", "CriterionName", "Evaluation", "Feature", "Focus", "PointRule", "RecipeName", "RivalName", "Search",
    "Selection", "Spec", "Trading", "Train", "WalkForward",
]  # fmt: skip
