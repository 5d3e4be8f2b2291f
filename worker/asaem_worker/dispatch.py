"""How the API tells workers that there is work. The database holds the queue, so a lost signal only delays it."""

import threading
import time
from abc import ABC, abstractmethod

from asaem_store.store import Store
from asaem_worker.process import repeat

_SWEEP_SECONDS = 0.5
_TIDY_SECONDS = 600.0


class Dispatcher(ABC):
    def __init__(self, store: Store) -> None:
        self._store = store
        self._woken = threading.Event()
        self._stopping = False
        self._tidied_at = -_TIDY_SECONDS
        self._sweeper: threading.Thread | None = None

    def start(self, sweep_seconds: float = _SWEEP_SECONDS) -> None:
        self._sweeper = repeat(self._sweep, lambda: self._pause(sweep_seconds))

    def stop(self) -> None:
        self._stopping = True
        self._woken.set()
        if self._sweeper is not None:
            self._sweeper.join(timeout=1.0)

    def wake(self) -> None:
        """Returns at once, whatever state the broker is in."""
        self._woken.set()

    def has_workers(self) -> bool:
        return self._store.workers.count_live() > 0

    @abstractmethod
    def broker_is_up(self) -> bool | None:
        """None where there is no broker."""

    @abstractmethod
    def _signal(self, n_due: int) -> None: ...

    def _sweep(self) -> None:
        self._store.tasks.stop_overdue()
        self._signal(self._store.tasks.count_due())
        if time.monotonic() > self._tidied_at + _TIDY_SECONDS:
            self._tidied_at = time.monotonic()
            self._store.datasets.discard_abandoned()

    def _pause(self, seconds: float) -> bool:
        self._woken.wait(seconds)
        self._woken.clear()
        return self._stopping
