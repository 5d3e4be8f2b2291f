"""The Celery worker that `asaem worker` starts. Its children import this module again."""

import os
import warnings
from functools import cache
from typing import Any

from celery import signals
from celery.exceptions import SecurityWarning

from asaem.search.local import usable_cores
from asaem_worker.distributed import TASK_NAME, TicketQueue, make_app
from asaem_worker.logs import configure_logging
from asaem_worker.process import ONE_THREAD_EACH, WorkerProcess
from asaem_worker.settings import Settings

_settings = Settings()
app = make_app(_settings)
app.conf.include = [__name__]


@cache
def _own_process() -> tuple[WorkerProcess, TicketQueue]:
    process = WorkerProcess(_settings, os.getppid())
    queue = TicketQueue(process.store, _settings)
    queue.start()
    return process, queue


@app.task(name=TASK_NAME)  # type: ignore[untyped-decorator]
def run_next_slice() -> None:
    process, queue = _own_process()
    # While it compiles, the ticket is dropped: the sweep issues another, and shutdown need not wait.
    if process.ready.wait(1.0) and process.runner.run_next_slice():
        queue.wake()


def _on_child_start(**_: Any) -> None:
    _own_process()


def _on_child_end(**_: Any) -> None:
    _own_process()[0].leave()


def _on_logging_setup(**_: Any) -> None:
    configure_logging(_settings.log_level)


signals.worker_process_init.connect(_on_child_start)
signals.worker_process_shutdown.connect(_on_child_end)
# Running as root is the operator's choice, and this warning would be the one line of the log that is not JSON.
warnings.filterwarnings("ignore", category=SecurityWarning)
signals.setup_logging.connect(_on_logging_setup)


def run_worker(concurrency: int | None) -> None:
    os.environ.update(ONE_THREAD_EACH)
    size = concurrency or _settings.workers or usable_cores()
    alone = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", f"--concurrency={size}", f"--hostname=asaem-{os.getpid()}@%h", *alone])
