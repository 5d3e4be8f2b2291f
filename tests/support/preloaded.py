"""An `asaem` command that starts at once, for tests that need a process but are not about how it starts.

Importing the library takes seconds. A server does so once, and forks for each command. The fork takes over the
caller's arguments, folder, environment and standard streams. Variables that are read on import have no effect, and
reports are drawn `without_layout`.
"""

import atexit
import contextlib
import gc
import importlib
import json
import os
import pkgutil
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from functools import cache
from pathlib import Path

from tests.support.figures import without_layout

LAUNCHER = """
import json, os, socket, sys
connection = socket.socket(socket.AF_UNIX)
connection.connect(os.path.join(os.path.dirname(__file__), "socket"))
socket.send_fds(connection, [b"."], [0, 1, 2])
connection.sendall(json.dumps([sys.argv[1:], os.getcwd(), dict(os.environ)]).encode() + b"\\n")
sys.exit(int(connection.recv(8) or 1))
"""


@cache
def preloaded():
    """The command, as a list of words. Killing it kills the fork and the fork's children."""
    folder = tempfile.TemporaryDirectory(prefix="asaem-preloaded-")
    launcher = Path(folder.name, "launcher.py")
    launcher.write_text(LAUNCHER)
    command = launcher.with_name("asaem")
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -S "{launcher}" "$@"\n')
    command.chmod(0o700)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with socket.create_server(str(launcher.with_name("socket")), family=socket.AF_UNIX) as listener:
        serving = [sys.executable, "-m", __name__, str(listener.fileno())]
        server = subprocess.Popen(
            serving, stdin=subprocess.PIPE, pass_fds=[listener.fileno()], cwd=Path(__file__).parents[2], env=environment
        )
    atexit.register(folder.cleanup)
    atexit.register(server.communicate)
    return [str(command)]


def preloaded_path():
    """A PATH on which `asaem` is that command, and `python` is this interpreter."""
    return os.pathsep.join([os.path.dirname(preloaded()[0]), os.path.dirname(sys.executable), os.environ["PATH"]])


def _preload():
    """Nothing here may compute with polars, whose threads would be missing in a fork."""
    gc.disable()
    commands = pkgutil.iter_modules(importlib.import_module("asaem_service.cli").__path__, "asaem_service.cli.")
    for name in (*(one.name for one in commands), "asaem_service.server", "alembic.command", "matplotlib.pyplot"):
        importlib.import_module(name)
    importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()  # as a first kernel would
    without_layout().start()
    gc.freeze()
    gc.enable()


def _serve(listener):
    _preload()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system reaps the forks
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:  # it closes when the tests end
        with listener.accept()[0] as connection:
            if os.fork() == 0:
                listener.close()
                _run(connection)


def _run(connection):
    from asaem_service.cli import main

    status = 1
    try:
        os.setsid()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        for number, stream in enumerate(socket.recv_fds(connection, 1, 3)[1]):
            os.dup2(stream, number)
            os.close(stream)
        arguments, folder, environment = json.loads(connection.makefile().readline())
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        sys.stdout = open(1, "w", closefd=False)  # noqa: SIM115 (the old one remembers whether it could seek)
        threading.Thread(target=_die_with_launcher, args=[connection], daemon=True).start()
        status = main(arguments)
    except SystemExit as stop:
        status = stop.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            connection.send(b"%d" % status)
        os._exit(status)


def _die_with_launcher(connection):
    with contextlib.suppress(OSError):
        connection.recv(1)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
