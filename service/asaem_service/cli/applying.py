"""predict, decode and transitions: a model file applied to a data file."""

import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from asaem import Model, Result
from asaem.inner import Track, csv_pieces, json_pieces, key_columns, tab_separated_pieces, to_frame
from asaem_service.cli import CommandError
from asaem_service.cli.inputs import print_notes, read_file, split

_TABLES, _TRACKS = (".csv", ".parquet", ".json"), (".bed", ".bedgraph")


def predict(arguments: Namespace) -> None:
    suffix, model = _suffix(arguments, _TABLES), _model(arguments)
    given = {name: split(getattr(arguments, name)) for name in ("quantiles", "expected_shortfall")}
    try:
        levels = {name: list(map(float, values)) for name, values in given.items() if values is not None}
    except ValueError:
        raise CommandError("--quantiles and --expected-shortfall take numbers between 0 and 1.") from None
    table = read_file(arguments)
    result = model.predict(table, start=arguments.start, cursor=arguments.cursor, **levels)  # type: ignore[arg-type]
    _write_table(arguments, suffix, result, key_columns(table, model.spec))


def decode(arguments: Namespace) -> None:
    suffix, model, table = _suffix(arguments, _TABLES + _TRACKS), _model(arguments), read_file(arguments)
    if suffix in _TRACKS:
        decoded = model.decode(table)
        print_notes(decoded.notes)
        track = Track(table, model.spec, decoded)
        _write(arguments, tab_separated_pieces(track.bed() if suffix == ".bed" else track.bed_graph(None)))
    elif arguments.segments:
        _write_table(arguments, suffix, model.segments(table), {})
    else:
        _write_table(arguments, suffix, model.decode(table), key_columns(table, model.spec))


def transitions(arguments: Namespace) -> None:
    suffix, model, table = _suffix(arguments, _TABLES), _model(arguments), arguments.file and read_file(arguments)
    result = model.transitions(table, intervals=arguments.intervals)
    _write_table(arguments, suffix, result, key_columns(table, model.spec) if table else {})


def _model(arguments: Namespace) -> Model:
    return Model.from_json(Path(arguments.model).read_bytes())


def _suffix(arguments: Namespace, known: tuple[str, ...]) -> str:
    if arguments.output is None:
        return ".json" if arguments.json else ".csv"
    output = Path(arguments.output)
    if output.suffix.lower() not in known:
        raise CommandError(f"--output must end in one of {', '.join(known)}.")
    if output.resolve() in (Path(name).resolve() for name in (arguments.file, arguments.model) if name):
        raise CommandError("--output would overwrite an input. Choose another name.")
    return output.suffix.lower()


def _write_table(arguments: Namespace, suffix: str, result: Result, keys: dict[str, Any]) -> None:
    """The reader may have put the rows in order, so the `keys` say which is which."""
    columns = keys | result.columns
    print_notes(result.notes)
    if suffix == ".parquet":
        to_frame(columns).write_parquet(arguments.output)
    elif suffix == ".json":
        _write(
            arguments,
            [*json_pieces(columns, {"log_likelihood": result.log_likelihood, "cursor": result.cursor}), b"\n"],
        )
    else:
        _write(arguments, csv_pieces(to_frame(columns)))


def _write(arguments: Namespace, pieces: Iterable[bytes]) -> None:
    if arguments.output is None:
        sys.stdout.buffer.writelines(pieces)
        sys.stdout.buffer.flush()
        return
    with Path(arguments.output).open("wb") as file:
        file.writelines(pieces)
