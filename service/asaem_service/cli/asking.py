"""predict, forecast, decode, refit and their kin: a model file applied to a data file."""

import sys
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import asaem
from asaem import InputError, Model
from asaem.inner import ACTIONS, Question, RegionOptions, Train, answered_here
from asaem_service.cli import CommandError
from asaem_service.cli.inputs import STANDARD, data_files, file_table, print_notes, split
from asaem_service.cli.job_flags import require_writable
from asaem_service.cli.outputs import TABLES, Output, write_model


def predict(arguments: Namespace) -> None:
    options = levels(arguments) | {"start": arguments.start, "cursor": arguments.cursor}
    _answer(arguments, "predict", TABLES, options)


def forecast(arguments: Namespace) -> None:
    options = levels(arguments) | {"cumulative": arguments.cumulative, "price": arguments.price}
    _answer(arguments, "forecast", TABLES, options | _future(arguments, "forecast", options))


def simulate(arguments: Namespace) -> None:
    _answer(arguments, "simulate", TABLES, _future(arguments, "simulate", {}) | {"keys": False})


def refit(arguments: Namespace) -> None:
    train = Train.parse({name: getattr(arguments, f"train_{name}") for name in ("rows", "until", "sample")})
    require_writable(arguments, "model")
    source = _model(arguments, arguments.source)
    with file_table(arguments) as table:
        write_model(asaem.refit(source, table, train=train), arguments)


def _future(arguments: Namespace, action: str, others: dict[str, Any]) -> dict[str, Any]:
    if (arguments.file is None) == (arguments.horizon is None):
        raise CommandError("Give either a file of the future rows or --horizon, and not both.")
    options = {name: getattr(arguments, name) for name in ("horizon", "paths", "seed", "cursor", "start")}
    ACTIONS[action].parse(others | options | {"dataset_id": arguments.file and "file"})  # the route's checks
    return options


def decode(arguments: Namespace) -> None:
    options = {"segments": arguments.segments, "value": arguments.value}
    _answer(arguments, "decode", (*TABLES, "bed", "bedgraph", "bigwig"), options, _chromosome_sizes(arguments))


def regions(arguments: Namespace) -> None:
    options = RegionOptions.parse({name: getattr(arguments, name) for name in RegionOptions.model_fields})
    _answer(arguments, "regions", (*TABLES, "bed"), options.model_dump())


def transitions(arguments: Namespace) -> None:
    _answer(arguments, "transitions", TABLES, {"intervals": arguments.intervals})


def levels(arguments: Namespace) -> dict[str, Any]:
    given = {name: split(getattr(arguments, name)) for name in ("quantiles", "expected_shortfall")}
    try:
        options = {name: list(map(float, values)) for name, values in given.items() if values is not None}
    except ValueError:
        raise CommandError("--quantiles and --expected-shortfall take numbers between 0 and 1.") from None
    return options | _weights(split(arguments.weights))


def _weights(given: list[str] | None) -> dict[str, Any]:
    pairs = [item.rpartition("=") for item in given or []]
    try:
        weights = {name.strip(): float(weight) for name, _, weight in pairs}
    except ValueError:
        weights = {}
    if len(weights) < len(pairs) or "" in weights:
        raise CommandError("--weights takes each response once, with a number: such as stocks=0.6 bonds=0.4.")
    return {"weights": weights} if weights else {}


def _answer(
    arguments: Namespace,
    action: str,
    formats: tuple[str, ...],
    options: dict[str, Any],
    sizes: dict[str, int] | None = None,
) -> None:
    """The reader may have put the rows in order, so their keys say which is which."""
    output, model = Output(arguments, formats), _model(arguments, arguments.model)
    with file_table(arguments) if arguments.file else nullcontext() as table:
        question = Question(model, action, table, {"keys": True} | options, output.form)
        with answered_here(question) as reply:
            print_notes(reply.fields.pop("notes"))
            output.write(reply, sizes)


def _model(arguments: Namespace, file: str) -> Model:
    if file == STANDARD and STANDARD in data_files(arguments):
        raise CommandError("Only one of the model and the data can come from standard input.")
    try:
        return Model.from_json(sys.stdin.buffer.read() if file == STANDARD else Path(file).read_bytes())
    except InputError as error:
        raise CommandError(f"{'Standard input' if file == STANDARD else file}: {error}") from None


def _chromosome_sizes(arguments: Namespace) -> dict[str, int] | None:
    if arguments.chrom_sizes is None:
        return None
    lines = [
        line.split() for line in Path(arguments.chrom_sizes).read_text(errors="replace").splitlines() if line.strip()
    ]
    if not all(len(line) > 1 and line[1].isdecimal() and int(line[1]) < 2**32 for line in lines):
        raise CommandError("--chrom-sizes needs a name and a length on each line, as a .fai file has.")
    return {name: int(size) for name, size, *_ in lines}
