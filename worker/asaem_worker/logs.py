"""One JSON object a line, on standard error, with the request or job that it belongs to."""

import contextlib
import datetime
import logging
import os
import traceback
from contextvars import ContextVar
from typing import Any

import pydantic_core

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
_STANDARD_ERROR = 2  # by number, since Celery replaces sys.stderr
_logger = logging.getLogger("asaem")  # holds our level


def log(message: str, level: int = logging.INFO, *, exc_info: bool = False, **fields: Any) -> None:
    """It writes directly, since a logging record for each request would cost a tenth of a one-row prediction."""
    if _logger.isEnabledFor(level):
        _write(message, level, fields | {"exception": traceback.format_exc()} if exc_info else fields)


def configure_logging(level: str) -> None:
    """Libraries get the same form, and say only what is at least a warning."""
    number = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(handlers=[_LibraryHandler()], level=max(number, logging.WARNING), force=True)
    logging.captureWarnings(True)
    _logger.setLevel(number)


class _LibraryHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        trace = logging.Formatter().formatException(record.exc_info) if record.exc_info else None
        _write(record.getMessage(), record.levelno, {"logger": record.name, "exception": trace})


def _write(message: str, level: int, fields: dict[str, Any]) -> None:
    entry = {
        "time": datetime.datetime.now(datetime.UTC),
        "level": logging.getLevelName(level).lower(),
        "message": message,
        "pid": os.getpid(),
        "request_id": request_id.get(),
        **fields,
    }
    with contextlib.suppress(OSError, ValueError):  # a full or closed log must not fail the work
        line = pydantic_core.to_json({name: value for name, value in entry.items() if value is not None}, fallback=str)
        os.write(_STANDARD_ERROR, line + b"\n")
