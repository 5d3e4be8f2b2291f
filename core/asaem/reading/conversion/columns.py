"""Decides what each column of text holds, and converts it."""

from collections.abc import Callable, Iterable
from functools import cached_property

import polars as pl

from asaem.errors import InputError
from asaem.reading.cells import ALWAYS_MISSING, MISSING_NUMBERS
from asaem.reading.dates import parse_dates
from asaem.reading.lazy import stacked
from asaem.reading.numbers import Written, evidence, parse_plain
from asaem.reading.options import ReadOptions
from asaem.tables.table import has_stray_words
from asaem.validation import listed

SAMPLE = 2000
MOST_NOTED_WORDS = 5
TRUTHS = {"true": 1, "false": 0}


class ColumnReader:
    """`samples` gives the first cells of the file's columns of text, a band at a time, for when
    one cannot tell its own decimal mark.

    `usual_decimal` is the mark to assume if none can: None after a semicolon, which leaves it open, and "" after
    other separators, where 1.234 has a decimal point but 1,234 could be either.
    """

    def __init__(
        self, options: ReadOptions, samples: Callable[[], Iterable[list[pl.Series]]], usual_decimal: str | None
    ) -> None:
        self.options = options
        self._samples = samples
        self._as_written = {name.casefold() for name in options.text}
        self.usual_decimal = usual_decimal
        self._guesses: dict[str, dict[str, None]] = {}
        self._own_notes: list[str] = []

    @property
    def notes(self) -> list[str]:
        shared = [guess.replace("{}", listed(names, 6)) for guess, names in self._guesses.items()]
        return [*shared, *dict.fromkeys(self._own_notes)]

    def is_special(self, name: str) -> bool:
        """Whether its name has a say in how a column is read."""
        return self.is_kept_as_text(name) or "strand" in name.casefold()

    def is_kept_as_text(self, name: str) -> bool:
        return name.casefold() in self._as_written or name.strip().casefold() == "chrom"  # 01 is a name

    def tidied(self, text: pl.Series) -> pl.Series:
        return text.str.strip_chars().replace(["", *self.options.missing], None)

    def add_notes(self, name: str, guesses: Iterable[str], note: str | None = None) -> None:
        for guess in guesses:
            self._guesses.setdefault(guess, {})[name] = None
        self._own_notes += [note] if note else []

    def convert(self, name: str, text: pl.Series) -> pl.Series:
        if name.casefold() in self._as_written:
            return text.replace("", None).cast(pl.Categorical)
        text = self.tidied(text)
        if self.is_kept_as_text(name):
            return without(text, ALWAYS_MISSING).cast(pl.Categorical)
        numbers = parse_plain(text)
        cells = text
        if numbers.null_count() > text.null_count():
            cells = without(text, MISSING_NUMBERS)
        if cells.null_count() == len(cells) and "strand" in name.casefold():
            return text
        if (converted := self._typed(name, cells, numbers if cells is text else parse_plain(cells))) is not None:
            self._note_missing(name, text, cells)
            return converted
        labels = without(text, missing_labels(has_signs=(text == "+").any()))
        self._note_missing(name, text, labels)
        return labels

    def _typed(self, name: str, cells: pl.Series, numbers: pl.Series) -> pl.Series | None:
        is_plain = numbers.null_count() == cells.null_count()
        if is_plain and numbers.dtype.is_integer():
            if cells.str.contains(r"^0\d").any() and numbers.n_unique() < cells.n_unique():
                return cells.cast(pl.Categorical)  # 001 and 1 are different labels
            return numbers
        if is_plain and self.options.decimal != "," and self.usual_decimal == ".":
            return numbers
        sample = cells.drop_nulls().head(SAMPLE)
        if is_plain and self.options.decimal != "," and Written.of(sample).evidence() == ".":
            return numbers
        if sample.str.to_lowercase().is_in(list(TRUTHS)).all():
            truths = cells.str.to_lowercase().replace_strict(TRUTHS, default=None, return_dtype=pl.Int64)
            return truths if truths.null_count() == cells.null_count() else None
        written = Written.of(sample)
        if sample.str.contains(r"^\d+[BT]$").any() and not sample.str.contains(r"[.,KM]").any():
            return None  # labels, such as the wheat chromosome 1B
        if 2 * (written.fits(".") | written.fits(",")).sum() > len(sample):
            return self._numbers(name, cells)
        return parse_dates(name, cells, self.options, self._own_notes)

    def _numbers(self, name: str, cells: pl.Series) -> pl.Series | None:
        written = Written.of(cells)
        decimal = self.options.decimal or written.evidence() or self._decimal_by_context(name, cells, written)
        numbers = written.values(decimal, self.options.percent)
        stray = numbers.is_null() & cells.is_not_null()
        if stray.any() and not has_stray_words(cells.drop_nulls(), cells.filter(stray)):
            return None
        guesses = number_guesses(cells, written, decimal, self.options.percent)
        self.add_notes(name, [guess for guess, shows in guesses.items() if (shows & ~stray).any()])
        if not stray.any():
            return numbers
        row = stray.arg_true()[0]
        self._own_notes.append(stray_note(name, row, cells[row], int(stray.sum())))
        return marked_strays(cells, numbers, stray)

    def _decimal_by_context(self, name: str, cells: pl.Series, written: Written) -> str:
        ambiguous = written.ambiguous()
        if not ambiguous.any():
            return "."
        if decimal := self.file_decimal or self.usual_decimal:
            return decimal
        example = cells.filter(ambiguous)[0]
        if self.usual_decimal == "" and "," not in example:
            return "."
        message = (
            f"Column {name!r}: {example!r} may have a decimal mark or a thousands separator. Set "
            "`decimal` to '.' or ','."
        )
        raise InputError(message, field="decimal", column=name)

    @cached_property
    def file_decimal(self) -> str | None:
        marks: set[str] = set()
        for band in filter(None, self._samples()):
            written = Written.of(stacked(band).str.strip_chars())
            marks.update(evidence(*(written.fits(mark).to_numpy().reshape(len(band), -1) for mark in ".,")).tolist())
        marks -= {""}
        return marks.pop() if len(marks) == 1 else None

    def _note_missing(self, name: str, before: pl.Series, after: pl.Series) -> None:
        self.add_notes(name, map(missing_guess, missing_words(before, after)))


def number_guesses(cells: pl.Series, written: Written, decimal: str, percent: str) -> dict[str, pl.Series]:
    """Each guess, and the cells that call for it."""
    if decimal == ",":
        guesses = {"A comma is the decimal mark in {} (override with `decimal`).": written.digits.str.contains("[.,]")}
    else:
        guesses = {"A comma separates thousands in {} (override with `decimal`).": written.digits.str.contains(",")}
    if percent == "fraction":
        guesses["Percentages are fractions in {}: 1.5% is 0.015 (override with `percent`)."] = written.suffixes == "%"
    resolved = "Currency signs, digit grouping and K, M, B or T were resolved in {} (override with `text`)."
    guesses[resolved] = cells.str.contains(r"[^-+.,%\deE]")
    guesses["A minus after a number makes it negative in {} (override with `text`)."] = cells.str.ends_with("-")
    return guesses


def stray_note(name: str, row: int, word: str, count: int) -> str:
    return (
        f"Column {name!r} holds numbers, but row {row + 1} has {word[:60]!r} ({count} such cell(s) in all). It "
        "stays text, and a job that uses it is refused. Correct it, or name the word in `missing`."
    )


def marked_strays(cells: pl.Series, numbers: pl.Series, stray: pl.Series) -> pl.Series:
    """A stray that happens to parse, such as 1.5 among decimal commas, must not pass for a number later."""
    marked = cells.zip_with(parse_plain(cells).is_null(), cells + " (?)")
    return numbers.cast(pl.String).zip_with(~stray, marked)


def missing_labels(*, has_signs: bool) -> frozenset[str]:
    return ALWAYS_MISSING if has_signs else ALWAYS_MISSING | {"-", "."}


def missing_words(before: pl.Series, after: pl.Series) -> list[str]:
    if after.null_count() == before.null_count():
        return []
    return before.filter(after.is_null()).drop_nulls().unique(maintain_order=True).head(MOST_NOTED_WORDS).to_list()


def missing_guess(word: str) -> str:
    return f"{word!r} was read as missing in {{}} (override with `text`)."


def without(text: pl.Series, words: frozenset[str]) -> pl.Series:
    is_missing = text.str.to_lowercase().is_in(list(words)).fill_null(False)
    return text.set(is_missing, None) if is_missing.any() else text
