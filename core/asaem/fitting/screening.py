"""Score and Wald statistics for every term at once: cheap guesses at what adding or dropping it would do."""

import numpy as np

from asaem.arrays import Floats
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.space import EMISSION, TRANSITION
from asaem.kernels.score_tests import column_statistics


def term_statistics(fitter: Fitter, fit: Fit, *, additions: bool = True) -> Floats:
    """(parts, terms) on the deviance scale: the gain from a term that is out, the loss from one that is in.

    They treat the states as known, so they rank terms well and size them roughly.
    """
    space, structure = fitter.space, fit.structure
    outside = [space.free(part, structure.n_states) & ~structure.mask(part) if additions else 0 for part in (0, 1)]
    evaluation = fitter.evaluate(structure, fit.parameters, (outside[EMISSION], outside[TRANSITION]))
    by_column, vector = np.zeros((2, len(fitter.training.column_names))), fit.parameters.vector()
    for part, out in zip(evaluation.parts, by_column, strict=True):
        if count := part.n_predictors:
            column_statistics(part, vector, np.empty((count, count * part.n_active)), np.empty((count + 1, count)), out)
    by_column[~(by_column < 1e300)] = 0.0
    if by_column.shape[1] == len(space.term_columns) + 1:
        return by_column[:, 1:]
    return np.add.reduceat(by_column, [columns[0] for columns in space.term_columns], axis=1)
