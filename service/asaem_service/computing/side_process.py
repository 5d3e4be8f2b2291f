"""A child of the API that does one piece of heavy work at a time. Only the API's own objects are pickled to it."""

import contextlib
import gc
import os
import signal
import socket
import subprocess
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from polars.exceptions import PanicException
from starlette.exceptions import HTTPException

from asaem import InputError
from asaem_service.computing.resources import Resources
from asaem_service.http.problems import OUT_OF_MEMORY, problem_of
from asaem_worker import logs
from asaem_worker.child import child_command, wait_for_exit_of_parent
from asaem_worker.settings import Settings

_NICENESS = 1  # behind the API, and ahead of the workers


class SideProcess:
    def __init__(self, settings: Settings) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            command = child_command(__name__, theirs.fileno())
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
        self._connection = Connection(ours.detach())
        self._connection.send(settings)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, folder: Path, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Blocks until the work has ended, or the process."""
        try:
            self._connection.send((logs.request_id.get(), folder, work, arguments))
            value, problem = self._connection.recv()
        except (EOFError, OSError):
            if self._process.wait() == -signal.SIGKILL:
                raise HTTPException(413, OUT_OF_MEMORY) from None
            raise HTTPException(503, "The work was interrupted. Try again.") from None
        if problem is not None:
            raise problem if isinstance(problem, InputError) else HTTPException(*problem)
        return value

    def end(self) -> None:
        self._process.kill()
        threading.Thread(target=self._process.wait, daemon=True).start()


def main(parent_pid: int, socket_number: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the API, which then ends us
    threading.Thread(target=_leave_with, args=(parent_pid,), daemon=True).start()
    os.nice(_NICENESS)
    with contextlib.suppress(OSError):  # if memory runs out, it is this process that should go
        Path("/proc/self/oom_score_adj").write_text("1000")
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(Connection(socket_number))


def _serve(connection: Connection) -> None:
    resources = Resources(connection.recv())
    resources.in_side_process = True
    logs.configure_logging(resources.settings.log_level)
    gc.freeze()
    while True:
        connection.send(_outcome(resources, *connection.recv()))
        gc.collect()


def _outcome(resources: Resources, request_id: str, folder: Path, work: Callable[..., Any], arguments: Any) -> Any:
    """The work's value and its problem, one of which is None."""
    logs.request_id.set(request_id)
    resources.scratch = folder
    try:
        return work(resources, *arguments), None
    except InputError as error:
        return None, error
    except (Exception, PanicException) as error:
        problem = problem_of(error)
        return None, (problem.status, problem.detail)


def _leave_with(parent_pid: int) -> None:
    wait_for_exit_of_parent(parent_pid)
    os._exit(1)
