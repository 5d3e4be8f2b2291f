"""Computes how a model's means, spreads and transition probabilities vary with each covariate."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.chain.chain import Chain
from asaem.hmm.margin import Margin
from asaem.parts import CHAIN_PARTS, DISPERSION, INITIAL, PARTS, TRANSITION, Part
from asaem.prediction.row_reader import Reading, RowReader
from asaem.tables.frames import as_table
from asaem.terms.feature_program import with_features
from asaem.terms.feature_steps import columns_behind, held_columns, held_steps

_N_POINTS, _N_CURVE_POINTS, _FEW_VALUES, _MOST_SORTED = 200, 60, 12, 100_000
_LAST_DAY = 700_000  # that a date axis can show
_GRID_TAIL, _PARTNER_TAIL = 0.005, 0.03  # the latter lies beyond every knot


class Curve(NamedTuple):
    """A quantity as one column varies, with the others at their means. It suits models without made terms."""

    covariate: str
    grid: Floats
    values: Floats  # (grid, ...)


class Effect(NamedTuple):
    """A part's quantity as one covariate varies, with those that are not its partners at their means."""

    covariate: str
    grid: Floats
    is_discrete: bool  # the grid is all its values
    deciles: Floats
    partners: dict[str, list[float]]  # what it is multiplied by: the first low and high, and any others high
    values: Floats  # (the first partner's settings, grid, states, levels or next states)


class PartEffects(NamedTuple):
    part: Part
    response: int  # its place; of no account for the chain's parts
    first: list[Effect]  # those that bend come first
    n_effects: int


class Effects:
    """The best model's effects, through all the terms made from a covariate. The emission's are on the link scale."""

    def __init__(self, reader: RowReader, reading: Reading) -> None:
        self._best, self._opens = reader.components[0], reading.rows.opens
        self._steps, self._behind = held_steps(reader.steps), columns_behind(reader.steps)
        self._sources = held_columns(reader.steps)
        table = reading.arrangement.table
        self._splines = {term.name: term for term in reader.curves}
        self._spline_of = {column: term.name for term in reader.curves for column in term.column_names}
        self._dated = {
            step.name for step in reader.steps if step.kind == "spline" and step.columns[0] in reader.times.columns
        }
        self._columns = reading.rows.covariates | {
            name: table.numbers(name) for name in (*self._sources, *self._splines)
        }

    @np.errstate(all="ignore")
    def by_part(self, most: int, parts: Sequence[Part] = PARTS) -> Iterator[PartEffects]:
        """Yields the first `most` effects of each part that has terms, for each response."""
        for part in parts:
            for response in range(1 if part in CHAIN_PARTS else len(self._best.margins)):
                if curves := list(self._curves(self._owner(part, response).columns(part))):
                    first = [self._effect(part, response, *curve) for curve in curves[:most]]
                    yield PartEffects(part, response, first, len(curves))

    def _owner(self, part: Part, response: int) -> Chain | Margin:
        return self._best.chain if part in CHAIN_PARTS else self._best.margins[response]

    def _curves(self, columns: list[str]) -> Iterator[tuple[str, list[str]]]:
        """Each covariate once for each set of partners."""
        named = dict.fromkeys(self._spline_of.get(name, name) for name in columns)
        terms = sorted(named, key=lambda name: name not in self._behind and name not in self._splines)
        groups = [self._behind.get(name, [name]) for name in terms]
        for name in dict.fromkeys(name for group in groups for name in group):
            others = (tuple(one for one in group if one != name) for group in groups if name in group)
            yield from ((name, list(partners)) for partners in dict.fromkeys(filter(None, others)) or [()])

    def _effect(self, part: Part, response: int, name: str, partners: list[str]) -> Effect:
        values = self._values(part, name)
        is_discrete = len(distinct := np.unique(values)) <= _FEW_VALUES
        low, high = _ends(values, _GRID_TAIL)
        grid = distinct if is_discrete else np.linspace(low, high, _N_POINTS)
        settings = {
            partner: _ends(self._values(part, partner), _PARTNER_TAIL)[bool(place) :]
            for place, partner in enumerate(partners)
        }
        n_settings = 2 if partners else 1
        wanted = {*self._sources, *self._best.columns(part)}.difference(self._behind)
        rows = {one: np.full(n_settings * len(grid), self._values(part, one).mean()) for one in sorted(wanted)}
        rows |= {one: np.resize(own, n_settings).repeat(len(grid)) for one, own in settings.items()}
        rows[name] = np.tile(grid, n_settings)
        if spline := self._splines.get(name):
            rows |= zip(spline.column_names, spline.columns_at(rows[name]), strict=True)
        quantity = self._quantity(part, response, self._with_made_terms(rows), len(rows[name]))
        deciles = np.quantile(values, np.arange(1, 10) / 10)
        if name in self._dated and np.abs(grid).max() < _LAST_DAY:
            grid, deciles = ((days * 86_400).astype("datetime64[s]") for days in (grid, deciles))
        axis = f"{name} (share)" if spline and spline.cyclic else name
        return Effect(axis, grid, is_discrete, deciles, settings, quantity.reshape(n_settings, -1, *quantity.shape[1:]))

    def _values(self, part: Part, name: str) -> Floats:
        values = self._columns[name][self._opens] if part == INITIAL else self._columns[name]
        values = values[:: len(values) // _MOST_SORTED + 1]
        present = values[~np.isnan(values)]
        return present if len(present) else np.array(self._sources.get(name, [0.0]))

    def _with_made_terms(self, rows: dict[str, Floats]) -> dict[str, Floats]:
        if not self._steps:
            return rows
        table = as_table({name: rows[name] for name in self._sources})
        table = with_features(table, self._steps, np.ones(table.n_rows, dtype=bool))
        return rows | {name: table.numbers(name) for name in self._behind}

    def _quantity(self, part: Part, response: int, covariates: dict[str, Floats], n_rows: int) -> Floats:
        if part == TRANSITION:
            return self._best.chain.moves(covariates, n_rows)
        if part == DISPERSION:
            return self._best.margins[response].widths(covariates, n_rows)[:, :, None]
        predictors = self._owner(part, response).parts[part].at(covariates, np.zeros(n_rows))
        return np.asarray(special.softmax(predictors, axis=2)).swapaxes(1, 2) if part == INITIAL else predictors


def curves_of(
    covariates: dict[str, Floats], names: list[str], quantity: Callable[[dict[str, Floats], int], Floats]
) -> list[Curve]:
    at_means, curves = {name: np.full(_N_CURVE_POINTS, covariates[name].mean()) for name in names}, []
    for name in names:
        values = covariates[name]
        low, high = np.quantile(values[:: len(values) // _MOST_SORTED + 1], [0.005, 0.995])
        grid = np.linspace(*((low, high) if low < high else (values.min(), values.max())), _N_CURVE_POINTS)
        curves.append(Curve(name, grid, quantity(at_means | {name: grid}, _N_CURVE_POINTS)))
    return curves


def _ends(values: Floats, tail: float) -> list[float]:
    low, high = np.quantile(values, [tail, 1 - tail], method="nearest").tolist()
    return [low, high] if low < high else [float(values.min()), float(values.max())]
