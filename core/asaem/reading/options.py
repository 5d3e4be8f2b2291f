"""The options that a caller may give for a file, and the state that the steps of reading it share."""

import codecs
from numbers import Real
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, field_validator

from asaem.reading.limits import Limits
from asaem.validation import Strict, expecting

TableFormat = Literal["csv", "parquet", "arrow", "xlsx", "xls", "json", "jsonl"]
Word = Annotated[str, Field(max_length=500)]
_Separator = Literal["tab", "space"] | Annotated[str, Field(pattern=r'^[^"\r\n]$')]


class TableOptions(Strict):
    """The options for any table. What is left out is recognised from the content."""

    format: str | None = None
    """One of `TableFormat`, or a text format that the caller of `read_file` knows."""
    encoding: Word | None = None
    """A codec's name, such as cp1250."""
    separator: Annotated[_Separator, expecting('one character other than ", or tab or space')] | None = None
    """Between fields: one character, `tab` or `space`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    percent: Literal["fraction", "points"] = "fraction"
    """Whether 1.5% is 0.015 or 1.5."""
    day_first: bool | None = None
    """Whether 01/02/2024 is in February."""
    date_format: Word | None = None
    """A strftime pattern for dates that are not recognised."""
    missing: list[Word] = []
    """More spellings of a missing value."""
    text: list[Word] = []
    """Columns to keep as text, exactly as written."""
    skip_rows: Annotated[int, Field(ge=0, le=10_000)] | None = None
    """Lines above the header."""
    header: bool | None = None
    """Whether the first row names the columns. If given, rows of units and cells beside the table are kept."""
    footer_rows: Annotated[int, Field(ge=0, le=10_000)] | None = None
    """Rows to drop at the end, blank ones not counted."""
    sheet: Word | None = None
    """A workbook's sheet, by default the first with numbers; or a file in an archive."""
    keep_index: bool = False
    """Keep an unnamed first column that only counts the rows."""
    keep_order: bool = False
    """Leave newest-first rows, and methylation calls, in the file's order."""
    transpose: bool | None = None
    """Whether the periods run across the columns, so that each row is a series. By default only Eurostat's do."""
    pivot: Word | None = None
    """For long form: the column, such as a ticker, whose values become columns."""
    values: Word | None = None
    """With `pivot`: the column that fills them."""

    @field_validator("missing", "text", mode="before")
    @classmethod
    def _as_words(cls, given: object) -> object:
        """One value stands for a list of one, and a number for its spelling."""
        values = given if isinstance(given, list | tuple | set) else [given]
        return [str(one) if isinstance(one, Real) and not isinstance(one, bool) else one for one in values]

    @field_validator("encoding")
    @classmethod
    def _is_a_text_codec(cls, name: str | None) -> str | None:
        try:
            if name is not None and "a".encode(name).decode(name) != "a":
                raise LookupError
        except (LookupError, ValueError):
            raise ValueError("there is no such encoding. Examples: utf-8, utf-16, cp1252, cp1251, shift_jis.") from None
        return name and codecs.lookup(name).name


class ReadContext(NamedTuple):
    options: TableOptions
    limits: Limits
    scratch: Path  # a temporary folder, which lasts as long as the sheet
    notes: list[str]  # each step appends the guesses that it makes
