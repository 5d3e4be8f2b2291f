"""Lets a caller follow the progress of long work, and stop it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


class Halted(Exception):  # noqa: N818 (a signal, not an error)
    """The work was told to stop."""


def report_progress(share: float) -> None:
    """Long loops call this between blocks of work. The listener may raise `Halted`."""
    if listener := _listener.get():
        listener(share)


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
