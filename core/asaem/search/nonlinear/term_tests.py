"""Score tests of many made terms against one fit, without adding them to the table as features."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.data.training import Design, TrainingSet
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.term_statistics import term_statistics
from asaem.kernels.workspace import TILE, aligned_zeros
from asaem.search.nonlinear.expressions import MadeTerm, Operand
from asaem.search.nonlinear.grammar import Grammar
from asaem.terms.term import fill_missing

_CELLS_AT_ONCE, _LEAST_AT_ONCE = 600_000, 16
_MOST_LEVERAGE = 0.5  # one row's share of a term's variance; above that, the term would only fit that row


def made_statistics(grammar: Grammar, fitter: Fitter, fit: Fit, terms: Sequence[MadeTerm]) -> Floats:
    """(ways by owners, terms). A term that the rows cannot support, or that may not enter, has minus infinity."""
    training = fitter.training
    count = max(_CELLS_AT_ONCE // training.table.n_rows, _LEAST_AT_ONCE)
    ways, first = fitter.space.ways, len(training.candidates)
    statistics = np.empty((len(ways), len(terms), len(grammar.owners)))
    for start in range(0, len(terms), count):
        batch = terms[start : start + count]
        columns, is_sound = _standardised(training, batch)
        wider = _with_columns(grammar, training, batch, columns)
        found = term_statistics(Fitter(wider, fitter.halt), fit)[:, first:]
        found[~np.array([[way.part in one.allowed for one in wider.candidates[first:]] for way in ways])] = -np.inf
        found = found.reshape(len(ways), len(batch), -1)
        statistics[:, start : start + count] = np.where(is_sound[:, None], found, -np.inf)
    return statistics.swapaxes(1, 2).reshape(len(ways) * len(grammar.owners), len(terms))


@np.errstate(all="ignore")
def _standardised(training: TrainingSet, terms: Sequence[MadeTerm]) -> tuple[Floats, Bools]:
    """Returns the standardised values, (terms, rows), and which terms are usable."""

    @lru_cache(maxsize=_LEAST_AT_ONCE + len(terms) // 4)
    def read(operand: Operand) -> Floats:
        return operand.values(read) if isinstance(operand, MadeTerm) else training.table.numbers(operand)

    columns = np.array([term.values(read) for term in terms])
    means = columns.mean(axis=1)
    for index in np.flatnonzero(np.isnan(means)):
        present = columns[index][~np.isnan(columns[index])]
        mean = present.sum() / max(len(present), 1)
        columns[index] = fill_missing(columns[index], training.spec.missing_covariates, mean, training.opens)
        means[index] = columns[index].mean()
    columns -= means[:, None]
    squares, furthest = np.einsum("tr,tr->t", columns, columns), np.maximum(columns.max(axis=1), -columns.min(axis=1))
    is_sound = (furthest > 1e-9 * np.abs(means)) & (furthest**2 < _MOST_LEVERAGE * squares)
    columns *= np.where(is_sound, np.sqrt(columns.shape[1] / squares), 0.0)[:, None]
    return columns, is_sound


def _with_columns(grammar: Grammar, training: TrainingSet, terms: Sequence[MadeTerm], columns: Floats) -> TrainingSet:
    """Returns a training set in which only the design has the new columns, since a score test reads nothing else."""
    names = {term: f"\0{index}" for index, term in enumerate(terms)}
    candidates = [*training.candidates, *(one for pair in names.items() for one in grammar.candidates(*pair))]
    wider = replace(training, spec=grammar.sharing(training.spec, names), candidates=candidates)
    design = training.design
    own = driving = _appended(design.own, columns)
    if training.spec.transition_lag:
        driving = _appended(design.driving, np.where(training.opens, columns, np.roll(columns, 1, axis=1)))
    zeros = np.zeros(len(terms))
    centres, scales = np.append(design.centres, zeros), np.append(design.scales, zeros + 1)
    wider.design = Design(own, driving, centres, scales, np.append(design.fill_values, zeros))
    return wider


def _appended(tiles: Floats, columns: Floats) -> Floats:
    (n_tiles, n_old, _), (whole, rest) = tiles.shape, divmod(columns.shape[1], TILE)
    joined = aligned_zeros(n_tiles, n_old + len(columns), TILE)
    joined[:, :n_old] = tiles
    joined[:whole, n_old:] = columns[:, : whole * TILE].reshape(len(columns), whole, TILE).swapaxes(0, 1)
    joined[whole:, n_old:, :rest] = columns[:, whole * TILE :]
    return joined
