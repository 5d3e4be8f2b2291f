"""The Celery worker that `asaem worker` starts. Its children import this module again."""

import atexit
import contextlib
import os
import secrets
import socket
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path
from typing import Any

from celery import signals
from celery.exceptions import SecurityWarning

from asaem.jobs import usable_cores
from asaem_worker.distributed import TASK_NAME, CeleryDispatcher, make_app
from asaem_worker.logs import configure_logging
from asaem_worker.process import ONE_THREAD_EACH, WorkerProcess, repeat
from asaem_worker.settings import Settings

_TICKET_SECONDS = 2.0
_SWEEP_SECONDS = 3.0  # the API sweeps more often; this is for when it is down
# Celery tells its children nothing of a shutdown until their tasks end, so the parent makes this file.
_LEAVING = Path(os.environ.setdefault("ASAEM_LEAVING_FILE", f"{tempfile.gettempdir()}/asaem-{secrets.token_hex(8)}"))

_settings = Settings()
app = make_app(_settings)
app.conf.include = [__name__]


@cache
def _own_process() -> tuple[WorkerProcess, CeleryDispatcher]:
    process = WorkerProcess(_settings, os.getppid())
    queue = CeleryDispatcher(process.store, _settings)
    queue.start(_SWEEP_SECONDS)

    def leave_if_told() -> None:
        if _LEAVING.exists():
            process.runner.leaving.set()

    repeat(leave_if_told, lambda: process.runner.leaving.wait(0.25))
    return process, queue


@app.task(name=TASK_NAME)  # type: ignore[untyped-decorator]
def run_next_slice() -> None:
    process, queue = _own_process()
    # While it compiles, the ticket is dropped: the sweep issues another, and shutdown need not wait.
    if not process.ready.wait(1.0):
        return
    # Short slices share a ticket, since each costs a round trip through the parent and Redis.
    hand_back_at = time.monotonic() + _TICKET_SECONDS
    while not process.runner.leaving.is_set() and process.runner.run_next_slice():
        if time.monotonic() > hand_back_at:
            queue.wake()
            return


@signals.worker_shutting_down.connect  # type: ignore[untyped-decorator]
def _tell_children(**_: Any) -> None:
    with contextlib.suppress(OSError):  # without it they stop at the end of their slices
        _LEAVING.touch()
        atexit.register(_LEAVING.unlink, missing_ok=True)


signals.worker_process_init.connect(lambda **_: _own_process(), weak=False)
signals.worker_process_shutdown.connect(lambda **_: _own_process()[0].leave(), weak=False)
signals.setup_logging.connect(lambda **_: configure_logging(_settings.log_level), weak=False)
# Running as root is the operator's choice, and this warning would be the one line of the log that is not JSON.
warnings.filterwarnings("ignore", category=SecurityWarning)


def run_worker(concurrency: int | None) -> None:
    os.environ.update(ONE_THREAD_EACH)
    size = concurrency or _settings.workers or usable_cores()
    alone = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True}
    # Not through Celery's command line, which also obeys variables with such common names as BROKER_URL and APP.
    app.Worker(concurrency=size, hostname=f"asaem-{os.getpid()}@{socket.gethostname()}", quiet=True, **alone).start()
