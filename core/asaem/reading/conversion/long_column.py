"""Converts a long column of text piece by piece, with the result that `ColumnConverter.convert` has for the whole.

As text, a genome's positions alone take half a gigabyte for each copy. Only plain numbers and labels are done here.
"""

from collections.abc import Callable

import polars as pl

from asaem.reading.cells import MISSING_NUMBERS, missing_labels, missing_words, nulled
from asaem.reading.chunking import Pieces, head_of, piecewise
from asaem.reading.conversion.single_column import SAMPLE, TRUTHS, ColumnConverter
from asaem.reading.number_text import MAY_BE_A_NUMBER, as_doubles, as_integers, parse_plain
from asaem.times.spellings import looks_like_dates, read_by_pattern

_HEAD_ROWS = 10_000  # as many as `looks_like_dates` looks at


def convert_in_pieces(converter: ColumnConverter, name: str, raw: Pieces) -> pl.Series | None:
    """Returns None if it takes the whole column to decide."""
    if converter.is_kept_as_text(name):
        return pl.concat(converter.convert(name, piece) for piece in raw.pieces())
    text = piecewise(raw, converter.tidied)
    sample = head_of(piecewise(text, lambda piece: nulled(piece, MISSING_NUMBERS).drop_nulls()), SAMPLE)
    if sample.is_empty():
        return None
    words: list[str] = []
    if not parse_plain(sample).has_nulls():
        converted = _numbers(converter, text, sample, words)
    else:
        converted = _labels(text, sample, words) if _are_labels(converter, text, sample) else None
    if converted is not None:
        converter.add_notes(name, [], words)
    return converted


def _numbers(converter: ColumnConverter, text: Pieces, sample: pl.Series, words: list[str]) -> pl.Series | None:
    def parsed(parse: Callable[[pl.Series], pl.Series]) -> pl.Series | None:
        found = []
        for piece in text.pieces():
            cells, numbers = piece, parse(piece)
            if numbers.null_count() > piece.null_count():
                cells = nulled(piece, MISSING_NUMBERS)
                words.extend(missing_words(piece, cells))
            may_be_labels = parse is as_integers and cells.str.contains(r"^0\d").any()
            if numbers.null_count() > cells.null_count() or may_be_labels:
                return None
            found.append(numbers)
        return pl.concat(found)

    if (whole := parsed(as_integers)) is not None:
        return whole
    if not converter.has_decimal_point(sample):
        return None
    is_whole = all(as_integers(piece).count() == as_doubles(piece).count() for piece in text.pieces())
    return None if is_whole else parsed(as_doubles)


def _are_labels(converter: ColumnConverter, text: Pieces, sample: pl.Series) -> bool:
    pattern = converter.options.date_format
    return not (
        sample.str.to_lowercase().is_in(list(TRUTHS)).all()
        or 2 * sample.str.contains(MAY_BE_A_NUMBER).sum() > len(sample)
        or sample.head(1).str.contains(r"^\d{4}-\d\d-\d\d").any()
        or looks_like_dates(nulled(head_of(text, _HEAD_ROWS), MISSING_NUMBERS))
        or (pattern is not None and any(read_by_pattern(piece, pattern).count() for piece in text.pieces()))
    )


def _labels(text: Pieces, sample: pl.Series, words: list[str]) -> pl.Series:
    missing = missing_labels(has_signs=any((piece == "+").any() for piece in text.pieces()))
    do_repeat, pieces = 2 * sample.n_unique() <= len(sample), []
    for piece in text.pieces():
        labels = nulled(piece, missing)
        words += missing_words(piece, labels)
        pieces.append(labels.cast(pl.Categorical) if do_repeat else labels)
    return pl.concat(pieces)
