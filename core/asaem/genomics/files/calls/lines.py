"""Reads calls from lines of text, as the tools write them."""

from collections.abc import Iterator
from itertools import islice

import polars as pl

from asaem.errors import InputError
from asaem.genomics.files.calls.fields import PREAMBLE, CallFormat, faults
from asaem.reading.text import TextFile

XCOUNTS_TITLE = "dnmtools xcounts"
_SAMPLE = 1000
_XCOUNTS_LINE = r"^(?:(?P<chrom>\S+)|(?P<step>\d{1,12})\s(?P<methylated>\d{1,12})\s(?P<unmethylated>\d{1,12}))\s*$"


def _numbered_lines(file: TextFile) -> Iterator[pl.DataFrame]:
    """Blocks of `line` and `text`, without remarks and quotation marks."""
    n_lines = 0
    for block in file.blocks():
        texts = pl.Series("text", block[:-1].replace('"', "").split("\n"))
        lines = texts.to_frame().with_row_index("line", n_lines + 1)
        n_lines += lines.height
        yield lines.filter(~pl.col("text").str.contains(PREAMBLE))


def _bad_line(lines: pl.DataFrame, row: int, complaint: str) -> InputError:
    line, text = lines.row(row)
    return InputError(f"Line {line}, {text[:80]!r}, {complaint}. Correct it, or read it with format=csv.")


def calls_in_lines(file: TextFile, known: CallFormat, header: str | None) -> Iterator[pl.DataFrame]:
    fields = pl.col("text").str.replace_all("\t\t", "\tNA\t", literal=True).str.extract_all(r"\S+")
    used = [pl.col("fields").list.get(index, null_on_oob=True).alias(str(index)) for index in known.used_fields]
    for block in _numbered_lines(file):
        lines = block if header is None else block.filter(pl.col("text") != header)
        calls = lines.select(fields=fields).select(used).lazy().select(**known.columns).collect()
        has_call = calls["pos"].is_not_null() & calls["methylated"].is_not_null()
        if fault := faults(calls, known, lines["text"].str.contains(known.pattern) & has_call):
            raise _bad_line(lines, *fault)
        yield calls.drop("agrees", strict=False)


def is_xcounts(file: TextFile) -> bool:
    """dnmtools' xcounts has a chromosome's name, then for each site its step from the last and its two counts."""
    start = islice((text for lines in _numbered_lines(file) for text in lines["text"].head(_SAMPLE)), _SAMPLE)
    widths = [len(text.split()) for text in start]
    return widths[:1] == [1] and 3 in widths


def calls_in_xcounts(file: TextFile, is_zero_based: bool) -> Iterator[pl.DataFrame]:
    last_chrom, last_pos = None, 0
    for lines in _numbered_lines(file):
        if lines.is_empty():
            continue
        fields = lines["text"].str.extract_groups(_XCOUNTS_LINE).struct.unnest()
        if (wrong := fields["chrom"].is_null() & fields["step"].is_null()).any():
            raise _bad_line(lines, wrong.arg_true()[0], f"is not a line of {XCOUNTS_TITLE}")
        run = pl.col("chrom").is_not_null().cum_sum()
        calls = fields.with_columns(pl.exclude("chrom").cast(pl.Int64), run=run).select(
            chrom=pl.col("chrom").forward_fill().fill_null(pl.lit(last_chrom, pl.String)),
            pos=pl.col("step").fill_null(0).cum_sum().over("run") + (pl.col("run") == 0).cast(pl.Int64) * last_pos,
            methylated="methylated",
            total=pl.col("methylated") + pl.col("unmethylated"),
        )
        last_chrom, last_pos = calls["chrom"][-1], calls["pos"][-1]
        yield calls.drop_nulls("total").with_columns(pl.col("pos") + int(is_zero_based))
