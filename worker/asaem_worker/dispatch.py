"""How the API tells workers that there is work. The database holds the queue, so a lost signal only delays it."""

import threading
from abc import ABC, abstractmethod

from asaem_store.store import Store
from asaem_worker.process import repeat
from asaem_worker.settings import Settings

_SWEEP_SECONDS = 0.5
_TIDY_SECONDS = 60.0


class Dispatcher(ABC):
    """Wakes workers while tasks are due, and deletes what has expired. Each mode has its own kind."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._result_seconds = 3600 * settings.result_hours
        self._woken = threading.Event()
        self._stopped = threading.Event()
        self._sweeper: threading.Thread | None = None

    def start(self, sweep_seconds: float = _SWEEP_SECONDS) -> None:
        self._sweeper = repeat(self._sweep, lambda: self._pause(sweep_seconds))
        repeat(self._tidy, lambda: self._stopped.wait(min(_TIDY_SECONDS, self._result_seconds)))

    def stop(self) -> None:
        self._stopped.set()
        self._woken.set()
        if self._sweeper is not None:
            self._sweeper.join(timeout=1.0)

    def wake(self) -> None:
        """Returns at once, whatever state the broker is in."""
        self._woken.set()

    def has_workers(self) -> bool:
        return self._store.workers.count_live() > 0

    def broker_is_up(self) -> bool | None:
        """None where there is no broker."""
        return None

    @abstractmethod
    def _signal(self, n_due: int) -> None: ...

    def _sweep(self) -> None:
        self._store.tasks.stop_overdue()
        self._signal(self._store.tasks.count_due())

    def _tidy(self) -> None:
        self._store.datasets.discard_abandoned()
        self._store.chunks.discard(self._result_seconds)

    def _pause(self, seconds: float) -> bool:
        self._woken.wait(seconds)
        self._woken.clear()
        return self._stopped.is_set()
