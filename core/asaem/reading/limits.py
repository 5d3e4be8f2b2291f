"""How large a table may be."""

from typing import NamedTuple

from asaem.errors import TooLargeError

_FEW_CELLS, _CELLS_FOR_A_VALUE = 10_000_000, 50
_MOST_TEXT_BYTES, _LONG_CELL = 128 * 2**20, 500


class Limits(NamedTuple):
    """The names are those of the service's settings."""

    max_file_bytes: int = 4 * 2**30  # after decompression
    max_json_bytes: int = 64 * 2**20  # of one document, which is parsed whole
    max_json_depth: int = 32
    max_rows: int = 50_000_000
    max_columns: int = 5000
    max_cells: int = 500_000_000

    def require(self, name: str, amount: int, what: str) -> None:
        if amount > (limit := getattr(self, name)):
            raise TooLargeError(f"There are more than {limit:,} {what}, the limit set by ASAEM_{name.upper()}.")

    def require_shape(self, n_rows: int, n_columns: int) -> None:
        self.require("max_columns", n_columns, "columns")
        self.require("max_rows", n_rows, "rows")
        self.require("max_cells", n_rows * n_columns, "cells")


def require_shared_keys(n_records: int, n_keys: int, n_values: int) -> None:
    """Each key becomes a column, with gaps where records lack it. With many keys, the gaps can dwarf the file."""
    if n_records * n_keys > max(_FEW_CELLS, _CELLS_FOR_A_VALUE * n_values):
        raise TooLargeError(
            f"The records have {n_keys:,} different keys, but only {n_values / n_records:.0f} each, so the table would "
            "be almost empty. Give every record the same keys, such as date, ticker and close."
        )


def require_short_text(column: str, n_bytes: int, n_cells: int) -> None:
    """Long texts compress to a tiny file, but would take gigabytes to convert."""
    if n_bytes > max(_MOST_TEXT_BYTES, _LONG_CELL * n_cells):
        raise TooLargeError(
            f"{column} holds more than {_MOST_TEXT_BYTES // 2**20} MiB of text, at {n_bytes // n_cells:,} bytes a cell."
            " A model can use only numbers, times and short labels, so leave it out."
        )
