"""Lets a thread that must never wait, such as an event loop's, back out of work that needs the compiler."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from numba.core import event

_may_compile = ContextVar("may_compile", default=True)


class NotCompiledError(Exception):
    """The work needs a kernel that this process has not yet compiled, or loaded from the cache."""


@contextmanager
def without_compiling() -> Iterator[None]:
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


class _Gate(event.Listener):  # type: ignore[misc]
    """Numba calls it before taking its one lock, which another thread's compilation may hold for minutes."""

    def on_start(self, _: object) -> None:
        if not _may_compile.get():
            raise NotCompiledError

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compiler_lock", _Gate())
