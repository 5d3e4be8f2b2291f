"""Reads a recognised file into the standard columns."""

from itertools import pairwise
from pathlib import Path

from asaem.errors import InputError
from asaem.genomics.calls import sites, xcounts
from asaem.genomics.calls.fields import Format, Rows, number
from asaem.genomics.calls.lines import calls_in_lines
from asaem.genomics.calls.order import genome_order
from asaem.genomics.calls.recognition import Layout, recognise
from asaem.genomics.calls.table import read_with_table
from asaem.reading.options import Limits, ReadOptions
from asaem.reading.packing import Packed
from asaem.reading.sheet import Sheet
from asaem.reading.spilling import spill
from asaem.reading.text import TextFile
from asaem.validation import listed

_STANDARD = ("chrom", "pos", "methylated", "total", "strand", "context", "haplotype")
_LABELS = ("chrom", "strand", "context", "label")
_OWN = "own:"  # keeps the file's columns apart from those that are worked with


def read_calls(file: TextFile, layout: Layout, options: ReadOptions, scratch: Path, limits: Limits) -> Sheet:
    if options.skip_rows and not layout.rows:  # a title may have hidden the header
        below = recognise([""] * options.skip_rows + file.head[options.skip_rows :], options.format)
        layout = below if below and below.grid else layout
    known = _counting_from(layout.format, options.zero_based)
    modifications = sites.Modifications(options.mod_code)
    if layout.grid is not None:
        table, calls = read_with_table(file, known, layout.grid, options, scratch, limits)
        if calls is None:
            return table
        own = {_OWN + name: read for name, read in table.columns.items()}
        sheet = Sheet(table.n_rows, calls.columns | own, table.notes)
    elif known.name == "dnmtools" and not layout.rows and xcounts.is_xcounts(file):
        known = known._replace(title=xcounts.TITLE)
        sheet = spill(xcounts.calls_in_xcounts(file, options.zero_based is not False), scratch, limits, [])
    else:
        blocks = calls_in_lines(file, known, layout.header)
        sheet = spill(
            modifications.thinned(blocks) if known.to_sites == "modifications" else blocks, scratch, limits, []
        )
    if sheet.n_rows == 0:
        return sheet
    sheet.columns |= {name: Packed(sheet.columns[name]) for name in _LABELS if name in sheet.columns}
    sheet.notes[:0] = _notes(known, layout, options)
    match known.to_sites:
        case "modifications":
            sheet = modifications.sites(sheet)
        case "patterns":
            sheet = sites.sum_patterns(sheet, options.mod_code)
        case "haplotypes":
            sheet = sites.one_haplotype(sheet)
        case "groups":
            sheet = sites.split_groups(sheet)
            limits.require_shape(sheet.n_rows, len(sheet.columns))
    sheet = _standard_columns_first(sheet)
    if options.keep_order or (rows := genome_order(sheet.columns["chrom"], sheet.columns["pos"])) is None:
        return sheet
    sheet.notes.append("The rows were put in genome order (override with `keep_order`).")
    return sheet.rearranged(rows)


def _counting_from(known: Format, zero_based: bool | None) -> Format:
    if zero_based is None:
        return known
    if known.start is None:
        raise InputError(f"zero_based: {known.title} leaves no doubt, so leave it out.", field="zero_based")
    note = None if known.name == "dss" else known.note
    return known._replace(columns=known.columns | {"pos": number(known.start) + int(zero_based)}, note=note)


def _standard_columns_first(sheet: Sheet) -> Sheet:
    standard = {name: sheet.columns[name] for name in _STANDARD if name in sheet.columns}
    own = {name.removeprefix(_OWN): read for name, read in sheet.columns.items() if name.startswith(_OWN)}
    if taken := [name for name in own if name in standard]:
        sheet.notes.append(f"The standard columns replace the file's own {listed(taken)}; format=csv keeps those.")
    return Sheet(sheet.n_rows, standard | {name: own[name] for name in own if name not in taken}, sheet.notes)


def _notes(known: Format, layout: Layout, options: ReadOptions) -> list[str]:
    notes = [
        f"The file was read as {known.title} (override with `format`). `pos` counts from 1, and `total` is all reads."
    ]
    if known.note:
        notes.append(known.note)
    if layout.doubtful_name:
        notes.append(f"The name {layout.doubtful_name!r} does not fit what that column holds in {known.title}.")
    if known.name == "bismark_coverage" and options.zero_based is None:
        notes += _doubt_about_starts(layout.rows)
    return notes


def _doubt_about_starts(rows: Rows) -> list[str]:
    """Bismark's --zero_based and --merge_CpG both end one after they start. Only the first has sites side by side."""
    spans = [(float(row[1]), float(row[2])) for row in rows]
    if any(end - start != 1 for start, end in spans):
        return []
    has_neighbours = any(earlier[1] == later[0] for earlier, later in pairwise(spans))
    likelier = "" if has_neighbours else ", as seems likely since no two sites are side by side,"
    return [
        "Each end is one after its start, so the starts were taken to count from 0. If Bismark's --merge_CpG wrote the "
        f"file{likelier} they count from 1, and `pos` is one too high (override with `zero_based=false`)."
    ]
