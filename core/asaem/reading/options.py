"""What a caller may say about a file, and how large one may be."""

import codecs
import os
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, field_validator

from asaem.errors import TooLargeError
from asaem.validation import Strict, expecting

MethylationFormat = Literal[
    "bismark_coverage", "bismark_report", "bedmethyl", "methylkit", "allc", "cgmap", "methyldackel",
    "dnmtools", "biscuit", "pb_cpg_tools", "dss", "bsmap", "nanopolish",
]  # fmt: skip
_Word = Annotated[str, Field(max_length=500)]


class ReadOptions(Strict):
    """Everything left out is recognised from the content."""

    format: (
        Literal["csv", "parquet", "arrow", "xlsx", "xls", "json", "jsonl", "intervals"] | MethylationFormat | None
    ) = None
    """`csv` is any delimited text, and `intervals` is BED, GFF or GTF."""
    encoding: _Word | None = None
    """A codec's name, such as cp1250."""
    separator: (
        Annotated[
            Literal["tab", "space"] | Annotated[str, Field(pattern=r'^[^"\r\n]$')],
            expecting('one character other than ", or tab or space'),
        ]
        | None
    ) = None
    """Between fields: one character, `tab` or `space`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    percent: Literal["fraction", "points"] = "fraction"
    """Whether 1.5% is 0.015 or 1.5."""
    day_first: bool | None = None
    """Whether 01/02/2024 is in February."""
    date_format: _Word | None = None
    """A strftime pattern for dates that are not recognised."""
    missing: list[_Word] = []
    """More spellings of a missing value."""
    text: list[_Word] = []
    """Columns to keep as text, exactly as written."""
    skip_rows: Annotated[int, Field(ge=0, le=10_000)] | None = None
    """Lines above the header."""
    header: bool | None = None
    """Whether the first row names the columns. If given, rows of units and cells beside the table are kept."""
    footer_rows: Annotated[int, Field(ge=0, le=10_000)] | None = None
    """Rows to drop at the end, blank ones not counted."""
    sheet: _Word | None = None
    """A workbook's sheet, by default the first with numbers; or a file in an archive."""
    keep_index: bool = False
    """Keep an unnamed first column that only counts the rows."""
    keep_order: bool = False
    """Leave newest-first rows, and methylation calls, in the file's order."""
    pivot: _Word | None = None
    """For long form: the column, such as a ticker, whose values become columns."""
    values: _Word | None = None
    """With `pivot`: the column that fills them."""
    mod_code: _Word | None = None
    """For bedMethyl: the modification to keep; by default the only one, else m."""
    zero_based: bool | None = None
    """For Bismark coverage, dnmtools and DSS: whether positions count from 0. False for `--merge_CpG` files."""
    merge_strands: bool = False
    """Add the reads of a CpG's two strands, at the position of its C."""
    contexts: list[_Word] = []
    """Keep only these, such as CG."""
    regions: list[_Word] = []
    """Keep only the sites in these: chr1, or chr1:1001-2000, from 1 and inclusive."""
    within: _Word | None = None
    """Keep only the sites in the intervals of a BED or GFF file. Over HTTP it is the id of a dataset of `intervals`."""
    min_coverage: Annotated[int, Field(ge=0, le=10**9)] = 0
    """Keep only the sites with this many reads, after merging."""
    annotations: Annotated[list[_Word], Field(max_length=20)] = []
    """As `within`. Each adds a column of 0 and 1 for each kind of interval; or with NAME= before it, one for all."""
    samples: Annotated[list[Annotated[str, Field(max_length=20_000)]], Field(max_length=1000)] = []
    """For joined files of calls: a name for each, in their order. By default the file's, without its extensions."""
    per_sample: Annotated[list[_Word], Field(max_length=1000)] = []
    """For joined files: an option of one alone, as SAMPLE:OPTION=VALUE, such as liver:zero_based=false."""
    force_join: bool = False
    """Join files whose sites do not seem to match, with a note in place of the refusal."""

    @field_validator("contexts", "regions", "annotations", "samples", "per_sample", mode="before")
    @classmethod
    def _one_value_is_a_list(cls, given: object) -> object:
        values = given if isinstance(given, list | tuple) else [given]
        return [os.fspath(value) if isinstance(value, os.PathLike) else value for value in values]

    @field_validator("within", mode="before")
    @classmethod
    def _a_path_is_text(cls, given: object) -> object:
        return os.fspath(given) if isinstance(given, os.PathLike) else given

    @field_validator("encoding")
    @classmethod
    def _is_a_text_codec(cls, name: str | None) -> str | None:
        try:
            if name is not None and "a".encode(name).decode(name) != "a":
                raise LookupError
        except (LookupError, ValueError):
            raise ValueError("there is no such encoding. Examples: utf-8, utf-16, cp1252, cp1251, shift_jis.") from None
        return name and codecs.lookup(name).name


class Limits(NamedTuple):
    """The names are those of the service's settings."""

    max_file_bytes: int = 4 * 2**30  # after decompression
    max_json_bytes: int = 64 * 2**20  # of one document, which is parsed whole
    max_json_depth: int = 32
    max_rows: int = 50_000_000
    max_columns: int = 5000
    max_cells: int = 500_000_000

    def require(self, name: str, amount: int, what: str) -> None:
        if amount > (limit := getattr(self, name)):
            raise TooLargeError(f"There are more than {limit:,} {what}, the limit set by ASAEM_{name.upper()}.")

    def require_shape(self, n_rows: int, n_columns: int) -> None:
        self.require("max_columns", n_columns, "columns")
        self.require("max_rows", n_rows, "rows")
        self.require("max_cells", n_rows * n_columns, "cells")
