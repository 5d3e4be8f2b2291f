"""Tells the format of calls from a file's first lines. A bad line further on is reported when it is read."""

import csv
import re
from typing import NamedTuple

from asaem.errors import InputError
from asaem.genomics.files.calls import bisulfite, column_names, long_reads
from asaem.genomics.files.calls.fields import PREAMBLE, REMARK, CallFormat, Rows

_FORMATS = (*bisulfite.FORMATS, *long_reads.FORMATS)
_SAMPLE = 20
_LONGEST_LINE = 2000
_ROW_LABELS = ("", "Unnamed: 0", "X", "...1", "index")


class TableLayout(NamedTuple):
    """Where the calls are in a file that is also a plain table."""

    separator: str
    first_line: int  # from 0: the header, or the first row if there is none
    has_header: bool
    has_row_names: bool  # R's, with no name over them
    places: list[int]  # the column of each of the format's fields


class RecognisedFile(NamedTuple):
    format: CallFormat
    rows: Rows  # the first few that fit
    grid: TableLayout | None = None
    header: str | None = None  # a line to pass over, where there is no grid
    doubtful_name: str | None = None


def recognise(head: list[str], wanted: str | None) -> RecognisedFile | None:
    _refuse_calls_for_each_read(head)
    has_track = any(line.startswith("track") for line in head[:3])
    candidates = [known for known in _FORMATS if known.name == wanted] or [
        known for known in _FORMATS if known.name != ("bismark_coverage" if has_track else "methyldackel")
    ]
    bare = _as_lines(head, candidates, bool(wanted))
    if bare and bare.format.drops_header and bare.header is None:
        return bare
    if layout := _as_grid(head, candidates, bool(wanted)) or bare:
        return layout
    if not wanted and head and head[0].startswith("#DNMTOOLS"):  # its list of chromosomes may fill the head
        return RecognisedFile(bisulfite.DNMTOOLS, [])
    if wanted == "biscuit" and any(re.search(r"(?:\t[01]\.\d{3}\t\d+(?:\tC:\S+)?){2}", line) for line in head):
        raise InputError("This biscuit file has several samples. Write one with `vcf2bed -s`, or use format=csv.")
    return RecognisedFile(candidates[0], []) if wanted else None


def _refuse_calls_for_each_read(head: list[str]) -> None:
    if head and {"chromosome", "read_name", "log_lik_ratio"} <= set(re.findall(r"\w+", head[0][:_LONGEST_LINE])):
        raise InputError(
            "This is nanopolish's call-methylation output, with a line for each read, not for each site. Sum it with "
            "nanopolish's calculate_methylation_frequency.py, or read the lines as they are with format=csv."
        )


def _fitting(known: CallFormat, lines: list[str], is_wanted: bool) -> Rows:
    """The fields of the lines that fit, if the first does and most of the next; else none."""

    def fits(line: str, other: CallFormat = known) -> bool:
        return len(line) < _LONGEST_LINE and re.match(other.pattern, line) is not None

    if not lines or not fits(lines[0]) or 2 * sum(map(fits, lines[:_SAMPLE])) < len(lines[:_SAMPLE]):
        return []
    rows = [line.replace("\t\t", "\tNA\t").split() for line in lines if fits(line)]
    rows = [row + ["NA"] * (len(known.fields) - len(row)) for row in rows]
    if known is bisulfite.DNMTOOLS and not is_wanted and any(fits(one, bisulfite.ALLC) > fits(one) for one in lines):
        return []
    # `format` settles the tool, but not which of two formats of one name and shape this is.
    return rows if (is_wanted and known.name not in ("bedmethyl", "methylkit")) or known.is_plausible(rows) else []


def _as_lines(head: list[str], candidates: list[CallFormat], is_wanted: bool) -> RecognisedFile | None:
    """Tries the layout that the tools write: fields between tabs or spaces, in any mixture."""
    head = [line.replace('"', "") for line in head]
    lines = [line for line in head if not re.match(PREAMBLE, line)]
    if not lines:
        return None
    header = lines.pop(0) if column_names.is_header(lines[0].split()) else None
    above = head[: head.index(lines[0])] if lines else []
    names = header.split() if header else column_names.names_in_remark("".join(above[-1:]))
    for known in candidates:
        if (known.names and not is_wanted) or not (rows := _fitting(known, lines, is_wanted)):
            continue
        doubtful_name = column_names.contradiction(known, names) if len(names) == len(rows[0]) else None
        if header is not None and (len(names) != len(rows[0]) or not (is_wanted or _are_calls(known, names, rows))):
            return None
        return RecognisedFile(known, rows, None, header, doubtful_name) if is_wanted or not doubtful_name else None
    return None


def _as_grid(head: list[str], candidates: list[CallFormat], is_wanted: bool) -> RecognisedFile | None:
    """Tries the layout of a table: under a header, or as R and pandas save it."""
    filled = [index for index, line in enumerate(head) if not re.match(REMARK, line)]
    if not filled or any(len(head[index]) >= _LONGEST_LINE for index in filled):
        return None
    top = filled[0]
    n_commas = head[top].count(",")
    fallback = "," if n_commas > 2 and n_commas >= head[top].count(" ") else " "
    separator = next((mark for mark in "\t;|" if mark in head[top]), fallback)
    cells = [_cells(head[index], separator) for index in filled]
    remark = _cells(head[top - 1].lstrip("# "), separator) if top and head[top - 1].startswith("#") else []
    if column_names.is_header(cells[0]):
        names = cells.pop(0)
    elif len(remark) == len(cells[0]) and column_names.is_header(remark):
        names, top = remark, top - 1
    elif separator in ",;|":
        names = []
    else:
        return None
    has_row_names = bool(names and cells) and len(cells[0]) == len(names) + 1
    names = [""] * has_row_names + names
    if not cells or (names and len(names) != len(cells[0])):
        return None
    width = len(cells[0])
    cells = [[_as_a_tool_writes(cell, separator) for cell in row] for row in cells if len(row) == width]
    in_order = list(range(1 if names and names[0] in _ROW_LABELS else 0, width))
    for known in candidates:
        by_name = column_names.places_by_name(known, names) if known.names else None
        if known.names and not by_name and not is_wanted:
            continue
        places = by_name or in_order
        lines = ["\t".join(row[place] for place in places) for row in cells]
        if len(places) < len(known.fields) or not (rows := _fitting(known, lines, is_wanted)):
            continue
        own = [names[place] for place in places] if names else []
        if not is_wanted and not _are_calls(known, own, rows):
            continue
        grid = TableLayout(separator, top, bool(names), has_row_names, places)
        return RecognisedFile(known, rows, grid, None, column_names.contradiction(known, own))
    return None


def _are_calls(known: CallFormat, names: list[str], rows: Rows) -> bool:
    return (
        column_names.is_genomic(names[known.chrom] if names else None, [row[known.chrom] for row in rows])
        and column_names.contradiction(known, names) is None
        and not column_names.is_standard(known, names)
    )


def _cells(line: str, separator: str) -> list[str]:
    reader = csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]


def _as_a_tool_writes(cell: str, separator: str) -> str:
    """pandas writes 4.0 in a column with gaps, and R's write.csv2 has decimal commas."""
    if separator == ";":
        cell = re.sub(r"^(\d+),(\d+)$", r"\1.\2", cell)
    return re.sub(r"^(\d+)\.0$", r"\1", cell).replace(" ", "_") or "NA"
