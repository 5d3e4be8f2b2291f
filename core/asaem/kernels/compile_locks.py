"""When kernels compile: one process at a time for each, never in a thread that must not wait, and others are told."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

_LONGEST_WAIT_SECONDS = 300.0  # for a process that may have been suspended
_may_compile = ContextVar("may_compile", default=True)
_may_wait = ContextVar("may_wait", default=True)
_watchers: list[Callable[[bool], object]] = []


class _Turns(threading.local):
    def __init__(self) -> None:
        self.depth = 0  # of Numba's own lock
        self.locks: dict[Path, FileLock] = {}


_turns = _Turns()


class _TakenError(Exception):
    pass


class NotCompiledError(Exception):
    """The work needs a kernel that this process has not yet compiled, or loaded from the cache."""


@contextmanager
def without_compiling() -> Iterator[None]:
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


@contextmanager
def on_compiling(watcher: Callable[[bool], object]) -> Iterator[None]:
    """The watcher hears when this process starts to compile, or to wait for another that does, and when it stops."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def take_turn(path: Path) -> None:
    """Waits for any other process that compiles the same code. A death or a failure ends a turn too."""
    if not _turns.locks:
        _tell(True)
    lock = _turns.locks.setdefault(path, FileLock(path))
    try:
        lock.acquire(timeout=_LONGEST_WAIT_SECONDS if _may_wait.get() else 0)
    except (OSError, NotImplementedError) as error:  # with no lock, it is only compiled twice
        if isinstance(error, Timeout) and not _may_wait.get():
            raise _TakenError from None


def in_any_order(compilations: Sequence[Callable[[], Any]]) -> list[Any]:
    """First those that no other process has begun. Each must remember its result, since it is asked twice."""
    token = _may_wait.set(False)
    try:
        for compilation in compilations:
            with suppress(_TakenError):
                compilation()
    finally:
        _may_wait.reset(token)
    return [compilation() for compilation in compilations]


def end_turn(path: Path) -> None:
    if (lock := _turns.locks.pop(path, None)) is not None:
        lock.release(force=True)
        if not _turns.locks:
            _tell(False)


def _tell(is_compiling: bool) -> None:
    for watcher in list(_watchers):
        watcher(is_compiling)


def enter_compiler() -> None:
    if not _may_compile.get():
        raise NotCompiledError
    _turns.depth += 1


def leave_compiler() -> None:
    _turns.depth = max(_turns.depth - 1, 0)
    for path in [] if _turns.depth else list(_turns.locks):
        end_turn(path)
