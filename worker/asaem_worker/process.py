"""What every worker process does, in either mode, besides running slices."""

import contextlib
import gc
import logging
import os
import threading
import time
from collections.abc import Callable

from asaem.compilation import on_compiling, warm_up_fitting
from asaem_store.database import is_unavailable
from asaem_store.workers import BEAT_SECONDS
from asaem_worker.child import wait_for_exit_of_parent
from asaem_worker.logs import configure_logging, log
from asaem_worker.runner import Runner
from asaem_worker.settings import Settings

# There is one process for each core, so their libraries must not start more.
ONE_THREAD_EACH = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS", "POLARS_MAX_THREADS"), "1"
)
_NEWS_SECONDS = 0.3
_NICENESS = 2  # enough to keep the API beside them quick; more would starve them on a busy machine


class WorkerProcess:
    def __init__(self, settings: Settings, parent_pid: int) -> None:
        configure_logging(settings.log_level)
        if hasattr(os, "nice"):
            os.nice(_NICENESS)
        self.store = settings.open_store()
        self.runner = Runner(self.store)
        self.ready = threading.Event()
        self._parent_pid = parent_pid
        self._is_compiling, self._has_news, self._lifetime = False, threading.Event(), contextlib.ExitStack()
        self._lifetime.enter_context(on_compiling(self._note_compiling))
        repeat(self._beat, self._pause)
        for target in (self._warm_up, self._leave_with_parent):
            threading.Thread(target=target, daemon=True).start()

    def leave(self) -> None:
        self.runner.leaving.set()
        self._has_news.set()
        with contextlib.suppress(Exception):  # its heartbeat lapses anyway
            self.store.workers.leave(self.runner.id)

    def _beat(self) -> None:
        self.store.workers.beat(self.runner.id, self._is_compiling)

    def _note_compiling(self, is_compiling: bool) -> None:
        self._is_compiling = is_compiling
        self._has_news.set()

    def _pause(self) -> bool:
        """Wait for the next heartbeat. A change in compiling brings it forward, but not for each single kernel."""
        if self._has_news.wait(BEAT_SECONDS):
            self.runner.leaving.wait(_NEWS_SECONDS)
            self._has_news.clear()
        return self.runner.leaving.is_set()

    def _warm_up(self) -> None:
        started = time.monotonic()
        try:
            warm_up_fitting()
            gc.freeze()  # so that collecting after each slice need not walk the compiler's objects
            log("The worker is ready", seconds=round(time.monotonic() - started, 1))
        finally:
            self.ready.set()

    def _leave_with_parent(self) -> None:
        """A killed parent cannot end its children. The slice gets a moment to save itself."""
        wait_for_exit_of_parent(self._parent_pid)
        self.leave()
        time.sleep(1.0)
        threading.Timer(1.0, os._exit, [1]).start()  # the database may not answer
        with contextlib.suppress(Exception):  # its lease runs out anyway
            self.store.tasks.hand_back(self.runner.id)
        os._exit(1)


def repeat(chore: Callable[[], None], pause: Callable[[], bool]) -> threading.Thread:
    """Do a chore in the background until `pause` returns true. No error ends it, and a lasting one is logged once."""

    def loop() -> None:
        last_error = None
        while True:
            try:
                chore()
                last_error = None
            except Exception as error:
                if type(error) is not last_error:
                    message = f"A background chore failed: {type(error).__name__}"
                    log(message, logging.WARNING, exc_info=not is_unavailable(error))
                last_error = type(error)
            if pause():
                return

    thread = threading.Thread(target=loop, name=chore.__name__, daemon=True)
    thread.start()
    return thread
