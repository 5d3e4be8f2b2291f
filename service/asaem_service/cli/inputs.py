"""What the modelling commands share: reading the files, and options that are lists."""

import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from asaem.datasets import Input, ReadOptions, open_table
from asaem.tables import Table
from asaem_service.cli import CommandError

STANDARD = "-"  # in place of a file: standard input or output
_LISTS = ("missing", "text", "contexts", "regions", "annotations", "samples", "per_sample")


def read_options(arguments: Namespace) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in arguments.read:
        name, equals, value = pair.partition("=")
        if not equals:
            raise CommandError(f"--read takes OPTION=VALUE, not {pair!r}.")
        options[name] = [*options.get(name, []), value] if name in _LISTS else value
    return options


def data_files(arguments: Namespace) -> list[str]:
    return [arguments.file, *arguments.more_files] if arguments.file else []


def data_title(arguments: Namespace) -> str:
    return ", ".join(Path(file).name for file in data_files(arguments))


@contextmanager
def data_paths(arguments: Namespace) -> Iterator[list[Path]]:
    """A pipe is copied first, since a file is read more than once."""
    files = data_files(arguments)
    if files.count(STANDARD) > 1:
        raise CommandError("Only one of the files can come from standard input.")
    joined = {Path(file).resolve() for file in arguments.more_files if file != STANDARD}
    for flag in ("model", "report", "output"):
        if (written := getattr(arguments, flag, None)) and Path(written).resolve() in joined:
            raise CommandError(f"{written} is one of the data files, so it cannot be the {flag} too.")
    with ExitStack() as stack:
        yield [stack.enter_context(_rereadable(file, is_alone=len(files) == 1)) for file in files]


@contextmanager
def _rereadable(file: str, is_alone: bool) -> Iterator[Path]:
    path = Path(file)
    if file != STANDARD and not path.is_fifo():
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="asaem-") as folder:
        copy = Path(folder) / ("standard input" if file == STANDARD or is_alone else path.name)
        with copy.open("wb") as target, nullcontext(sys.stdin.buffer) if file == STANDARD else path.open("rb") as pipe:
            shutil.copyfileobj(pipe, target)
        yield copy


def shows_progress(arguments: Namespace) -> bool:
    return sys.stderr.isatty() and not arguments.json


@contextmanager
def file_table(arguments: Namespace) -> Iterator[Table]:
    options = ReadOptions.parse(read_options(arguments))
    with data_paths(arguments) as paths, open_table(list(map(Input.of, paths)), options) as (table, notes):
        print_notes(notes)
        yield table


def print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def split(values: list[str] | None) -> list[str] | None:
    return values and [item.strip() for value in values for item in value.split(",") if item.strip()]
