"""A sequence's line of feature memory as bytes. Most cells are zero or missing, and only the others are written out.

Before them comes a bit for each cell that is written, and one for each that is missing. As JSON numbers, the hundreds
of cells of a recipe's model would take a third of the time of a live feed's row.
"""

import numpy as np

from asaem.arrays import Floats
from asaem.tables.table import LARGEST

_DOUBLE = np.dtype("<f8")


def packed(line: Floats) -> bytes:
    """What is too large to model becomes missing."""
    is_present = np.abs(line) <= LARGEST
    is_written = is_present & (line.view(np.int64) != 0)  # a negative zero is
    flags = np.packbits((is_written, ~is_present), axis=1)
    return b"".join((flags.tobytes(), line[is_written].astype(_DOUBLE, copy=False).tobytes()))


def is_sound(data: bytes, n_cells: int) -> bool:
    size = _n_bytes_of_flags(n_cells)
    written = int.from_bytes(data[:size])
    if len(data) != 2 * size + _DOUBLE.itemsize * written.bit_count() or written % 2 ** (8 * size - n_cells):
        return False
    return not np.count_nonzero(np.abs(np.frombuffer(data, _DOUBLE, offset=2 * size)) > LARGEST)


def unpack_into(line: Floats, data: bytes) -> None:
    """The line must be zeros, and the data sound."""
    size = _n_bytes_of_flags(len(line))
    flags = np.unpackbits(np.frombuffer(data, np.uint8, 2 * size).reshape(2, size), axis=1, count=len(line)).view(bool)
    line[flags[0]] = np.frombuffer(data, _DOUBLE, offset=2 * size)
    line[flags[1]] = np.nan


def _n_bytes_of_flags(n_cells: int) -> int:
    return (n_cells + 7) // 8
