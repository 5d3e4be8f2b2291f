"""Decides what each column of text holds, and converts it."""

from collections.abc import Callable, Iterable
from functools import cached_property

import polars as pl

from asaem.errors import InputError
from asaem.files.cells import ALWAYS_MISSING, MISSING_NUMBERS
from asaem.files.dates import parse_dates
from asaem.files.numbers import Written, parse_plain
from asaem.files.options import ReadOptions
from asaem.tables.table import has_stray_words
from asaem.validation import listed

_SAMPLE = 2000
_TRUTHS = {"true": 1, "false": 0}


class ColumnReader:
    """`samples` gives the text of the file's columns, for when one cannot tell its own decimal mark.

    `usual_decimal` is the mark to assume if none can: None after a semicolon, which leaves it open, and "" after
    other separators, where 1.234 has a decimal point but 1,234 could be either.
    """

    def __init__(
        self, options: ReadOptions, samples: Callable[[], Iterable[pl.Series]], usual_decimal: str | None
    ) -> None:
        self._options = options
        self._samples = samples
        self._usual_decimal = usual_decimal
        self._guesses: dict[str, dict[str, None]] = {}
        self._own_notes: list[str] = []

    @property
    def notes(self) -> list[str]:
        shared = [guess.replace("{}", listed(names, 6)) for guess, names in self._guesses.items()]
        return [*shared, *dict.fromkeys(self._own_notes)]

    def convert(self, name: str, text: pl.Series) -> pl.Series:
        if name.casefold() in (kept.casefold() for kept in self._options.text):
            return text.replace("", None).cast(pl.Categorical)
        text = text.str.strip_chars().replace(["", *self._options.missing], None)
        if name.strip().casefold() == "chrom":  # 01 is a name
            return _without(text, ALWAYS_MISSING).cast(pl.Categorical)
        numbers = parse_plain(text)
        cells = text
        if numbers.null_count() > text.null_count():
            cells = _without(text, MISSING_NUMBERS)
        if cells.null_count() == len(cells) and "strand" in name.casefold():
            return text
        if (converted := self._typed(name, cells, numbers if cells is text else parse_plain(cells))) is not None:
            self._note_missing(name, text, cells)
            return converted
        has_signs = (text == "+").any()
        labels = _without(text, ALWAYS_MISSING if has_signs else ALWAYS_MISSING | {"-", "."})
        self._note_missing(name, text, labels)
        return labels

    def _typed(self, name: str, cells: pl.Series, numbers: pl.Series) -> pl.Series | None:
        is_plain = numbers.null_count() == cells.null_count()
        if is_plain and numbers.dtype.is_integer():
            if cells.str.contains(r"^0\d").any() and numbers.n_unique() < cells.n_unique():
                return cells.cast(pl.Categorical)  # 001 and 1 are different labels
            return numbers
        if is_plain and self._options.decimal != "," and self._usual_decimal == ".":
            return numbers
        sample = cells.drop_nulls().head(_SAMPLE)
        if is_plain and self._options.decimal != "," and Written.of(sample).evidence() == ".":
            return numbers
        if sample.str.to_lowercase().is_in(list(_TRUTHS)).all():
            truths = cells.str.to_lowercase().replace_strict(_TRUTHS, default=None, return_dtype=pl.Int64)
            return truths if truths.null_count() == cells.null_count() else None
        written = Written.of(sample)
        if sample.str.contains(r"^\d+[BT]$").any() and not sample.str.contains(r"[.,KM]").any():
            return None  # labels, such as the wheat chromosome 1B
        if 2 * (written.fits(".") | written.fits(",")).sum() > len(sample):
            return self._numbers(name, cells)
        return parse_dates(name, cells, self._options, self._own_notes)

    def _numbers(self, name: str, cells: pl.Series) -> pl.Series | None:
        written = Written.of(cells)
        decimal = self._options.decimal or written.evidence() or self._decimal_by_context(name, cells, written)
        numbers = written.values(decimal, self._options.percent)
        stray = numbers.is_null() & cells.is_not_null()
        if stray.any() and not has_stray_words(cells.drop_nulls(), cells.filter(stray)):
            return None
        digits = written.digits.filter(~stray)
        if decimal == "," and digits.str.contains("[.,]").any():
            self._guess("A comma is the decimal mark in {} (override with `decimal`).", name)
        elif decimal == "." and digits.str.contains(",", literal=True).any():
            self._guess("A comma separates thousands in {} (override with `decimal`).", name)
        if (written.suffixes.filter(~stray) == "%").any() and self._options.percent == "fraction":
            self._guess("Percentages are fractions in {}: 1.5% is 0.015 (override with `percent`).", name)
        if (cells.filter(~stray).str.contains(r"[^-+.,%\deE]")).any():
            self._guess(
                "Currency signs, digit grouping and K, M, B or T were resolved in {} (override with `text`).", name
            )
        if cells.filter(~stray).str.ends_with("-").any():
            self._guess("A minus after a number makes it negative in {} (override with `text`).", name)
        if not stray.any():
            return numbers
        row = stray.arg_true()[0]
        self._own_notes.append(
            f"Column {name!r} holds numbers, but row {row + 1} has {cells[row][:60]!r} ({stray.sum()} such "
            "cell(s) in all). It "
            "stays text, and a job that uses it is refused. Correct it, or name the word in `missing`."
        )
        # A stray that happens to parse, such as 1.5 among decimal commas, must not pass for a number later.
        marked = cells.zip_with(parse_plain(cells).is_null(), cells + " (?)")
        return numbers.cast(pl.String).zip_with(~stray, marked)

    def _decimal_by_context(self, name: str, cells: pl.Series, written: Written) -> str:
        ambiguous = written.ambiguous()
        if not ambiguous.any():
            return "."
        if decimal := self._file_decimal or self._usual_decimal:
            return decimal
        example = cells.filter(ambiguous)[0]
        if self._usual_decimal == "" and "," not in example:
            return "."
        message = (
            f"Column {name!r}: {example!r} may have a decimal mark or a thousands separator. Set "
            "`decimal` to '.' or ','."
        )
        raise InputError(message, field="decimal", column=name)

    @cached_property
    def _file_decimal(self) -> str | None:
        marks = {Written.of(text.head(_SAMPLE).str.strip_chars()).evidence() for text in self._samples()} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _note_missing(self, name: str, before: pl.Series, after: pl.Series) -> None:
        if after.null_count() > before.null_count():
            for word in before.filter(after.is_null()).drop_nulls().unique(maintain_order=True).head(5):
                self._guess(f"{word!r} was read as missing in {{}} (override with `text`).", name)

    def _guess(self, note: str, name: str) -> None:
        self._guesses.setdefault(note, {})[name] = None


def _without(text: pl.Series, words: frozenset[str]) -> pl.Series:
    is_missing = text.str.to_lowercase().is_in(list(words)).fill_null(False)
    return text.set(is_missing, None) if is_missing.any() else text
