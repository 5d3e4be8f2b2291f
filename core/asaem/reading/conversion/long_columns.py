"""Converts a long column of text piece by piece, to just what `ColumnReader.convert` makes of the whole.

As text, a genome's positions alone take half a gigabyte for each copy. Only plain numbers and labels are done here.
"""

from collections.abc import Iterator

import polars as pl

from asaem.reading.cells import MISSING_NUMBERS
from asaem.reading.conversion.columns import (
    MOST_NOTED_WORDS,
    SAMPLE,
    TRUTHS,
    ColumnReader,
    missing_guess,
    missing_labels,
    missing_words,
    without,
)
from asaem.reading.lazy import Pieces, head_of, piecewise
from asaem.reading.numbers import MAY_BE_A_NUMBER, Written, parse_plain
from asaem.times.spellings import looks_like_dates, read_by_pattern

_HEAD_ROWS = 10_000  # as many as `looks_like_dates` looks at


def convert_in_pieces(reader: ColumnReader, name: str, raw: Pieces) -> pl.Series | None:
    """None if it takes the whole column to decide."""
    if reader.is_kept_as_text(name):
        return pl.concat(reader.convert(name, piece) for piece in raw.pieces())
    text = piecewise(raw, reader.tidied)
    sample = _sample(text)
    if sample.is_empty():
        return None
    words: list[str] = []
    if not parse_plain(sample).has_nulls():
        converted = _numbers(reader, text, sample, words)
    else:
        converted = _labels(text, sample, words) if _are_labels(reader, text, sample) else None
    if converted is not None:
        reader.add_notes(name, map(missing_guess, list(dict.fromkeys(words))[:MOST_NOTED_WORDS]))
    return converted


def _sample(text: Pieces) -> pl.Series:
    present = piecewise(text, lambda piece: without(piece, MISSING_NUMBERS).drop_nulls())
    return head_of(present, SAMPLE)


def _numbers(reader: ColumnReader, text: Pieces, sample: pl.Series, words: list[str]) -> pl.Series | None:
    def parsed(dtype: type[pl.DataType]) -> Iterator[pl.Series | None]:
        for piece in text.pieces():
            cells, numbers = piece, _as(piece, dtype)
            if numbers.null_count() > piece.null_count():
                cells = without(piece, MISSING_NUMBERS)
                words.extend(missing_words(piece, cells))
            may_be_labels = dtype is pl.Int64 and cells.str.contains(r"^0\d").any()
            yield None if numbers.null_count() > cells.null_count() or may_be_labels else numbers

    if (whole := _joined(parsed(pl.Int64))) is not None:
        return whole
    has_point = reader.usual_decimal == "." or Written.of(sample).evidence() == "."
    if reader.options.decimal == "," or not has_point:
        return None
    is_whole = (_as(piece, pl.Int64).count() == _as(piece, pl.Float64).count() for piece in text.pieces())
    return None if all(is_whole) else _joined(parsed(pl.Float64))


def _as(text: pl.Series, dtype: type[pl.DataType]) -> pl.Series:
    numbers = text.cast(dtype, strict=False)
    return numbers if dtype is pl.Int64 else numbers.set(~numbers.is_finite().fill_null(True), None)


def _joined(pieces: Iterator[pl.Series | None]) -> pl.Series | None:
    found = []
    for piece in pieces:
        if piece is None:
            return None
        found.append(piece)
    return pl.concat(found)


def _are_labels(reader: ColumnReader, text: Pieces, sample: pl.Series) -> bool:
    pattern = reader.options.date_format
    return not (
        sample.str.to_lowercase().is_in(list(TRUTHS)).all()
        or 2 * sample.str.contains(MAY_BE_A_NUMBER).sum() > len(sample)
        or sample.head(1).str.contains(r"^\d{4}-\d\d-\d\d").any()
        or looks_like_dates(without(head_of(text, _HEAD_ROWS), MISSING_NUMBERS))
        or (pattern is not None and any(read_by_pattern(piece, pattern).count() for piece in text.pieces()))
    )


def _labels(text: Pieces, sample: pl.Series, words: list[str]) -> pl.Series:
    missing = missing_labels(has_signs=any((piece == "+").any() for piece in text.pieces()))
    do_repeat, pieces = 2 * sample.n_unique() <= len(sample), []
    for piece in text.pieces():
        labels = without(piece, missing)
        words += missing_words(piece, labels)
        pieces.append(labels.cast(pl.Categorical) if do_repeat else labels)
    return pl.concat(pieces)
