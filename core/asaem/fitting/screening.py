"""Score and Wald statistics for every term at once: cheap guesses at what a change to it would do."""

import numpy as np

from asaem.arrays import Floats
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.structure import NO_TERMS, Way
from asaem.kernels.layout import Regressions, System
from asaem.kernels.score_tests import column_statistics
from asaem.parts import PARTS


def term_statistics(fitter: Fitter, fit: Fit, *, additions: bool = True) -> Floats:
    """(ways, terms) on the deviance scale: what `toggled(way, term)` would gain or lose.

    They treat the states as known, so they rank terms well and size them roughly.
    """
    space, structure = fitter.space, fit.structure
    outside = tuple(space.free(part, structure) & ~structure.terms[part] for part in PARTS) if additions else NO_TERMS
    layout = fitter.layouts.for_tests(structure, outside)
    fitter.evaluate(structure, layout, layout.vector(fit.parameters), fit.parameters.initial)
    by_column, ways = np.zeros((len(space.ways), len(fitter.training.column_names))), space.ways
    for row, (part, is_shared) in enumerate(ways):
        if is_shared or not (structure.terms[part] or outside[part]):
            continue
        active, shared = space.columns(structure.terms[part]), space.shared(part, structure)
        is_tied = np.isin(active, space.columns(shared)[1:]) if shared else np.zeros(len(active), dtype=bool)
        sums = _column_sums(layout.parts[part], layout.systems[part], is_tied, by_column.shape[1])
        by_column[row] = sums[0]
        as_shared, is_searched = shared | space.always_shared(part, structure), (part, True) in ways
        if as_shared or is_searched:
            pooled, columns = (sums[1::2] ** 2 / (sums[2::2] + 1e-300)).sum(axis=0), space.columns(as_shared)[1:]
            by_column[row, columns] = pooled[columns]
            if is_searched:
                pooled[active] = np.maximum(sums[0] - pooled, 0.0)[active]  # how much the states disagree
                by_column[ways.index(Way(part, True))] = pooled
    by_column[~(by_column < 1e300)] = 0.0
    if by_column.shape[1] == len(space.term_columns) + 1:
        return by_column[:, 1:]
    return np.add.reduceat(by_column, [columns[0] for columns in space.term_columns], axis=1)


def _column_sums(part: Regressions, system: System, is_shared: np.ndarray, n_columns: int) -> Floats:
    count = part.coefficients.shape[1]
    sums, whitened, small = (
        np.zeros((1 + 2 * count, n_columns)),
        np.empty((count, len(system.firsts))),
        np.empty((count + 1, count)),
    )
    column_statistics(part, system, is_shared, whitened, small, np.zeros(count, dtype=np.int64), sums)
    return sums
