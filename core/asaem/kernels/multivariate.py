"""The multivariate normal and Student t of standardised residuals: their density over one tile, and their sampler.

A missing response takes its mean given the others, which makes the row's quadratic form that of the others alone. The
determinant is then put right. The normal has infinite degrees of freedom.
"""

import math

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.kernels import correlations
from asaem.kernels.compiler import inlined, kernel, kernel_with_generator, subroutine
from asaem.kernels.elementary import HALF_LOG_TWO_PI, digamma, log1p
from asaem.kernels.newton import inner
from asaem.kernels.regression import combine, copy, fill
from asaem.kernels.workspace import TILE, Joint

# Of `matrices`. The last two are sums over rows: of the pulls' products, and of the missing residuals' covariance.
FACTOR, PRECISION, PRODUCTS, HIDDEN = range(4)
# Of `by_member`: the standardised residuals, the precision times those, their fall with the linear predictor, and
# whether the response is there.
RESIDUALS, PULLS, SLOPES, PRESENT = range(4)
# Of `by_row`: how many are observed, half the log determinant, the quadratic form, and two spare lines.
COUNT, LOG_SCALE, DISTANCE, TRUSTED, SPARE = range(5)
CONSTANT, CONSTANT_BY_DF = range(2)


@subroutine
def prepare_state(joint: Joint, state: int, df: float) -> None:
    """From the state's Cholesky factor, all that is the same on every row."""
    correlations.set_precision(joint.matrices[FACTOR, state], joint.small[0], joint.matrices[PRECISION, state])
    for count in range(len(joint.members) + 1 if df < math.inf else 0):
        constant = math.lgamma(0.5 * (df + count)) - math.lgamma(0.5 * df) - 0.5 * count * math.log(math.pi * df)
        joint.by_count[CONSTANT, state, count] = constant
        joint.by_count[CONSTANT_BY_DF, state, count] = df * (digamma(0.5 * (df + count)) - digamma(0.5 * df)) - count


@inlined
def mark_present(joint: Joint, member: int, observed: Floats) -> None:
    """Call it for each member in turn."""
    counts, present = joint.by_row[COUNT], joint.by_member[PRESENT, member]
    if member == 0:
        fill(counts, 0.0)
    for row in range(len(observed)):
        present[row] = observed[row]
        counts[row] += observed[row]


@inlined
def reset_log_scales(joint: Joint, state: int) -> None:
    log_scale = 0.0
    for member in range(len(joint.members)):
        log_scale += math.log(joint.matrices[FACTOR, state, member, member])
    fill(joint.by_row[LOG_SCALE], log_scale)


@inlined
def set_distances(joint: Joint, state: int, shares: Floats) -> None:
    """From the residuals, which are zero where missing. With the rows' `shares` in the state, it adds to `HIDDEN`."""
    residuals, pulls, distances = joint.by_member[RESIDUALS], joint.by_member[PULLS], joint.by_row[DISTANCE]
    _fill_gaps(joint, state, shares)
    fill(distances, 0.0)
    for member in range(len(residuals)):
        residual, pull = residuals[member], pulls[member]
        combine(joint.matrices[PRECISION, state, member], residuals, pull)
        for row in range(TILE):
            distances[row] += residual[row] * pull[row]


@inlined
def _fill_gaps(joint: Joint, state: int, shares: Floats) -> None:
    precision, residuals, counts = joint.matrices[PRECISION, state], joint.by_member[RESIDUALS], joint.by_row[COUNT]
    missing, covariance, pulls = joint.missing, joint.small[0], joint.small[1, 0]
    n_members, n_missing, log_determinant = len(missing), 0, 0.0
    for row in range(TILE):
        if counts[row] == n_members or counts[row] == 0.0:
            continue
        found, is_as_before = 0, n_missing == n_members - counts[row]
        for member in range(n_members):
            if not joint.by_member[PRESENT, member, row] > 0.0:
                is_as_before &= missing[found] == member
                missing[found], found = member, found + 1
        n_missing = found
        if not is_as_before:
            for one in range(n_missing):
                for other in range(n_missing):
                    covariance[one, other] = precision[missing[one], missing[other]]
            log_determinant = correlations.invert(covariance, n_missing)
        joint.by_row[LOG_SCALE, row] += 0.5 * log_determinant
        for one in range(n_missing):
            pulls[one] = 0.0
            for member in range(n_members):
                pulls[one] += precision[missing[one], member] * residuals[member, row]
        for one in range(n_missing):
            residuals[missing[one], row] = -inner(covariance[one][:n_missing], pulls)
            for other in range(n_missing if len(shares) else 0):
                joint.matrices[HIDDEN, state, missing[one], missing[other]] += shares[row] * covariance[one, other]


@inlined
def add_joint_log_densities(joint: Joint, state: int, df: float, densities: Floats) -> None:
    """After `set_distances`."""
    counts, log_scales, distances = joint.by_row[COUNT], joint.by_row[LOG_SCALE], joint.by_row[DISTANCE]
    constants, falls = joint.by_count[CONSTANT, state], joint.by_row[SPARE]
    if df < math.inf:
        for row in range(TILE):
            falls[row] = 0.5 * (df + counts[row]) * log1p(distances[row] * (1.0 / df))
        for row in range(TILE):
            falls[row] -= constants[int(counts[row])]
    else:
        for row in range(TILE):
            falls[row] = 0.5 * distances[row] + HALF_LOG_TWO_PI * counts[row]
    for row in range(TILE):
        fall = falls[row] + log_scales[row]
        densities[row] -= fall if counts[row] > 0.0 else 0.0


@kernel
def joint_log_densities(joint: Joint, dfs: Floats, residuals: Floats, observed: Floats, out: Floats) -> None:
    """For serving: from (states, members, rows) and (members, rows) into (rows, states)."""
    densities = joint.by_row[TRUSTED]
    for state in range(len(dfs)):
        prepare_state(joint, state, dfs[state])
        for first in range(0, len(out), TILE):
            for member in range(len(observed)):
                mark_present(joint, member, observed[member][first : first + TILE])
                copy(residuals[state, member][first : first + TILE], joint.by_member[RESIDUALS, member])
            reset_log_scales(joint, state)
            set_distances(joint, state, densities[:0])
            fill(densities, 0.0)
            add_joint_log_densities(joint, state, dfs[state], densities)
            for row in range(min(TILE, len(out) - first)):
                out[first + row, state] = densities[row]


@subroutine
def draw_residuals(generator: np.random.Generator, factors: Floats, dfs: Floats, states: Ints, out: Floats) -> None:
    """Into (members, paths), from each state's Cholesky factor."""
    for path in range(len(states)):
        factor = factors[states[path]]
        for line in range(len(out)):
            out[line, path] = generator.standard_normal()
        for line in range(len(out) - 1, -1, -1):
            out[line, path] *= factor[line, line]
            for column in range(line):
                out[line, path] += factor[line, column] * out[column, path]
    for path in range(len(states) if dfs[0] < math.inf else 0):
        stretch = math.sqrt(dfs[states[path]] / generator.chisquare(dfs[states[path]]))
        for line in range(len(out)):
            out[line, path] *= stretch


residual_draws = kernel_with_generator(draw_residuals)
