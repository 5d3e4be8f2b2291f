"""A script that prints one sheet of a workbook: a line of JSON about it, then one for each batch of rows.

Calamine holds a sheet's whole rectangle in memory, so a tiny file with one far cell can ask for gigabytes, and Rust
aborts when they are denied. A process of its own can be capped, and can die. It imports little, to start quickly.
"""

import contextlib
import datetime
import itertools
import json
import sys
from collections.abc import Iterator
from typing import Any

import python_calamine as calamine

_CELLS_IN_A_BATCH = 200_000
_JOIN = "\x1f"


def _cap_memory(n_bytes: int) -> None:
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):  # a lower cap is set already, or the system has none
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (n_bytes, n_bytes))


def _rows(sheet: calamine.CalamineSheet) -> Iterator[list[Any]]:
    return sheet.iter_rows() if sheet.start else iter([])


def _first_with_numbers(
    book: calamine.CalamineWorkbook, sheets: list[calamine.SheetMetadata]
) -> calamine.CalamineSheet:
    for about in sheets:
        if about.visible == calamine.SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(about.name)
            if len(sheets) == 1 or _has_numbers(sheet):
                return sheet
            del sheet
    return book.get_sheet_by_name(sheets[0].name)


def _has_numbers(sheet: calamine.CalamineSheet) -> bool:
    """Other than those that count the entries of several lists, as in Eurostat's sheet "Structure"."""
    rows = itertools.islice(_rows(sheet), 50)
    numbers = [own for row in rows if (own := [cell for cell in row if isinstance(cell, int | float)])]
    do_count = all(own in ([1], [above[0] + 1]) for above, own in itertools.pairwise(numbers))
    return len(numbers) > 1 and not (do_count and numbers.count([1]) > 1)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 2**63:
            return str(int(cell))
        text = repr(cell)
        return f"{text}0" if text[-4:-3] == "." else text  # 1.234 must not pass for a thousands separator
    if isinstance(cell, datetime.datetime):
        return cell.isoformat()
    if isinstance(cell, datetime.date):
        return f"{cell}T00:00:00"  # spelled like the other times in its column
    return str(cell).replace(_JOIN, " ")


def _row_text(row: list[Any], width: int) -> str:
    if row.count("") == len(row):  # one far cell makes millions of empty ones
        return ""
    # Calamine leaves out the empty columns on the left.
    return _JOIN * (width - len(row)) + _JOIN.join(map(_cell_text, row))


def _messages(path: str, wanted: str | None) -> Iterator[object]:
    with open(path, "rb") as file:  # given a path, calamine would trust its extension
        book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = [about for about in book.sheets_metadata if about.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [about.name for about in sheets]
    if wanted is not None and wanted not in names:
        yield {"sheets": names, "chosen": None}
        return
    sheet = _first_with_numbers(book, sheets) if wanted is None else book.get_sheet_by_name(wanted)
    height, width = (last + 1 for last in sheet.end or (0, 0))
    yield {"sheets": names, "chosen": sheet.name, "height": height, "width": width}
    rows = _rows(sheet)
    while batch := list(itertools.islice(rows, _CELLS_IN_A_BATCH // width + 1)):
        yield [_row_text(row, width) for row in batch]


if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    _cap_memory(request["memory"])
    for message in _messages(request["path"], request["sheet"]):
        print(json.dumps(message), flush=True)
