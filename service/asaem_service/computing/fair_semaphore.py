"""A semaphore whose slots are shared fairly between workspaces."""

import asyncio
import contextlib
from collections import Counter, deque
from collections.abc import AsyncIterator

from starlette.exceptions import HTTPException

_MOST_WAITING = 256  # of one workspace
_BUSY = "The service is busy. Try again shortly, or send long work with `Prefer: respond-async`."


class FairSemaphore:
    """A workspace gets a slot only while it holds fewer than are free, so it never takes more than half."""

    def __init__(self, size: int, wait_seconds: float) -> None:
        self._size, self._wait_seconds = size, wait_seconds
        self._held: Counter[str] = Counter()
        self._waiting: dict[str, deque[asyncio.Event]] = {}

    @contextlib.asynccontextmanager
    async def acquired(self, workspace: str) -> AsyncIterator[None]:
        queue, turn = self._waiting.setdefault(workspace, deque()), asyncio.Event()
        queue.append(turn)
        try:
            self._grant()
            if not turn.is_set() and len(queue) <= _MOST_WAITING:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(turn.wait(), self._wait_seconds)
            if not turn.is_set():
                raise HTTPException(503, _BUSY)
            yield
        finally:
            if turn.is_set():
                self._held[workspace] -= 1
            else:
                queue.remove(turn)
            self._grant()

    def _grant(self) -> None:
        while waiting := [workspace for workspace, queue in self._waiting.items() if queue]:
            workspace = min(waiting, key=self._held.__getitem__)
            if self._held[workspace] >= self._size - self._held.total():
                return
            self._held[workspace] += 1
            self._waiting[workspace] = self._waiting.pop(workspace)  # it goes behind its equals
            self._waiting[workspace].popleft().set()
