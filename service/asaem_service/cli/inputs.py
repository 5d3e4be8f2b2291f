"""What the modelling commands share: reading the file, and options that are lists."""

import sys
from argparse import Namespace
from typing import Any

from asaem import read_table
from asaem.inner import Table, as_table
from asaem_service.cli import CommandError


def read_options(arguments: Namespace) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in arguments.read:
        name, equals, value = pair.partition("=")
        if not equals:
            raise CommandError(f"--read takes OPTION=VALUE, not {pair!r}.")
        options[name] = [*options.get(name, []), value] if name in ("missing", "text") else value
    return options


def read_file(arguments: Namespace) -> Table:
    frame, notes = read_table(arguments.file, **read_options(arguments))
    print_notes(notes)
    return as_table(frame)


def print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def split(values: list[str] | None) -> list[str] | None:
    return values and [item.strip() for value in values for item in value.split(",") if item.strip()]
