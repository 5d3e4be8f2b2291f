"""dnmtools' xcounts: a chromosome's name, then for each site its step from the last and its two counts."""

from collections.abc import Iterator
from itertools import islice

import polars as pl

from asaem.genomics.calls.lines import bad_line, numbered_lines
from asaem.reading.text import TextFile

TITLE = "dnmtools xcounts"
_SAMPLE = 1000
_LINE = r"^(?:(?P<chrom>\S+)|(?P<step>\d{1,12})\s(?P<methylated>\d{1,12})\s(?P<unmethylated>\d{1,12}))\s*$"


def is_xcounts(file: TextFile) -> bool:
    start = islice((text for lines in numbered_lines(file) for text in lines["text"].head(_SAMPLE)), _SAMPLE)
    widths = [len(text.split()) for text in start]
    return widths[:1] == [1] and 3 in widths


def calls_in_xcounts(file: TextFile, is_zero_based: bool) -> Iterator[pl.DataFrame]:
    last_chrom, last_pos = None, 0
    for lines in numbered_lines(file):
        if lines.is_empty():
            continue
        fields = lines["text"].str.extract_groups(_LINE).struct.unnest()
        if (wrong := fields["chrom"].is_null() & fields["step"].is_null()).any():
            raise bad_line(lines, wrong.arg_true()[0], f"is not a line of {TITLE}")
        run = pl.col("chrom").is_not_null().cum_sum()
        calls = fields.with_columns(pl.exclude("chrom").cast(pl.Int64), run=run).select(
            chrom=pl.col("chrom").forward_fill().fill_null(pl.lit(last_chrom, pl.String)),
            pos=pl.col("step").fill_null(0).cum_sum().over("run") + (pl.col("run") == 0).cast(pl.Int64) * last_pos,
            methylated="methylated",
            total=pl.col("methylated") + pl.col("unmethylated"),
        )
        last_chrom, last_pos = calls["chrom"][-1], calls["pos"][-1]
        yield calls.drop_nulls("total").with_columns(pl.col("pos") + int(is_zero_based))
