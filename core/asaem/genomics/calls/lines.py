"""Calls from lines of text, as the tools write them."""

from collections.abc import Iterator

import polars as pl

from asaem.errors import InputError
from asaem.genomics.calls.fields import PREAMBLE, Format, faults
from asaem.reading.text import TextFile


def numbered_lines(file: TextFile) -> Iterator[pl.DataFrame]:
    """Blocks of `line` and `text`, without remarks and quotation marks."""
    n_lines = 0
    for block in file.blocks():
        lines = (
            pl.Series("text", block[:-1].replace('"', "").split("\n")).to_frame().with_row_index("line", n_lines + 1)
        )
        n_lines += lines.height
        yield lines.filter(~pl.col("text").str.contains(PREAMBLE))


def bad_line(lines: pl.DataFrame, row: int, complaint: str) -> InputError:
    line, text = lines.row(row)
    return InputError(f"Line {line}, {text[:80]!r}, {complaint}. Correct it, or read it with format=csv.")


def calls_in_lines(file: TextFile, known: Format, header: str | None) -> Iterator[pl.DataFrame]:
    fields = pl.col("text").str.replace_all("\t\t", "\tNA\t", literal=True).str.extract_all(r"\S+")
    used = [pl.col("fields").list.get(index, null_on_oob=True).alias(str(index)) for index in known.used_fields]
    for block in numbered_lines(file):
        lines = block if header is None else block.filter(pl.col("text") != header)
        calls = lines.select(fields=fields).select(used).lazy().select(**known.columns).collect()
        fits = (
            lines["text"].str.contains(known.pattern) & calls["pos"].is_not_null() & calls["methylated"].is_not_null()
        )
        if fault := faults(calls, known, fits):
            raise bad_line(lines, *fault)
        yield calls.drop("agrees", strict=False)
