"""The E-step for the responses that one covariance holds: a multivariate normal, or a Student t with one df for all.

Each keeps its own mean and width, so the covariance is theirs around a correlation matrix. Its parameters are the last
predictors of the dispersion.
"""

import math

from asaem.arrays import Floats
from asaem.kernels import correlations, emissions, links, multivariate, workspace
from asaem.kernels.callbacks import DENSITIES, FINISH, PREPARE
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.elementary import exp, log1p
from asaem.kernels.emissions import LINK_SLOPES, LOG_WIDTHS, SHARE, response_at, set_predictors, watch_widths
from asaem.kernels.multivariate import COUNT, DISTANCE, FACTOR, HIDDEN, PRECISION, PRODUCTS, SLOPES, SPARE, TRUSTED
from asaem.kernels.newton import inner
from asaem.kernels.regression import clear, dot, line_of, score_line
from asaem.kernels.simd import LANES, prefetch
from asaem.kernels.workspace import OBSERVED, RESPONSE, TILE, Joint, Observations, Parts, Regressions, Workspace

# A response of whose sd the earlier ones leave less than this is a function of them.
LEAST_UNEXPLAINED = 1e-5


def coupled_step(step: int, data: Observations, parts: Parts, work: Workspace, tile: int, with_gram: bool) -> None:
    """The E-step calls this by address, so that it is compiled only where a model has a covariance."""
    emission, _, dispersion, _, others, _ = parts
    if step == PREPARE:
        _prepare(data, dispersion, work)
    elif step == FINISH:
        _finish(data, emission, dispersion, work, with_gram)
    else:
        for member in range(len(work.joint.members)):
            multivariate.mark_present(work.joint, member, data.own_rows[work.joint.members[member], tile, OBSERVED])
        for state in range(len(work.densities)):
            if step == DENSITIES:
                _measure(data, emission, dispersion, work, tile, state, False)
                multivariate.add_joint_log_densities(work.joint, state, _df(data, work, state), work.densities[state])
            else:
                _scores(data, emission, dispersion, others, work, tile, state)


@inlined
def _first_pair(dispersion: Regressions, joint: Joint) -> int:
    """The predictor of the first correlation."""
    return int(dispersion.coefficients.shape[1] - len(joint.members) * (len(joint.members) - 1) // 2)


@inlined
def _df(data: Observations, work: Workspace, state: int) -> float:
    first = response_at(data, work.joint.members[0])
    return work.shapes[state, first.shape + 1] if first.n_shapes > 1 else math.inf


@subroutine
def _prepare(data: Observations, dispersion: Regressions, work: Workspace) -> None:
    """After `set_shapes`: all that is the same on every row. It also clears the sums."""
    joint = work.joint
    clear(joint.totals)
    for state in range(len(work.densities)):
        clear(joint.matrices[PRODUCTS, state])
        clear(joint.matrices[HIDDEN, state])
        factor, df = joint.matrices[FACTOR, state], _df(data, work, state)
        correlations.set_factor(dispersion.coefficients[state][_first_pair(dispersion, joint) :], factor)
        multivariate.prepare_state(joint, state, df)


@inlined
def _measure(
    data: Observations,
    emission: Regressions,
    dispersion: Regressions,
    work: Workspace,
    tile: int,
    state: int,
    for_scores: bool,
) -> None:
    """Fill `by_member`, and the log scales and distances. `for_scores` needs the share, and adds to the sums."""
    joint = work.joint
    multivariate.reset_log_scales(joint, state)
    for member in range(len(joint.members)):
        set_predictors(data, emission, dispersion, work, joint.members[member], tile, state)
        _standardise(data, work, member, tile, state, for_scores)
        if state == 0:
            _fetch_ahead(data.own_rows[joint.members[member]], tile - 1 if for_scores else tile + 1)
    multivariate.set_distances(joint, state, work.spare[SHARE][: TILE if for_scores else 0])


@inlined
def _fetch_ahead(rows: Floats, tile: int) -> None:
    """Many responses are more streams than the processor follows by itself."""
    for field in (RESPONSE, workspace.OFFSET, OBSERVED):
        for row in range(0, TILE, LANES):
            prefetch(rows, (tile * workspace.N_FIELDS + field) * TILE + row)


@inlined
def _standardise(data: Observations, work: Workspace, member: int, tile: int, state: int, for_scores: bool) -> None:
    joint, index = work.joint, work.joint.members[member]
    own, unit = response_at(data, index), data.units[index]
    values, observed = data.own_rows[index, tile, RESPONSE], data.own_rows[index, tile, OBSERVED]
    residuals, slopes = joint.by_member[multivariate.RESIDUALS, member], joint.by_member[SLOPES, member]
    means, log_scales, log_widths = work.predictors[0], joint.by_row[multivariate.LOG_SCALE], work.spare[LOG_WIDTHS]
    if own.varies:
        for row in range(TILE):
            slopes[row] = observed[row] * exp(-log_widths[row])
            log_scales[row] += observed[row] * log_widths[row]
        for row in range(TILE):
            residual = (values[row] - means[row]) * slopes[row]
            residuals[row] = residual if observed[row] > 0.0 else 0.0
    else:
        inverse = 1.0 / work.shapes[state, own.shape]
        for row in range(TILE):
            residual = (values[row] - means[row]) * inverse
            residuals[row] = residual if observed[row] > 0.0 else 0.0
        if for_scores:
            for row in range(TILE):
                slopes[row] = observed[row] * inverse
        else:
            log_width = -math.log(inverse)
            for row in range(TILE):
                log_scales[row] += observed[row] * log_width
    if not for_scores:
        return
    for row in range(TILE if own.conversion != links.NONE else 0):
        slopes[row] *= work.spare[LINK_SLOPES, row] if observed[row] > 0.0 else 0.0
    shares = joint.by_row[SPARE]
    for row in range(TILE):
        slopes[row] *= unit
        shares[row] = work.spare[SHARE, row] * slopes[row]
    joint.totals[state, member] += dot(shares, slopes)
    work.own_occupancy[index, state] += dot(work.spare[SHARE], observed)
    if own.varies:
        for row in range(TILE):
            shares[row] = work.spare[SHARE, row] * observed[row]
        watch_widths(data, work, index, state, shares)


@inlined
def _scores(
    data: Observations,
    emission: Regressions,
    dispersion: Regressions,
    others: Regressions,
    work: Workspace,
    tile: int,
    state: int,
) -> None:
    """And weights, of the means, the widths and the df."""
    joint, share, smoothed = work.joint, work.spare[SHARE], work.smoothed[state]
    counts, trusted, first = joint.by_row[COUNT], joint.by_row[TRUSTED], response_at(data, joint.members[0])
    for row in range(TILE):
        chance = smoothed[row]
        share[row], trusted[row] = chance if counts[row] > 0.0 else 0.0, 1.0
    joint.totals[state, -1] += dot(share, trusted)
    _measure(data, emission, dispersion, work, tile, state, True)
    df, distances = _df(data, work, state), joint.by_row[DISTANCE]
    if df < math.inf:
        _df_scores(data, others, work, state)
    mean_weights = emission.weights[line_of(emission, state, first.predictor, first.predictor)]
    width_weights, damping = dispersion.weights[line_of(dispersion, state, first.width, first.width)], 2.0 + 4.0 / df
    for row in range(TILE):
        trusted[row] *= share[row]
        mean_weights[row] = trusted[row]
        # As for one response: halfway between the observed curvature and the expected.
        width_weights[row] = (share[row] + trusted[row] * distances[row] / max(counts[row], 1.0)) / damping
    weighted, pulls = joint.by_row[SPARE], joint.by_member[multivariate.PULLS]
    for member in range(len(pulls)):
        own, observed = response_at(data, joint.members[member]), data.own_rows[joint.members[member], tile, OBSERVED]
        pull, slopes = pulls[member], joint.by_member[SLOPES, member]
        residuals = joint.by_member[multivariate.RESIDUALS, member]
        by_mean = emission.scores[score_line(emission, state, own.predictor)]
        by_width = dispersion.scores[score_line(dispersion, state, own.width)]
        for row in range(TILE):
            weighted[row] = trusted[row] * pull[row]
            by_mean[row] = weighted[row] * slopes[row]
        for row in range(TILE):
            by_width[row] = (weighted[row] * residuals[row] - share[row]) * observed[row]
        for other in range(member + 1):
            joint.matrices[PRODUCTS, state, member, other] += dot(weighted, pulls[other])


@subroutine
def _df_scores(data: Observations, others: Regressions, work: Workspace, state: int) -> None:
    """It also leaves how far each row is trusted."""
    joint, share, df = work.joint, work.spare[SHARE], _df(data, work, state)
    first, constants = response_at(data, joint.members[0]), joint.by_count[multivariate.CONSTANT_BY_DF, state]
    counts, distances, trusted = joint.by_row[COUNT], joint.by_row[DISTANCE], joint.by_row[TRUSTED]
    scores = others.scores[score_line(others, state, first.other)]
    weights = others.weights[line_of(others, state, first.other, first.other)]
    slope = emissions.log_shape_slope(data.shape_maps[first.shape + 1], df)
    for row in range(TILE):
        scores[row] = constants[int(counts[row])]
    for row in range(TILE):
        trusted[row] = (df + counts[row]) / (df + distances[row])
        by_df = 0.5 * slope * (scores[row] - df * log1p(distances[row] / df) + trusted[row] * distances[row])
        scores[row], weights[row] = share[row] * by_df, share[row] * by_df * by_df


@subroutine
def _finish(
    data: Observations, emission: Regressions, dispersion: Regressions, work: Workspace, with_gram: bool
) -> None:
    """After the last tile: the correlations' scores, and the factors of the information."""
    joint, n_predictors = work.joint, dispersion.coefficients.shape[1]
    for state in range(len(joint.totals)):
        factor, precision = joint.matrices[FACTOR, state], joint.matrices[PRECISION, state]
        products, seen, n_rows = joint.matrices[PRODUCTS, state], joint.small[1], joint.totals[state, -1] + 1e-300
        parameters = dispersion.coefficients[state][_first_pair(dispersion, joint) :]
        correlations.set_tangents(parameters, factor, joint.tangents)
        # The precision of what each row has, padded with zeros, on average.
        correlations.multiply(joint.matrices[HIDDEN, state], precision, joint.small[0])
        correlations.multiply(precision, joint.small[0], seen)
        for one in range(len(factor)):
            for other in range(one + 1):
                seen[one, other] = seen[other, one] = precision[one, other] - seen[one, other] / n_rows
                products[one, other] = products[other, one] = products[one, other] - n_rows * seen[one, other]
        by_factor, scores = joint.small[0], dispersion.score_sums[0][(state + 1) * n_predictors - len(parameters) :]
        correlations.multiply(products, factor, by_factor)
        for one in range(len(factor)):
            for other in range(one):
                tangent = joint.tangents[one * (one + 1) // 2 + other]
                scores[one * (one - 1) // 2 + other] = inner(tangent, by_factor[one])
        if with_gram:
            _set_factors(data, emission, dispersion, work, state, seen)


@subroutine
def _set_factors(
    data: Observations, emission: Regressions, dispersion: Regressions, work: Workspace, state: int, seen: Floats
) -> None:
    """A row's expected information. It is exact for a normal with no gaps, the identity link and constant widths."""
    joint = work.joint
    factor, sizes = joint.matrices[FACTOR, state], joint.small[0, 0]
    first_pair = _first_pair(dispersion, joint)
    for one in range(len(factor)):
        sizes[one] = math.sqrt(joint.totals[state, one] / (work.own_occupancy[joint.members[one], state] + 1e-300))
    for one in range(len(factor)):
        own = response_at(data, joint.members[one])
        presence = max(seen[one, one], 0.0) / joint.matrices[PRECISION, state, one, one] / factor[one, one] ** 2
        for other in range(one + 1):
            partner, by_means = response_at(data, joint.members[other]), seen[one, other] * sizes[one] * sizes[other]
            _set_both(emission.factors[state], own.predictor, partner.predictor, by_means)
            for mine in range(one + 1):
                tangent = joint.tangents[one * (one + 1) // 2 + mine]
                place = own.width if mine == one else first_pair + one * (one - 1) // 2 + mine
                for theirs in range(other + 1):
                    across = joint.tangents[other * (other + 1) // 2 + theirs]
                    entry = seen[one, other] * inner(across[: other + 1], tangent)
                    entry += presence * tangent[one] * across[one] if one == other else 0.0
                    their_place = partner.width if theirs == other else first_pair + other * (other - 1) // 2 + theirs
                    _set_both(dispersion.factors[state], place, their_place, entry)


@inlined
def _set_both(matrix: Floats, one: int, other: int, value: float) -> None:
    matrix[one, other] = matrix[other, one] = value


@inlined
def unexplained(joint: Joint, state: int, member: int) -> float:
    """The share of a member's sd that the earlier ones leave."""
    return float(joint.matrices[FACTOR, state, member, member])
