"""A column of long texts packs into a tiny file, and would take gigabytes to convert."""

from asaem.errors import TooLargeError

_MOST_BYTES = 128 * 2**20
_LONG_CELL = 500


def require_short_text(column: str, n_bytes: int, n_cells: int) -> None:
    if n_bytes > max(_MOST_BYTES, _LONG_CELL * n_cells):
        raise TooLargeError(
            f"{column} holds more than {_MOST_BYTES // 2**20} MiB of text, at {n_bytes // n_cells:,} bytes a cell. "
            "A model can use only numbers, times and short labels, so leave it out."
        )
