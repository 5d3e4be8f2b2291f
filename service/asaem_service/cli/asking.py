"""A model file applied to a data file: `refit`, and a command for each question, whose flags are its options."""

import argparse
import sys
from argparse import Namespace
from collections.abc import Callable, Collection
from contextlib import nullcontext
from pathlib import Path
from typing import Any, TypeVar, get_origin

import asaem
from asaem.answers import FittedModel, Format, Options, answered_here
from asaem.errors import InputError
from asaem.questions import QUESTIONS
from asaem.spec import Train
from asaem_service.cli import CommandError
from asaem_service.cli.arguments import MODEL_FILE, data_arguments, output_arguments
from asaem_service.cli.inputs import STANDARD, data_files, file_table, print_notes, split
from asaem_service.cli.job_flags import require_writable
from asaem_service.cli.outputs import Output, write_model

Loaded = TypeVar("Loaded")


def add_question_flags(parser: argparse.ArgumentParser) -> None:
    kind = QUESTIONS[parser.get_default("question")]
    parser.add_argument("model", help=MODEL_FILE)
    data_arguments(parser, kind.options_type.without_rows or "")
    output_arguments(parser, [one.name.lower() for one in Format if one in kind.formats])
    add_option_flags(parser, kind.options_type)
    if Format.BIGWIG in kind.formats:
        parser.add_argument("--chrom-sizes", metavar="FILE", help="for a bigWig; by default each ends at its last site")


def add_option_flags(parser: argparse.ArgumentParser, options: type[Options], without: Collection[str] = ()) -> None:
    """The command always writes the rows' keys, since the reader may have put the rows in order."""
    for name, schema in options.model_json_schema()["properties"].items():
        if name in ("keys", *without):
            continue
        branches = {branch["type"]: branch for branch in schema.get("anyOf", [schema]) if branch["type"] != "null"}
        flag: dict[str, Any] = {"choices": branches.get("string", {}).get("enum")}
        if "boolean" in branches:
            flag = {"nargs": "?", "const": True} if len(branches) > 1 else {"action": "store_const", "const": True}
        elif branches.keys() & {"array", "object"}:
            flag = {"nargs": "+", "metavar": "NAME=NUMBER" if "object" in branches else "VALUE"}
        is_worth_saying = "boolean" not in branches and schema["default"] not in (None, [])
        default = f" Default: {schema['default']}." if is_worth_saying else ""
        summary = schema["description"].replace("%", "%%") + default
        parser.add_argument(f"--{name.replace('_', '-')}", help=summary, **flag)


def given_options(arguments: Namespace, options: type[Options]) -> dict[str, Any]:
    """The flags as the fields of a request, checked as its route checks them."""
    given: dict[str, Any] = {"keys": True} if "keys" in options.model_fields else {}
    for name, field in options.model_fields.items():
        if isinstance(value := getattr(arguments, name, None), list):
            value = split(value) if get_origin(field.annotation) is list else _pairs(name, split(value) or [])
        given |= {} if value is None else {name: value}
    return options.parse(given).model_dump(exclude_unset=True)


def _pairs(name: str, items: list[str]) -> dict[str, str]:
    pairs = {key.strip(): value for key, _, value in (item.rpartition("=") for item in items)}
    if len(pairs) < len(items) or "" in pairs:
        raise CommandError(f"--{name} takes each name once, with a number: such as stocks=0.6 bonds=0.4.")
    return pairs


def ask(arguments: Namespace) -> None:
    kind = QUESTIONS[arguments.question]
    options = kind.options_type.parse(given_options(arguments, kind.options_type))
    if hasattr(options, "horizon") and (arguments.file is None) == (options.horizon is None):
        raise CommandError("Give either a file of the future rows or --horizon, and not both.")
    sizes, output = _chromosome_sizes(getattr(arguments, "chrom_sizes", None)), Output(arguments, kind.formats)
    model = _model(arguments, arguments.model, FittedModel.from_json)
    with (
        file_table(arguments) if arguments.file else nullcontext() as table,
        answered_here(kind(model, table, options, output.form)) as reply,
    ):
        print_notes(reply.fields.pop("notes"))
        output.write(reply, sizes)


def refit(arguments: Namespace) -> None:
    train = Train.parse({name: getattr(arguments, f"train_{name}") for name in ("rows", "until", "sample")})
    require_writable(arguments, "model")
    source = _model(arguments, arguments.source, asaem.Model.from_json)
    with file_table(arguments) as table:
        write_model(asaem.refit(source, table, train=train), arguments)


def _model(arguments: Namespace, file: str, load: Callable[[bytes], Loaded]) -> Loaded:
    if file == STANDARD and STANDARD in data_files(arguments):
        raise CommandError("Only one of the model and the data can come from standard input.")
    try:
        return load(sys.stdin.buffer.read() if file == STANDARD else Path(file).read_bytes())
    except InputError as error:
        raise CommandError(f"{'Standard input' if file == STANDARD else file}: {error}") from None


def _chromosome_sizes(file: str | None) -> dict[str, int] | None:
    if file is None:
        return None
    lines = [line.split() for line in Path(file).read_text(errors="replace").splitlines() if line.strip()]
    if not all(len(line) > 1 and line[1].isdecimal() and int(line[1]) < 2**32 for line in lines):
        raise CommandError("--chrom-sizes needs a name and a length on each line, as a .fai file has.")
    return {name: int(size) for name, size, *_ in lines}
