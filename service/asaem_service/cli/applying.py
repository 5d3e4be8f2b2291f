"""predict, decode, regions and transitions: a model file applied to a data file."""

import sys
from argparse import Namespace
from pathlib import Path

from asaem import Model
from asaem.inner import RegionOptions, decoded_track, key_columns, regions_bed
from asaem_service.cli import CommandError
from asaem_service.cli.inputs import STANDARD, print_notes, read_file, split
from asaem_service.cli.outputs import TABLES, Output

_TRACKS = ("bed", "bedgraph", "bigwig")


def predict(arguments: Namespace) -> None:
    output, model = Output(arguments, TABLES), _model(arguments)
    given = {name: split(getattr(arguments, name)) for name in ("quantiles", "expected_shortfall")}
    try:
        levels = {name: list(map(float, values)) for name, values in given.items() if values is not None}
    except ValueError:
        raise CommandError("--quantiles and --expected-shortfall take numbers between 0 and 1.") from None
    table = read_file(arguments)
    result = model.predict(table, start=arguments.start, cursor=arguments.cursor, **levels)  # type: ignore[arg-type]
    output.table(result, key_columns(table, model.spec))


def decode(arguments: Namespace) -> None:
    output, model, sizes = Output(arguments, TABLES + _TRACKS), _model(arguments), _chromosome_sizes(arguments)
    table = read_file(arguments)
    if output.format in _TRACKS:
        track, decoded = decoded_track(model, table)
        print_notes(decoded.notes)
        output.track(track.bed() if output.format == "bed" else track.bed_graph(arguments.value), sizes)
    elif arguments.segments:
        output.table(model.segments(table), {})
    else:
        output.table(model.decode(table), key_columns(table, model.spec))


def regions(arguments: Namespace) -> None:
    output, model = Output(arguments, (*TABLES, "bed")), _model(arguments)
    options = RegionOptions.parse({name: getattr(arguments, name) for name in RegionOptions.model_fields})
    result = model.regions(read_file(arguments), **options.model_dump())
    if output.format == "bed":
        print_notes(result.notes)
        output.track(regions_bed(result, options.kind))
    else:
        output.table(result, {})


def transitions(arguments: Namespace) -> None:
    output, model, table = Output(arguments, TABLES), _model(arguments), arguments.file and read_file(arguments)
    result = model.transitions(table, intervals=arguments.intervals)
    output.table(result, key_columns(table, model.spec) if table else {})


def _model(arguments: Namespace) -> Model:
    if arguments.model == arguments.file == STANDARD:
        raise CommandError("Only one of the model and the data can come from standard input.")
    return Model.from_json(
        sys.stdin.buffer.read() if arguments.model == STANDARD else Path(arguments.model).read_bytes()
    )


def _chromosome_sizes(arguments: Namespace) -> dict[str, int] | None:
    if arguments.chrom_sizes is None:
        return None
    lines = [
        line.split() for line in Path(arguments.chrom_sizes).read_text(errors="replace").splitlines() if line.strip()
    ]
    if not all(len(line) > 1 and line[1].isdecimal() and int(line[1]) < 2**32 for line in lines):
        raise CommandError("--chrom-sizes needs a name and a length on each line, as a .fai file has.")
    return {name: int(size) for name, size, *_ in lines}
