"""Early stopping: a search ends when its first few threads, the quorum, reach the same criterion.

The rule reads only those threads' results, so what the others did meanwhile never shows in the model.
"""

import math
from collections.abc import Sequence

from asaem.data.training import TrainingSet
from asaem.fitting.setup import setup_of
from asaem.search.thread_state import ThreadState
from asaem.spec import Selection

_LEAST, _SHARE = 3, 3 / 8  # of the threads
_SAME_CRITERION = 0.05


def quorum_of(training: TrainingSet, selection: Selection) -> int:
    """Returns how many threads must agree: three eighths, at least three, and enough to start from every family."""
    search, space = selection.search, setup_of(training).space
    if search.method != "tuned" or search.epochs is not None:
        return search.threads
    covering = len(space.state_counts) * (len(space.forms) - 1) + 1
    return min(max(_LEAST, math.ceil(_SHARE * search.threads), covering), search.threads)


def have_agreed(criteria: Sequence[float | None]) -> bool:
    """`criteria` has the best of each thread in the quorum, or None if it has not finished with a model."""
    found = [criterion for criterion in criteria if criterion is not None]
    return len(found) == len(criteria) and max(found) - min(found) < _SAME_CRITERION


def states_that_count(states: Sequence[ThreadState], quorum: int) -> Sequence[ThreadState]:
    criteria = [one.ledger.best.criterion if one.finished and one.ledger.best else None for one in states[:quorum]]
    return states[:quorum] if have_agreed(criteria) else states
