"""Whose task a worker takes next: that of the workspace, and in it of the lane, which has had least of its time."""

import time
from collections.abc import Sequence
from typing import NamedTuple

_HALF_LIFE_SECONDS = 30.0


class Lane(NamedTuple):
    workspace: str
    batch_id: str  # empty for the workspace's single jobs


class Shares:
    """Each worker process keeps its own account, so being fair costs no write."""

    def __init__(self) -> None:
        self._seconds: dict[Lane | str, float] = {}
        self._aged_at = time.monotonic()

    def neediest(self, lanes: Sequence[Lane]) -> Lane:
        used = self._seconds.get
        return min(lanes, key=lambda lane: (used(lane.workspace, 0.0), used(lane, 0.0), lane))

    def charge(self, lane: Lane, seconds: float) -> None:
        now = time.monotonic()
        kept, self._aged_at = 0.5 ** ((now - self._aged_at) / _HALF_LIFE_SECONDS), now
        self._seconds = {payer: kept * used for payer, used in self._seconds.items() if kept * used > 1e-4}
        for payer in (lane.workspace, lane):
            self._seconds[payer] = self._seconds.get(payer, 0.0) + seconds
