"""Embedded mode: the service's own worker processes. A byte on a child's standard input wakes it."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import threading
import time

from asaem.jobs import usable_cores
from asaem_store.store import Store
from asaem_store.workers import worker_id
from asaem_worker.child import child_command
from asaem_worker.dispatch import Dispatcher
from asaem_worker.logs import log
from asaem_worker.process import ONE_THREAD_EACH, WorkerProcess
from asaem_worker.settings import Settings

_EXIT_SECONDS = 5.0


class EmbeddedPool(Dispatcher):
    """Each child stands alone: one that dies is replaced, and its task is due again at once."""

    def __init__(self, store: Store, settings: Settings) -> None:
        super().__init__(store, settings)
        self._size = usable_cores() if settings.workers is None else settings.workers
        own = {
            "DATABASE_URL": settings.resolved_database_url,
            "LEASE_SECONDS": settings.lease_seconds,
            "LOG_LEVEL": settings.log_level,
        }
        self._environment = os.environ | ONE_THREAD_EACH | {f"ASAEM_{name}": str(value) for name, value in own.items()}
        self._children: list[subprocess.Popen[bytes]] = []

    def stop(self) -> None:
        super().stop()
        for child in self._children:
            child.terminate()
        deadline = time.monotonic() + _EXIT_SECONDS
        for child in self._children:
            try:
                child.wait(max(deadline - time.monotonic(), 0.0))
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()

    def has_workers(self) -> bool:
        """Its own children count even before their first heartbeat."""
        return self._size > 0 or super().has_workers()

    def _spawn(self) -> subprocess.Popen[bytes]:
        child = subprocess.Popen(child_command(__name__), stdin=subprocess.PIPE, env=self._environment, bufsize=0)
        assert child.stdin is not None
        os.set_blocking(child.stdin.fileno(), False)  # a paused child must not hold up the others
        return child

    def _signal(self, n_due: int) -> None:
        while len(self._children) < self._size and not self._stopped.is_set():
            self._children.append(self._spawn())
        for index, child in enumerate(self._children):
            if child.poll() is not None and not self._stopped.is_set():
                log("A worker died, and is replaced", logging.WARNING, worker_pid=child.pid, exit_code=child.returncode)
                self._children[index] = self._spawn()
                self._store.tasks.expire_leases(worker_id(child.pid))
                self._store.workers.leave(worker_id(child.pid))
            elif n_due and child.stdin is not None:
                with contextlib.suppress(OSError):
                    child.stdin.write(b".")


def main(parent_pid: int) -> None:
    process, woken = WorkerProcess(Settings(), parent_pid), threading.Event()
    leaving = process.runner.leaving

    def listen() -> None:
        while os.read(sys.stdin.fileno(), 4096):
            woken.set()
        leaving.set()

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends us in order
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=leaving.set).start())
    threading.Thread(target=listen, daemon=True).start()
    while not leaving.is_set():
        if process.ready.wait(0.1) and woken.wait(0.1):
            woken.clear()
            while not leaving.is_set() and process.runner.run_next_slice():
                pass
    process.leave()
    os._exit(0)  # a compilation under way would otherwise hold up the exit
