"""Converts many short columns of text at once, with the result that `ColumnConverter.convert` has for each.

The columns lie end to end in one series. What is found for each cell is reshaped to columns by rows, and then
decides for each column. Whatever is not plainly numbers, truths, ISO times or labels is left to be converted alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Bools
from asaem.reading.cells import ALWAYS_MISSING, MISSING_NUMBERS, MOST_NOTED_WORDS
from asaem.reading.conversion.single_column import SAMPLE, TRUTHS, ColumnConverter
from asaem.reading.dates import ERA_DATE
from asaem.reading.number_text import (
    FOOTNOTED,
    MAY_BE_A_NUMBER,
    MAY_BE_THOUSANDS,
    NumberText,
    evidence,
    marked_strays,
    number_guesses,
)
from asaem.tables import end_to_end
from asaem.tables.table import has_stray_words
from asaem.times.spellings import DATE, read_by_pattern
from asaem.times.timestamps import iso_timestamps

_ONLY_A_DECIMAL_POINT = r"^-?(\d+\.(\d\d?|\d{4,})|0\.\d+)$"
_ISO_WITHOUT_A_ZONE = r"(?-u)^[12]\d{3}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(\.\d{1,6})?)?$"
_DATE_SAMPLE = 200


class Converted(NamedTuple):
    values: pl.Series
    guesses: list[str]
    missing: list[str]  # the words that were read as missing
    note: str | None = None


class Stack:
    """`text` has `height` cells for each of `places`, the columns' numbers."""

    def __init__(self, text: pl.Series, places: Sequence[int], height: int) -> None:
        self.text, self.places, self.height = text, np.asarray(places), height
        self.present = self.grid(text.is_not_null())

    def grid(self, flags: pl.Series) -> Bools:
        return flags.fill_null(False).to_numpy().reshape(-1, self.height)

    def matching(self, pattern: str) -> Bools:
        return self.grid(self.text.str.contains(pattern))

    def everywhere(self, flags: Bools) -> Bools:
        """The columns where it holds for each cell that is not missing."""
        return np.asarray((flags | ~self.present).all(axis=1))

    def first(self, count: int) -> Bools:
        """Each column's first cells that are not missing."""
        return self.present if self.height <= count else self.present & (self.present.cumsum(axis=1) <= count)

    def only(self, wanted: Bools) -> "Stack":
        if wanted.all():
            return self
        return Stack(self.text.filter(np.repeat(wanted, self.height)), self.places[wanted].tolist(), self.height)

    def nulled(self, gone: Bools) -> "Stack":
        text = self.text.set(pl.Series(gone.ravel()), None) if gone.any() else self.text
        return Stack(text, self.places.tolist(), self.height)

    def among(self, words: frozenset[str], suspects: Bools) -> Bools:
        found = np.zeros_like(suspects)
        if suspects.any():
            found[suspects] = self.text.filter(suspects.ravel()).str.to_lowercase().is_in(list(words)).to_numpy()
        return found

    def columns(self, values: pl.Series, wanted: Bools) -> dict[int, pl.Series]:
        starts = (np.flatnonzero(wanted) * self.height).tolist()
        places = self.places[wanted].tolist()
        return {place: values.slice(start, self.height) for place, start in zip(places, starts, strict=True)}


def convert_together(converter: ColumnConverter, names: list[str], columns: list[pl.Series]) -> dict[int, Converted]:
    """The keys of the result are positions in the lists."""
    places = [place for place, name in enumerate(names) if not converter.is_special(name)]
    if not places:
        return {}
    text = Stack(converter.tidied(end_to_end([columns[place] for place in places])), places, len(columns[0]))
    return _Conversion(converter, names, text).converted


class _Conversion:
    def __init__(self, converter: ColumnConverter, names: list[str], text: Stack) -> None:
        self._converter, self._names, self._options = converter, names, converter.options
        self.converted: dict[int, Converted] = {}
        self._labels: list[int] = []
        doubles = text.text.cast(pl.Float64, strict=False)
        is_number = text.grid(doubles.is_finite())
        is_missing = text.among(MISSING_NUMBERS, text.present & ~is_number)
        cells = text.nulled(is_missing)
        is_plain = cells.everywhere(is_number)
        if is_missing.any():
            doubles = doubles.set(pl.Series(is_missing.ravel()), None)
        is_left = self._plain_numbers(cells, doubles, is_plain) if is_plain.any() else ~is_plain
        if is_left.any():
            is_left[is_left] = ~cells.only(is_left).matching(FOOTNOTED).any(axis=1)
        if is_left.any():
            self._others(cells.only(is_left), is_plain[is_left])
        is_typed = np.isin(text.places, list(self.converted))
        self._note_missing(text, is_missing & is_typed[:, None])
        if self._labels:
            are_labels = np.isin(text.places, self._labels)
            self._as_labels(text.only(are_labels), is_missing[are_labels])

    def _add(self, stack: Stack, values: pl.Series, wanted: Bools) -> None:
        self.converted |= {place: Converted(own, [], []) for place, own in stack.columns(values, wanted).items()}

    def _plain_numbers(self, cells: Stack, doubles: pl.Series, is_plain: Bools) -> Bools:
        """Returns which columns are still to be looked at."""
        whole = cells.text.cast(pl.Int64, strict=False)
        is_whole = is_plain & cells.everywhere(cells.grid(whole.is_not_null()))
        if is_whole.any():
            may_be_labels = cells.matching(r"^0\d").any(axis=1)
            self._add(cells, whole, is_whole & ~may_be_labels)
        has_point = is_plain & ~is_whole & (self._options.decimal != ",")
        if has_point.any() and self._converter.usual_decimal != ".":
            has_point &= (cells.matching(_ONLY_A_DECIMAL_POINT) & cells.first(SAMPLE)).any(axis=1)
        elif has_point.any():
            in_doubt = has_point & (cells.matching(MAY_BE_THOUSANDS) | ~cells.first(SAMPLE)).all(axis=1)
            has_point &= ~(in_doubt & (in_doubt.any() and self._converter.file_decimal == ","))
        self._add(cells, doubles, has_point)
        return np.asarray(~is_whole & ~has_point)

    def _others(self, cells: Stack, is_plain: Bools) -> None:
        sample = cells.first(SAMPLE)
        is_truth = cells.matching(r"^(?i-u:true|false)$")
        if (are_truths := cells.everywhere(is_truth)).any():
            truths = cells.text.str.to_lowercase().replace_strict(TRUTHS, default=None, return_dtype=pl.Int64)
            self._add(cells, truths, are_truths)
        is_left = (sample & ~is_truth).any(axis=1)
        may_be_numbers = is_plain | _mostly(cells.matching(MAY_BE_A_NUMBER), sample)
        if (wanted := is_left & may_be_numbers).any():
            self._written_numbers(cells.only(wanted), is_plain[wanted])
        if (wanted := is_left & ~may_be_numbers).any():
            self._labels_unless_dates(cells.only(wanted))

    def _labels_unless_dates(self, cells: Stack) -> None:
        sample = cells.first(_DATE_SAMPLE).copy()
        sample[:, 50 * _DATE_SAMPLE :] = False
        may_be_dates = _mostly(cells.matching(f"(?i)^{DATE}$"), sample)
        may_be_dates |= (cells.matching(rf"^\d{{4}}-\d\d-\d\d|{ERA_DATE}") & cells.first(1)).any(axis=1)
        if (pattern := self._options.date_format) is not None:
            may_be_dates |= cells.grid(read_by_pattern(cells.text, pattern).is_not_null()).any(axis=1)
        elif may_be_dates.any():
            self._iso_times(cells.only(may_be_dates), np.asarray(sample[may_be_dates].any(axis=1)))
        self._labels += cells.places[~may_be_dates].tolist()

    def _iso_times(self, cells: Stack, wanted: Bools) -> None:
        if not (wanted := wanted & cells.everywhere(cells.matching(_ISO_WITHOUT_A_ZONE))).any():
            return
        cells = cells.only(wanted)
        times = iso_timestamps(cells.text).wall
        days = times.cast(pl.Date)
        are_times = cells.everywhere(cells.grid(times.is_not_null()))
        are_days = cells.everywhere(cells.grid(days.cast(times.dtype) == times))
        self._add(cells, days, are_times & are_days)
        self._add(cells, times, are_times & ~are_days)

    def _written_numbers(self, cells: Stack, is_plain: Bools) -> None:
        written, sample = NumberText.of(cells.text), cells.first(SAMPLE)
        point, comma = cells.grid(written.fits(".")), cells.grid(written.fits(","))
        is_left = ~cells.matching(r"^\d+[BT]$").any(axis=1)
        if self._options.decimal != "," and (is_settled := is_plain & (point & ~comma & sample).any(axis=1)).any():
            self._add(cells, cells.text.cast(pl.Float64, strict=False), is_settled)
            is_left &= ~is_settled
        are_numbers = _mostly(point | comma, sample)
        if (wanted := is_left & ~are_numbers).any():
            self._labels_unless_dates(cells.only(wanted))
        marks = self._decimal_marks(cells, written, point, comma, is_left & are_numbers)
        for decimal in ".,":
            if (wanted := marks == decimal).any():
                rows = np.repeat(wanted, cells.height)
                own = written if wanted.all() else NumberText(*(part.filter(rows) for part in written))
                self._numbers(cells.only(wanted), own, decimal)

    def _decimal_marks(
        self, cells: Stack, written: NumberText, point: Bools, comma: Bools, wanted: Bools
    ) -> np.ndarray:
        """A mark is empty where its column is not wanted, or is ambiguous."""
        if self._options.decimal:
            return np.where(wanted, self._options.decimal, "")
        marks = evidence(point, comma)
        if (is_open := wanted & (marks == "")).any():
            is_ambiguous = (point & comma & cells.grid(written.digits.str.contains("[.,]"))).any(axis=1)
            marks[is_open & ~is_ambiguous] = "."
            if (is_open := is_open & is_ambiguous).any():
                if decimal := self._converter.file_decimal or self._converter.usual_decimal:
                    marks[is_open] = decimal
                elif self._converter.usual_decimal == "":
                    marks[is_open & ~cells.matching(",").any(axis=1)] = "."
        return np.where(wanted, marks, "")

    def _numbers(self, cells: Stack, written: NumberText, decimal: str) -> None:
        plain = written.plain(decimal, self._options.percent)
        whole, doubles = plain.cast(pl.Int64, strict=False), plain.cast(pl.Float64, strict=False)
        is_whole = (cells.grid(whole.is_not_null()) == cells.grid(plain.is_not_null())).all(axis=1)
        is_number = cells.grid(doubles.is_finite())
        stray = cells.present & ~is_number
        has_strays = stray.any(axis=1)
        for numbers, wanted in ((whole, is_whole), (doubles, ~is_whole)):
            self._add(cells, numbers, wanted & ~has_strays)
            if (wanted & has_strays).any():
                self._with_strays(cells, numbers, stray, wanted & has_strays)
        for guess, shows in number_guesses(cells.text, written, decimal, self._options.percent).items():
            for place in cells.places[(cells.grid(shows) & is_number).any(axis=1)].tolist():
                if place in self.converted:
                    self.converted[place].guesses.append(guess)

    def _with_strays(self, cells: Stack, numbers: pl.Series, stray: Bools, wanted: Bools) -> None:
        marked = cells.columns(marked_strays(cells.text, numbers, pl.Series(stray.ravel())), wanted)
        all_present, all_words = cells.text.drop_nulls(), cells.text.filter(stray.ravel())
        n_present, n_words = cells.present.sum(axis=1), stray.sum(axis=1)
        present_ends, word_ends = n_present.cumsum(), n_words.cumsum()
        for index in np.flatnonzero(wanted):
            present = all_present.slice(present_ends[index] - n_present[index], n_present[index])
            words = all_words.slice(word_ends[index] - n_words[index], n_words[index])
            place = int(cells.places[index])
            if has_stray_words(present, words):
                note = self._converter.stray_note(self._names[place], int(stray[index].argmax()), words[0], len(words))
                self.converted[place] = Converted(marked[place], [], [], note)
            else:
                self._labels.append(place)

    def _as_labels(self, text: Stack, suspects: Bools) -> None:
        """`suspects` are the cells that would be missing among numbers."""
        is_missing = text.among(ALWAYS_MISSING, suspects)
        if (is_dash := text.among(frozenset("-."), suspects)).any():
            is_missing |= is_dash & ~text.grid(text.text == "+").any(axis=1, keepdims=True)
        self._add(text, text.nulled(is_missing).text, np.ones(len(text.places), dtype=bool))
        self._note_missing(text, is_missing)

    def _note_missing(self, text: Stack, is_missing: Bools) -> None:
        if not is_missing.any():
            return
        places = np.repeat(text.places, is_missing.sum(axis=1))
        words = pl.DataFrame({"place": places, "word": text.text.filter(is_missing.ravel())})
        firsts = words.unique(maintain_order=True).filter(pl.int_range(pl.len()).over("place") < MOST_NOTED_WORDS)
        for place, word in firsts.iter_rows():
            self.converted[place].missing.append(word)


def _mostly(flags: Bools, sample: Bools) -> Bools:
    return np.asarray(2 * (flags & sample).sum(axis=1) > sample.sum(axis=1))
