"""Decides what one column of text holds, and converts it. The other ways of converting must agree with this."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import polars as pl

from asaem.errors import InputError
from asaem.reading.cells import ALWAYS_MISSING, MISSING_NUMBERS, MOST_NOTED_WORDS, missing_labels, missing_words, nulled
from asaem.reading.chunking import bands, head_of
from asaem.reading.dates import parse_dates
from asaem.reading.number_text import (
    FOOTNOTED,
    MAY_BE_A_NUMBER,
    MAY_BE_THOUSANDS,
    NumberText,
    evidence,
    marked_strays,
    number_guesses,
    parse_plain,
)
from asaem.reading.options import TableOptions
from asaem.reading.sheet import Sheet
from asaem.tables import end_to_end
from asaem.tables.table import has_stray_words
from asaem.times.numbers import is_named_like_time
from asaem.validation import listed

SAMPLE = 2000
TRUTHS = {"true": 1, "false": 0}


class ColumnConverter:
    """Converts columns of `sheet`, and collects the notes. A column that cannot tell its decimal mark asks the others.

    `usual_decimal` is the mark to assume if none can: None after a semicolon, which leaves it open, and "" after
    other separators, where 1.234 has a decimal point but 1,234 could be either.
    """

    def __init__(self, options: TableOptions, sheet: Sheet, usual_decimal: str | None) -> None:
        self.options, self.usual_decimal, self._sheet = options, usual_decimal, sheet
        self._as_written = {name.casefold() for name in options.text}
        self._guesses: dict[str, dict[str, None]] = {}
        self._own_notes: list[str] = []

    @property
    def notes(self) -> list[str]:
        shared = [guess.replace("{}", listed(names, 6)) for guess, names in self._guesses.items()]
        return [*shared, *dict.fromkeys(self._own_notes)]

    def is_special(self, name: str) -> bool:
        """Whether the column's name affects how it is read."""
        return self.is_kept_as_text(name) or "strand" in name.casefold()

    def is_kept_as_text(self, name: str) -> bool:
        return name.casefold() in self._as_written or name.strip().casefold() == "chrom"  # 01 is a name

    def tidied(self, text: pl.Series) -> pl.Series:
        return text.str.strip_chars().replace(["", *self.options.missing], None)

    def add_notes(self, name: str, guesses: Iterable[str], missing: Iterable[str], note: str | None = None) -> None:
        """`missing` are the words that were read as missing, in order of appearance."""
        words = list(dict.fromkeys(missing))[:MOST_NOTED_WORDS]
        for guess in [*guesses, *(f"{word!r} was read as missing in {{}} (override with `text`)." for word in words)]:
            self._guesses.setdefault(guess, {})[name] = None
        self._own_notes += [note] if note else []

    def stray_note(self, name: str, place: int, word: str, count: int) -> str:
        row = self._sheet.file_rows.row(place + 1) or place + 1
        return (
            f"Column {name!r} holds numbers, but row {row} has {word[:60]!r} ({count} such cell(s) in all). It "
            "stays text, and a job that uses it is refused. Correct it, or name the word in `missing`."
        )

    def convert(self, name: str, text: pl.Series) -> pl.Series:
        if name.casefold() in self._as_written:
            return text.replace("", None).cast(pl.Categorical)
        text = self.tidied(text)
        if self.is_kept_as_text(name):
            return nulled(text, ALWAYS_MISSING).cast(pl.Categorical)
        numbers = parse_plain(text)
        cells = text
        if numbers.null_count() > text.null_count():
            text = self._without_footnote_marks(name, text)
            numbers, cells = parse_plain(text), nulled(text, MISSING_NUMBERS)
        if cells.null_count() == len(cells) and "strand" in name.casefold():
            return text
        converted = self._typed(name, cells, numbers if cells is text else parse_plain(cells))
        if converted is None:
            converted = cells = nulled(text, missing_labels(has_signs=(text == "+").any()))
        self.add_notes(name, [], missing_words(text, cells))
        return converted

    def has_decimal_point(self, sample: pl.Series) -> bool:
        """Whether plain numbers can be taken as they stand. `sample` is their first cells that are not missing."""
        if self.options.decimal == ",":
            return False
        if self.usual_decimal != ".":
            return NumberText.of(sample).evidence() == "."
        return not sample.str.contains(MAY_BE_THOUSANDS).all() or self.file_decimal != ","

    def _without_footnote_marks(self, name: str, text: pl.Series) -> pl.Series:
        """Whole numbers that mostly have a mark, as in a rating of 4*, are labels."""
        if not (is_marked := text.str.contains(FOOTNOTED)).any():
            return text
        bare = text.str.replace(FOOTNOTED, "$1")
        are_labels = 2 * is_marked.sum() >= text.count() and not bare.str.contains(r"\d[.,]\d").any()
        if are_labels or 2 * bare.str.contains(MAY_BE_A_NUMBER).sum() <= nulled(bare, MISSING_NUMBERS).count():
            return text
        self.add_notes(name, ["Footnote marks, such as *, were dropped in {} (override with `text`)."], [])
        return bare

    def _typed(self, name: str, cells: pl.Series, numbers: pl.Series) -> pl.Series | None:
        is_plain = numbers.null_count() == cells.null_count()
        if is_plain and numbers.dtype.is_integer():
            if cells.str.contains(r"^0\d").any() and numbers.n_unique() < cells.n_unique():
                return cells.cast(pl.Categorical)  # 001 and 1 are different labels
            return numbers
        sample = cells.drop_nulls().head(SAMPLE)
        if is_plain and self.has_decimal_point(sample):
            return numbers
        if sample.str.to_lowercase().is_in(list(TRUTHS)).all():
            truths = cells.str.to_lowercase().replace_strict(TRUTHS, default=None, return_dtype=pl.Int64)
            return truths if truths.null_count() == cells.null_count() else None
        written = NumberText.of(sample)
        if sample.str.contains(r"^\d+[BT]$").any() and not sample.str.contains(r"[.,KM]").any():
            return None  # labels, such as the wheat chromosome 1B
        if 2 * (written.fits(".") | written.fits(",")).sum() > len(sample):
            return self._numbers(name, cells)
        return parse_dates(name, cells, self.options, self._own_notes)

    def _numbers(self, name: str, cells: pl.Series) -> pl.Series | None:
        written = NumberText.of(cells)
        decimal = self.options.decimal or written.evidence() or self._decimal_by_context(name, cells, written)
        numbers = parse_plain(written.plain(decimal, self.options.percent))
        stray = numbers.is_null() & cells.is_not_null()
        if stray.any() and not has_stray_words(cells.drop_nulls(), cells.filter(stray)):
            return None
        guesses = number_guesses(cells, written, decimal, self.options.percent)
        self.add_notes(name, [guess for guess, shows in guesses.items() if (shows & ~stray).any()], [])
        if not stray.any():
            return numbers
        row = stray.arg_true()[0]
        self._own_notes.append(self.stray_note(name, row, cells[row], int(stray.sum())))
        return marked_strays(cells, numbers, stray)

    def _decimal_by_context(self, name: str, cells: pl.Series, written: NumberText) -> str:
        ambiguous = written.ambiguous()
        if not ambiguous.any():
            return "."
        if decimal := self.file_decimal or self.usual_decimal:
            return decimal
        example = cells.filter(ambiguous)[0]
        if self.usual_decimal == "" and "," not in example:
            return "."
        complaint = "may have a decimal mark or a thousands separator. Set `decimal` to '.' or ','."
        raise InputError(f"Column {name!r}: {example!r} {complaint}", field="decimal", column=name)

    @cached_property
    def file_decimal(self) -> str | None:
        """The mark that the columns of numbers show, if they agree. Times such as 01.2024 count only if none does."""
        hints = (end_to_end(texts).str.contains(r",|\.\d{3}\.").any() for texts in self._heads())
        if self.usual_decimal == "." and not any(hints):
            return None
        of_amounts, of_times = set[str](), set[str]()
        for texts in self._heads():
            cells = nulled(end_to_end(texts).str.strip_chars(), MISSING_NUMBERS | set(self.options.missing))
            written, shape = NumberText.of(cells), (len(texts), -1)
            point, comma = (written.fits(mark).to_numpy().reshape(shape) for mark in ".,")
            are_numbers = 2 * (point | comma).sum(axis=1) > cells.is_not_null().to_numpy().reshape(shape).sum(axis=1)
            for text, mark, holds_numbers in zip(texts, evidence(point, comma).tolist(), are_numbers, strict=True):
                if mark and holds_numbers:
                    (of_times if is_named_like_time(text.name) else of_amounts).add(mark)
        marks = of_amounts or of_times
        return marks.pop() if len(marks) == 1 else None

    def _heads(self) -> Iterator[list[pl.Series]]:
        """The first cells of the columns of text, a band at a time."""
        columns = list(self._sheet.columns.items())
        for band in bands(len(columns), self._sheet.n_rows):
            heads = (head_of(read, SAMPLE).alias(name) for name, read in columns[band.start : band.stop])
            if texts := [head for head in heads if isinstance(head.dtype, pl.String)]:
                yield texts
