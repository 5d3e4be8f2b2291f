"""What the modelling commands share: reading the file, and options that are lists."""

import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asaem.inner import ReadOptions, Table, open_table
from asaem_service.cli import CommandError

STANDARD = "-"  # in place of a file: standard input or output
_LISTS = ("missing", "text", "contexts", "regions", "annotations")


def read_options(arguments: Namespace) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in arguments.read:
        name, equals, value = pair.partition("=")
        if not equals:
            raise CommandError(f"--read takes OPTION=VALUE, not {pair!r}.")
        options[name] = [*options.get(name, []), value] if name in _LISTS else value
    return options


@contextmanager
def data_path(arguments: Namespace) -> Iterator[Path]:
    """A pipe is copied first, since a file is read more than once."""
    path = Path(arguments.file)
    if arguments.file != STANDARD and not path.is_fifo():
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="asaem-") as folder:
        with (copy := Path(folder) / "standard input").open("wb") as file:
            if arguments.file == STANDARD:
                shutil.copyfileobj(sys.stdin.buffer, file)
            else:
                with path.open("rb") as pipe:
                    shutil.copyfileobj(pipe, file)
        yield copy


def shows_progress(arguments: Namespace) -> bool:
    return sys.stderr.isatty() and not arguments.json


@contextmanager
def file_table(arguments: Namespace) -> Iterator[Table]:
    with data_path(arguments) as path, open_table(path, ReadOptions.parse(read_options(arguments))) as (table, notes):
        print_notes(notes)
        yield table


def print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def split(values: list[str] | None) -> list[str] | None:
    return values and [item.strip() for value in values for item in value.split(",") if item.strip()]
