"""Score and Wald statistics for every term at once: cheap guesses at what adding or dropping it would do."""

import numpy as np

from asaem.arrays import Floats
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.space import EMISSION, TRANSITION
from asaem.kernels.layout import Part

# Keeps a term that is nearly a copy of the model's own, or that separates a logit, from looking decisive.
_RIDGE = 0.05


def term_statistics(fitter: Fitter, fit: Fit, *, additions: bool = True) -> Floats:
    """(parts, terms) on the deviance scale: the gain from a term that is out, the loss from one that is in.

    They treat the states as known, so they rank terms well and size them roughly.
    """
    space, structure = fitter.space, fit.structure
    outside = [space.free(part, structure.n_states) & ~structure.mask(part) if additions else 0 for part in (0, 1)]
    evaluation = fitter.evaluate(structure, fit.parameters, (outside[EMISSION], outside[TRANSITION]))
    by_column = np.zeros((2, len(fitter.training.column_names)))
    for index, coefficients in enumerate((fit.parameters.emission, fit.parameters.transition)):
        part = evaluation.parts[index]
        if part.n_predictors and len(part.columns) > 1 and np.isfinite(part.gram).all():
            by_column[index, part.columns] = _column_statistics(part, coefficients)
    if not space.term_columns:
        return by_column[:, 1:]
    return np.add.reduceat(by_column, [columns[0] for columns in space.term_columns], axis=1)


def _column_statistics(part: Part, coefficients: Floats) -> Floats:
    n_states, n_predictors, n_active = coefficients.shape
    n_columns, size = len(part.columns), n_predictors * n_active
    larger = np.maximum.outer(np.arange(n_predictors), np.arange(n_predictors))
    pairs = larger * (larger + 1) // 2 + np.minimum.outer(np.arange(n_predictors), np.arange(n_predictors))
    # (states, column, predictor, active column or its own, predictor)
    gram = part.gram.reshape(n_columns, n_active + 1, n_states, -1)[..., pairs].transpose(2, 0, 3, 1, 4)
    lower = gram[:, :n_active, :, :n_active]
    is_lower = np.tri(n_active, dtype=bool)[:, None, :, None]
    information = np.where(is_lower, lower, lower.transpose(0, 3, 4, 1, 2)).reshape(n_states, size, size)
    diagonal = information.reshape(n_states, -1)[:, :: size + 1]
    diagonal += _RIDGE + 1e-9 * diagonal
    covariance = np.linalg.inv(information)
    own_covariance = np.einsum("sajak->sajk", covariance.reshape(n_states, n_active, n_predictors, n_active, -1))
    losses = _quadratic_forms(own_covariance, coefficients.transpose(0, 2, 1))
    if n_columns == n_active:
        return losses
    cross = gram[:, n_active:, :, :n_active].reshape(n_states, -1, n_predictors, size)
    explained = (cross.reshape(n_states, -1, size) @ covariance).reshape(cross.shape)
    own = gram[:, n_active:, :, n_active]
    remaining = (1 + 1e-9) * own - explained @ cross.swapaxes(2, 3) + _RIDGE * np.eye(n_predictors)
    scores = part.score_sums[n_active:].reshape(-1, n_states, n_predictors).swapaxes(0, 1)
    return np.concatenate((losses, _quadratic_forms(remaining, scores)))


def _quadratic_forms(matrices: Floats, vectors: Floats) -> Floats:
    """v' M^-1 v, summed over the states."""
    solved = (
        vectors / matrices[..., 0] if vectors.shape[-1] == 1 else np.linalg.solve(matrices, vectors[..., None])[..., 0]
    )
    return np.asarray(np.maximum((vectors * solved).sum(axis=(0, 2)), 0.0))
