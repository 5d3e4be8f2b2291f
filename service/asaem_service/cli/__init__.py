"""The `asaem` command. A subcommand imports what it needs only when it runs, so that --help is instant."""

import argparse
import json
import os
import sys
from collections.abc import Sequence

from asaem_service.cli.arguments import build_parser
from asaem_service.cli.loading import load

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class CommandError(Exception):
    def __init__(self, message: str, exit_code: int = BAD_INPUT) -> None:
        super().__init__(message)
        self.exit_code = exit_code


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        load(arguments.run)(arguments)
    except KeyboardInterrupt:
        return _report(arguments, "Interrupted.", INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader has seen enough
    except Exception as error:
        if (explained := _explain(error)) is None:
            raise
        return _report(arguments, *explained)
    return 0


def _explain(error: Exception) -> tuple[str, int] | None:
    """The message and exit code of an error that is no bug of ours."""
    from sqlalchemy.exc import SQLAlchemyError

    from asaem import InputError, SearchError
    from asaem_client import ApiError, JobError
    from asaem_store.errors import StoreError

    if isinstance(error, CommandError):
        return str(error), error.exit_code
    if isinstance(error, ApiError):
        return str(error), BAD_INPUT if error.status in (404, 413, 422) else FAILED
    if isinstance(error, InputError | StoreError):
        return str(error), BAD_INPUT
    if isinstance(error, SearchError | JobError):
        return str(error), FAILED
    if isinstance(error, SQLAlchemyError):
        return f"The database cannot be used: {str(getattr(error, 'orig', error)).splitlines()[0]}", FAILED
    if isinstance(error, OSError):
        is_path = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError | PermissionError)
        message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
        return message, BAD_INPUT if is_path else FAILED
    return None


def _report(arguments: argparse.Namespace, message: str, exit_code: int) -> int:
    print(f"asaem: {message}", file=sys.stderr)
    if getattr(arguments, "json", False):
        print(json.dumps({"error": message}))
    return exit_code
