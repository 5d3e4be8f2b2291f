"""Fair-share scheduling: a worker serves the workspace, and in it the subqueue, that has had the least of its time."""

import time
from collections.abc import Sequence
from typing import NamedTuple

_HALF_LIFE_SECONDS = 30.0


class Subqueue(NamedTuple):
    """The tasks of one batch, or of all a workspace's single jobs."""

    workspace: str
    batch_id: str  # empty for the workspace's single jobs


class FairShare:
    """Each worker process keeps its own account, so being fair costs no write."""

    def __init__(self) -> None:
        self._seconds: dict[Subqueue | str, float] = {}
        self._aged_at = time.monotonic()

    def least_served(self, subqueues: Sequence[Subqueue]) -> Subqueue:
        used = self._seconds.get
        return min(subqueues, key=lambda subqueue: (used(subqueue.workspace, 0.0), used(subqueue, 0.0), subqueue))

    def charge(self, subqueue: Subqueue, seconds: float) -> None:
        now = time.monotonic()
        kept, self._aged_at = 0.5 ** ((now - self._aged_at) / _HALF_LIFE_SECONDS), now
        self._seconds = {payer: kept * used for payer, used in self._seconds.items() if kept * used > 1e-4}
        for payer in (subqueue.workspace, subqueue):
            self._seconds[payer] = self._seconds.get(payer, 0.0) + seconds
