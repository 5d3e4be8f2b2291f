"""Where a command's answer goes, and in which format."""

import gzip
import json
import sys
from argparse import Namespace
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asaem import Model
from asaem.answers import TABLE_FORMATS, Format, Reply, write_reply
from asaem_service.cli import CommandError
from asaem_service.cli.inputs import STANDARD

_SPELLINGS = {"bw": "bigwig", "bg": "bedgraph"}


class Output:
    """Checked on creation, so that a wrong name is refused before the work."""

    def __init__(self, arguments: Namespace, offered: Collection[Format] = TABLE_FORMATS) -> None:
        formats = {one.name.lower(): one for one in Format if one in offered}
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
        self.form = formats[self.format]
        inputs = (Path(name).resolve() for name in (arguments.file, getattr(arguments, "model", None)) if name)
        if self._path and self._path.resolve() in inputs:
            raise CommandError("--output would overwrite an input. Choose another name.")

    def write(self, reply: Reply, sizes: dict[str, int] | None = None) -> None:
        with self._opened() as file:
            write_reply(reply, self.form, file, sizes=sizes)
            if self.form == Format.JSON:
                file.write(b"\n")
            file.flush()

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """A failure leaves no half of a file for a pipeline to take up."""
        if self._path is None:
            yield sys.stdout.buffer
            return
        # With no time in its header, the same answer is the same bytes.
        file = gzip.GzipFile(self._path, "wb", 6, mtime=0) if self._is_zipped else self._path.open("wb")
        try:
            with file:
                yield file
        except BaseException as error:
            if isinstance(error, OSError) and error.strerror and not error.filename:
                error.filename = str(self._path)
            if self._path.is_file() and not self._path.is_symlink():
                self._path.unlink()
            raise


def write_model(model: Model, arguments: Namespace, *written: str) -> None:
    """To --model. What else was `written` is named with it."""
    if arguments.model != STANDARD:
        Path(arguments.model).write_text(model.to_json(), encoding="utf-8")
    if arguments.json or arguments.model == STANDARD:
        print(json.dumps(model.to_dict()))
    else:
        print(f"{model}\n\nWrote {' and '.join([arguments.model, *written])}.")
