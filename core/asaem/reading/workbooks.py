"""Reads Excel and OpenDocument workbooks as rows of text, so that a sheet follows the rules of a CSV file."""

import json
import os
import subprocess
import sys
import zipfile
from collections.abc import Generator
from pathlib import Path

import polars as pl

from asaem.errors import InputError, TooLargeError, field_error
from asaem.reading.limits import Limits
from asaem.reading.options import ReadContext
from asaem.reading.text import as_block
from asaem.validation import listed

_SCRIPT = Path(__file__).with_name("workbook_process.py")
_BYTES_TO_START = 256 * 2**20
_BYTES_PER_CELL = 200
_SHRINK = "Delete any cells far from the table, or save it as CSV."


def sheet_rows(path: Path, wanted: str | None, context: ReadContext) -> Generator[pl.Series, None, None]:
    """Closing the generator ends the reading process."""
    _, limits, scratch, notes = context
    _require_unpacked_size(path, limits)
    memory = min(limits.max_file_bytes, limits.max_json_bytes + _BYTES_PER_CELL * limits.max_cells)
    request = {"path": str(path), "sheet": wanted, "memory": _BYTES_TO_START + memory}
    # Without -P, this folder's modules could hide those of the standard library.
    command = [sys.executable, "-P", str(_SCRIPT), json.dumps(request)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "RUST_BACKTRACE": "0"}
    complaints = scratch / "workbook-errors"
    with (
        complaints.open("wb") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, env=environment) as process,
    ):
        assert process.stdout is not None
        try:
            size = 0
            for line in process.stdout:
                if not line.endswith(b"\n"):
                    break
                if isinstance(message := json.loads(line), list):
                    size += sum(map(len, message))
                    limits.require("max_file_bytes", size, "bytes of text")
                    yield as_block(message)
                    continue
                sheets, chosen = message["sheets"], message["chosen"]
                if chosen is None:
                    raise field_error("sheet", f"there is no sheet {wanted!r}, only {listed(sheets)}.")
                limits.require_shape(message["height"] - 1, message["width"])
                if wanted is None and len(sheets) > 1:
                    notes.append(f"The sheet {chosen!r} was read, of {listed(sheets)} (override with `sheet`).")
            if process.wait():
                raise _failure(complaints.read_text(errors="replace"), memory == limits.max_file_bytes)
        finally:
            process.kill()


def _require_unpacked_size(path: Path, limits: Limits) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return  # xls is not packed
    limits.require("max_file_bytes", sum(sizes.values()), "bytes after decompression")
    shared = sum(size for name, size in sizes.items() if "worksheets/" not in name and name != "content.xml")
    limits.require("max_json_bytes", shared, "bytes of shared text")


def _failure(complaint: str, is_capped_by_bytes: bool) -> Exception:
    if "Cell limit exceeded" in complaint:
        return TooLargeError(f"The sheet spans more cells than can be read from a workbook. {_SHRINK}")
    if any(sign in complaint for sign in ("memory allocation", "MemoryError", "capacity overflow")):
        setting = "ASAEM_MAX_FILE_BYTES" if is_capped_by_bytes else "ASAEM_MAX_CELLS"
        return TooLargeError(f"The sheet needs more memory than the limit set by {setting} allows. {_SHRINK}")
    if "ModuleNotFoundError" in complaint or "ImportError" in complaint:
        return RuntimeError(f"The workbook reader did not start: {complaint}")
    if "PasswordError" in complaint:
        return InputError("The workbook is protected by a password. Save it without one.")
    return InputError(
        "The workbook cannot be read: it is damaged, or another kind of Office document. Save it again, or as CSV."
    )
