"""One JSON object a line, on standard error, with the request or job that it belongs to."""

import datetime
import json
import logging
import sys
from contextvars import ContextVar
from typing import Any

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
logger = logging.getLogger("asaem")


def log(message: str, level: int = logging.INFO, *, exc_info: bool = False, **fields: Any) -> None:
    if logger.isEnabledFor(level):  # made by hand, since finding the calling line is the slow part of logging
        trace = sys.exc_info() if exc_info else None
        logger.handle(logger.makeRecord(logger.name, level, "", 0, message, (), trace, extra={"fields": fields}))


def configure_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(
        handlers=[handler], level=max(logging.getLevelNamesMapping()[level.upper()], logging.WARNING), force=True
    )
    logging.captureWarnings(True)
    logger.setLevel(level.upper())


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.datetime.fromtimestamp(record.created, datetime.UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            "pid": record.process,
            "request_id": request_id.get(),
            **getattr(record, "fields", {"logger": record.name}),
            "exception": self.formatException(record.exc_info) if record.exc_info else None,
        }
        return json.dumps({name: value for name, value in entry.items() if value is not None}, default=str)
