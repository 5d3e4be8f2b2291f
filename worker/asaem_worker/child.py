"""Starts the service's own child processes: embedded workers, and side processes for heavy requests."""

import gc
import importlib
import os
import sys
import time


def child_command(module: str, *numbers: int) -> list[str]:
    """The command that calls the module's `main` with this process's id and these numbers."""
    return [sys.executable, "-P", "-m", __name__, module, *map(str, (os.getpid(), *numbers))]


def wait_for_exit_of_parent(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(0.25)


if __name__ == "__main__":
    gc.disable()  # imports make no garbage, and looking for it would take a quarter of their time
    main = importlib.import_module(sys.argv[1]).main
    gc.freeze()
    gc.enable()
    main(*map(int, sys.argv[2:]))
