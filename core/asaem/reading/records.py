"""Records become columns, with a gap wherever one lacks a key. With many keys, the gaps can dwarf the file."""

from asaem.errors import TooLargeError

_FEW_CELLS = 10_000_000
_CELLS_FOR_A_VALUE = 50


def require_shared_keys(n_records: int, n_keys: int, n_values: int) -> None:
    if n_records * n_keys > max(_FEW_CELLS, _CELLS_FOR_A_VALUE * n_values):
        raise TooLargeError(
            f"The records have {n_keys:,} different keys, but only {n_values / n_records:.0f} each, so the table would "
            "be almost empty. Give every record the same keys, such as date, ticker and close."
        )
