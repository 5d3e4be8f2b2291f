"""A term is a block of columns that enters or leaves a model as one, with a prior on the block's coefficients."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats
from asaem.tables.columns import parse_numbers
from asaem.tables.labels import respelled
from asaem.tables.table import Table, has_stray_words
from asaem.validation import listed

MOST_LEVELS = 50
_MOST_UNSEEN = 1000


@dataclass(frozen=True)
class Term:
    """One column of numbers. A subclass makes other columns of it, and may give them a prior of their own."""

    name: str  # of the column that it reads

    @property
    def column_names(self) -> list[str]:
        return [self.name]

    @property
    def is_plain(self) -> bool:
        """Whether its one column is the table's, as it stands."""
        return type(self) is Term

    def read(self, table: Table) -> list[Floats]:
        """Its columns, NaN where missing."""
        return [table.numbers(self.name)]

    def unseen_rows(self, table: Table) -> Bools | None:
        """The rows, if any, that training says nothing about. They take the columns' training means."""
        return None

    @property
    def n_penalised(self) -> int:
        """The rank of its `roughness`."""
        return 0

    def roughness(self) -> Floats:
        """The precision of a prior on its coefficients, up to a factor that each fit chooses from the data."""
        return np.zeros((len(self.column_names),) * 2)

    def described(self, table: Table) -> dict[str, object]:
        """What the model document keeps of it, by field. `terms_by_column` reads that back."""
        (values,) = self.read(table)
        return {"covariate_ranges": (float(np.nanmin(values)), float(np.nanmax(values)))}


@dataclass(frozen=True)
class Trend(Term):
    """A column of times, as days since 1970."""

    def read(self, table: Table) -> list[Floats]:
        return [table.keys(self.name)]


@dataclass(frozen=True)
class Factor(Term):
    """A column of text, as an indicator for each level but the first."""

    levels: list[str]
    unseen: list[str] = field(default_factory=list)  # declared, but not in the training rows

    @property
    def column_names(self) -> list[str]:
        return [f"{self.name}={level}" for level in self.levels[1:]]

    def read(self, table: Table) -> list[Floats]:
        indices = level_indices(table, self.name, self.levels + self.unseen)
        return list(np.where(indices < len(self.levels), indices == np.arange(1, len(self.levels))[:, None], np.nan))

    def unseen_rows(self, table: Table) -> Bools | None:
        if not (self.unseen and table.find(self.name)):
            return None
        if (label := table.only_text(self.name)) is not None:
            rows = np.array([label in self.unseen])
        else:
            rows = table.labels(self.name).is_in(self.unseen).fill_null(False).to_numpy()
        return rows if rows.any() else None

    def described(self, table: Table) -> dict[str, object]:
        return {"levels": self.levels, **({"unseen_levels": self.unseen} if self.unseen else {})}


def describe_term(table: Table, name: str) -> Term:
    """Text is categorical, unless it is a column of numbers with a few stray words; reading it then says where."""
    if table.kind(name) != "text":
        return Trend(name) if table.kind(name) == "date" else Term(name)
    text = table.series(name).drop_nulls()
    if text.dtype == pl.String and has_stray_words(text, text.filter(parse_numbers(text).is_null())):
        return Term(name)
    if isinstance(text.dtype, pl.Enum):
        seen = text.unique().sort().cast(pl.String)
        unseen = text.dtype.categories.filter(~text.dtype.categories.is_in(seen.to_list()))
        return Factor(name, seen.to_list(), unseen.head(_MOST_UNSEEN).to_list())
    return Factor(name, text.cast(pl.String).unique().sort().to_list())


def level_indices(table: Table, name: str, levels: list[str]) -> Floats:
    if (label := table.only_text(name)) is not None and label in levels:
        return np.array([float(levels.index(label))])
    labels = table.labels(name)
    if labels.null_count() == len(labels):
        return np.full(len(labels), np.nan)
    places = {level: index for index, level in enumerate(levels)}
    indices = labels.replace_strict(places, default=None, return_dtype=pl.Float64)
    if indices.null_count() > labels.null_count():
        distinct = labels.drop_nulls().unique().head(_MOST_UNSEEN)
        others = respelled(distinct, places, were_numbers=table.kind(name) == "number")
        places |= {label: places[level] for label, level in others.items()}
        indices = labels.replace_strict(places, default=None, return_dtype=pl.Float64)
    if (unseen := indices.is_null() & labels.is_not_null()).any():
        row = unseen.arg_true()[0]
        complaint = f"the level {labels[row][:60]!r} was not in the training data, which had {listed(levels)}."
        raise table.problem(name, row, complaint)
    return indices.to_numpy()


def fill_missing(values: Floats, policy: str, mean: float, opens: Bools) -> Floats:
    """Apply `missing_covariates`. What has nothing to carry forward takes the training mean."""
    missing = np.isnan(values)
    if policy == "carry_forward":
        sources = np.maximum.accumulate(np.where(missing & ~opens, 0, np.arange(len(values))))
        values = values[sources]
        missing = np.isnan(values)
    return np.where(missing, 0.0 if policy == "zero" else mean, values)
