"""Reads the text formats of genomics: intervals, and methylation calls in the standard columns."""

from itertools import pairwise

from asaem.errors import field_error
from asaem.genomics.files.calls import lines_to_sites
from asaem.genomics.files.calls.fields import CallFormat, Rows, number
from asaem.genomics.files.calls.lines import XCOUNTS_TITLE, calls_in_lines, calls_in_xcounts, is_xcounts
from asaem.genomics.files.calls.recognition import RecognisedFile, recognise
from asaem.genomics.files.calls.tabular import read_with_table
from asaem.genomics.files.intervals import declares_intervals, read_intervals
from asaem.genomics.files.site_keys import genome_order
from asaem.genomics.files.site_options import GenomicsOptions
from asaem.reading.chunking import EncodedText, pieces_of, piecewise
from asaem.reading.options import ReadContext
from asaem.reading.scratch_files import sheet_from_blocks
from asaem.reading.sheet import Sheet
from asaem.reading.text import TextFile
from asaem.tables.file_rows import FileRows
from asaem.validation import listed

_STANDARD = ("chrom", "pos", "methylated", "total", "strand", "context", "haplotype")
_LABELS = ("chrom", "strand", "context", "label")
_OWN = "own:"  # keeps the file's columns apart from those that are worked with


def read_genomic_text(options: GenomicsOptions, file: TextFile, context: ReadContext) -> Sheet | None:
    """Returns None for a file that holds neither intervals nor calls."""
    if options.format == "intervals" or (options.format is None and declares_intervals(file.head)):
        return read_intervals(file, context)
    if options.format == "csv" or (layout := recognise(file.head, options.format)) is None:
        return None
    sheet = _read_calls(file, layout, options, context._replace(notes=[]))
    sheet.notes[:0] = context.notes
    return sheet


def _read_calls(file: TextFile, layout: RecognisedFile, options: GenomicsOptions, context: ReadContext) -> Sheet:
    if options.skip_rows and not layout.rows:  # a title may have hidden the header
        below = recognise([""] * options.skip_rows + file.head[options.skip_rows :], options.format)
        layout = below if below and below.grid else layout
    known = _counting_from(layout.format, options.zero_based)
    modifications = lines_to_sites.Modifications(options.mod_code)
    if layout.grid is not None:
        table, calls = read_with_table(file, known, layout.grid, context)
        if calls is None:
            return table
        own = {_OWN + name: read for name, read in table.columns.items()}
        sheet = table.with_columns(calls.columns | own)
    elif known.name == "dnmtools" and not layout.rows and is_xcounts(file):
        known = known._replace(title=XCOUNTS_TITLE)
        sheet = sheet_from_blocks(calls_in_xcounts(file, options.zero_based is not False), context)
    else:
        blocks = calls_in_lines(file, known, layout.header)
        if known.to_sites == "modifications":
            blocks = modifications.thinned(blocks)
        sheet = sheet_from_blocks(blocks, context)
    if sheet.n_rows == 0:
        return sheet
    sheet.columns |= {name: EncodedText(sheet.columns[name]) for name in _LABELS if name in sheet.columns}
    sheet.notes[:0] = _notes(known, layout, options)
    if known.to_sites:
        sheet.file_rows = FileRows.unknown()
    elif options.zero_based is None and known.start is not None:
        _count_from_one(sheet)
    match known.to_sites:
        case "modifications":
            sheet = modifications.sites(sheet)
        case "patterns":
            sheet = lines_to_sites.sum_patterns(sheet, options.mod_code)
        case "haplotypes":
            sheet = lines_to_sites.one_haplotype(sheet)
        case "groups":
            sheet = lines_to_sites.split_groups(sheet)
            context.limits.require_shape(sheet.n_rows, len(sheet.columns))
    sheet = _standard_columns_first(sheet)
    if options.keep_order or (rows := genome_order(sheet.columns["chrom"], sheet.columns["pos"])) is None:
        return sheet
    sheet.notes.append("The rows were put in genome order (override with `keep_order`).")
    return sheet.rearranged(rows)


def _counting_from(known: CallFormat, zero_based: bool | None) -> CallFormat:
    if zero_based is None:
        return known
    if known.start is None:
        raise field_error("zero_based", f"{known.title} leaves no doubt, so leave it out.")
    return known._replace(columns=known.columns | {"pos": number(known.start) + int(zero_based)}, start_note=None)


def _count_from_one(sheet: Sheet) -> None:
    """A position of 0 is the only sure sign of a file that counts from 0."""
    if any((piece == 0).any() for piece in pieces_of(sheet.columns["pos"])):
        sheet.columns["pos"] = piecewise(sheet.columns["pos"], lambda piece: piece + 1)
        sheet.notes.append("But a site is at 0, so 1 was added to every position (override with `zero_based`).")


def _standard_columns_first(sheet: Sheet) -> Sheet:
    standard = {name: sheet.columns[name] for name in _STANDARD if name in sheet.columns}
    own = {name.removeprefix(_OWN): read for name, read in sheet.columns.items() if name.startswith(_OWN)}
    if taken := [name for name in own if name in standard]:
        sheet.notes.append(f"The standard columns replace the file's own {listed(taken)}; format=csv keeps those.")
    return sheet.with_columns(standard | {name: own[name] for name in own if name not in taken})


def _notes(known: CallFormat, layout: RecognisedFile, options: GenomicsOptions) -> list[str]:
    columns = "`pos` counts from 1, and `total` is all reads."
    notes = [f"The file was read as {known.title} (override with `format`). {columns}"]
    notes += filter(None, [known.note, known.start_note])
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
