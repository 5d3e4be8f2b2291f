"""Where a command's answer goes, and in which format."""

import gzip
import io
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import polars as pl

from asaem import Result
from asaem.inner import csv_pieces, json_pieces, tab_separated_pieces, to_frame, write_big_wig
from asaem_service.cli import CommandError
from asaem_service.cli.inputs import STANDARD, print_notes

TABLES = ("csv", "parquet", "json")
_SPELLINGS = {"bw": "bigwig", "bg": "bedgraph"}


class Output:
    """Checked on creation, so that a wrong name is refused before the work."""

    def __init__(self, arguments: Namespace, formats: tuple[str, ...]) -> None:
        self._path = None if arguments.output in (None, STANDARD) else Path(arguments.output)
        name = self._path.name.lower() if self._path else ""
        self._is_zipped = name.endswith(".gz")
        suffix = Path(name.removesuffix(".gz")).suffix[1:] if self._path else "json" if arguments.json else "csv"
        self.format = _SPELLINGS.get(given := (arguments.format or suffix).lower(), given)
        if self.format not in formats and arguments.format:
            raise CommandError(f"--format must be one of {', '.join(formats)}.")
        if self.format not in formats:
            raise CommandError(f"--output must end in one of {', '.join(f'.{known}' for known in formats)}.")
        if self._is_zipped and self.format in ("parquet", "bigwig"):
            raise CommandError(f"--output: {self.format} is compressed already, so leave out the .gz.")
        inputs = (Path(name).resolve() for name in (arguments.file, arguments.model) if name)
        if self._path and self._path.resolve() in inputs:
            raise CommandError("--output would overwrite an input. Choose another name.")

    def table(self, result: Result, keys: dict[str, Any]) -> None:
        """The reader may have put the rows in order, so the `keys` say which is which."""
        columns = keys | result.columns
        print_notes(result.notes)
        if self.format == "parquet" and self._path:
            to_frame(columns).write_parquet(self._path)
        elif self.format == "parquet":
            to_frame(columns).write_parquet(buffer := io.BytesIO())
            self._write([buffer.getvalue()])
        elif self.format == "json":
            fields = {"log_likelihood": result.log_likelihood, "cursor": result.cursor}
            self._write([*json_pieces(columns, fields), b"\n"])
        else:
            self._write(csv_pieces(to_frame(columns)))

    def track(self, lines: pl.DataFrame, sizes: dict[str, int] | None = None) -> None:
        if self.format != "bigwig":
            self._write(tab_separated_pieces(lines))
            return
        with tempfile.TemporaryDirectory(prefix="asaem-") as folder:
            write_big_wig(lines, path := Path(folder) / "track.bw", sizes)
            with path.open("rb") as file:
                self._write(iter(lambda: file.read(2**20), b""))

    def _write(self, pieces: Iterable[bytes]) -> None:
        if self._path is None:
            sys.stdout.buffer.writelines(pieces)
            sys.stdout.buffer.flush()
            return
        # With no time in its header, the same answer is the same bytes.
        with gzip.GzipFile(self._path, "wb", 6, mtime=0) if self._is_zipped else self._path.open("wb") as file:
            file.writelines(pieces)
