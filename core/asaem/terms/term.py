"""A term is a candidate as a model sees it: one column of numbers, or the indicators of a text column's levels."""

from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats
from asaem.tables.columns import parse_numbers
from asaem.tables.labels import respelled
from asaem.tables.table import Table, has_stray_words
from asaem.validation import listed

MOST_LEVELS = 50
_MOST_UNSEEN = 1000


class Term(NamedTuple):
    name: str
    levels: list[str] | None = None  # the first is the reference, and has no indicator
    unseen: list[str] = []  # declared, but not in the training rows: they count as missing
    is_time: bool = False  # it counts days since 1970

    @property
    def column_names(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={level}" for level in self.levels[1:]]


def describe_term(table: Table, name: str) -> Term:
    """Text is categorical, unless it is a column of numbers with a few stray words; reading it then says where."""
    if table.kind(name) != "text":
        return Term(name, is_time=table.kind(name) == "date")
    text = table.series(name).drop_nulls()
    if text.dtype == pl.String and has_stray_words(text, text.filter(parse_numbers(text).is_null())):
        return Term(name)
    if isinstance(text.dtype, pl.Enum):
        seen = text.unique().sort().cast(pl.String)
        return Term(
            name,
            seen.to_list(),
            text.dtype.categories.filter(~text.dtype.categories.is_in(seen.to_list())).head(_MOST_UNSEEN).to_list(),
        )
    return Term(name, text.cast(pl.String).unique().sort().to_list())


def read_term(table: Table, term: Term) -> list[Floats]:
    """The term's columns, NaN where missing."""
    if term.levels is None:
        return [table.keys(term.name) if term.is_time else table.numbers(term.name)]
    indices = level_indices(table, term.name, term.levels + term.unseen)
    return list(np.where(indices < len(term.levels), indices == np.arange(1, len(term.levels))[:, None], np.nan))


def level_indices(table: Table, name: str, levels: list[str]) -> Floats:
    if (label := table.only_text(name)) is not None and label in levels:
        return np.array([float(levels.index(label))])
    labels = table.labels(name)
    if labels.null_count() == len(labels):
        return np.full(len(labels), np.nan)
    places = {level: index for index, level in enumerate(levels)}
    indices = labels.replace_strict(places, default=None, return_dtype=pl.Float64)
    if indices.null_count() > labels.null_count():
        others = respelled(
            labels.drop_nulls().unique().head(_MOST_UNSEEN), places, were_numbers=table.kind(name) == "number"
        )
        places |= {label: places[level] for label, level in others.items()}
        indices = labels.replace_strict(places, default=None, return_dtype=pl.Float64)
    if (unseen := indices.is_null() & labels.is_not_null()).any():
        row = unseen.arg_true()[0]
        complaint = f"the level {labels[row][:60]!r} was not in the training data, which had {listed(levels)}."
        raise table.problem(name, row, complaint)
    return indices.to_numpy()


def unseen_rows(table: Table, term: Term) -> Bools:
    if (label := table.only_text(term.name)) is not None:
        return np.array([label in term.unseen])
    return table.labels(term.name).is_in(term.unseen).fill_null(False).to_numpy()


def fill_missing(values: Floats, policy: str, mean: float, opens: Bools) -> Floats:
    """Apply `missing_covariates`. What has nothing to carry forward takes the training mean."""
    missing = np.isnan(values)
    if policy == "carry_forward":
        sources = np.maximum.accumulate(np.where(missing & ~opens, 0, np.arange(len(values))))
        values = values[sources]
        missing = np.isnan(values)
    return np.where(missing, 0.0 if policy == "zero" else mean, values)
