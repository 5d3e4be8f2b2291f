"""Score and Wald statistics for every term at once: cheap guesses at what a change to it would do."""

from collections.abc import Iterator

import numpy as np

from asaem.arrays import Floats
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameter_layout import ParameterLayout
from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space
from asaem.fitting.structure import NO_TERMS, Structure, Way, members
from asaem.fitting.ties import OWN, Pattern, tie
from asaem.kernels.score_tests import column_statistics
from asaem.kernels.workspace import Regressions, System
from asaem.parts import CHAIN_PARTS, PARTS, Part


def term_statistics(fitter: Fitter, fit: Fit, *, additions: bool = True) -> Floats:
    """(ways, terms) on the deviance scale: what `toggled(way, term)` would gain or lose.

    They treat the states as known, and the other responses' parameters too, so they rank terms well and size them
    roughly.
    """
    space, structure = fitter.space, fit.structure
    outside = tuple(space.free(part, structure) & ~structure.terms[part] for part in PARTS) if additions else NO_TERMS
    layout = fitter.layouts.for_tests(structure, outside)
    fitter.evaluate(structure, layout, layout.vector(fit.parameters), fit.parameters.initial)
    n_columns, statistics = len(fitter.training.column_names), np.zeros((len(space.ways), len(space.term_names)))
    for part in (way.part for way in space.ways if not way.is_shared and structure.terms[way.part] | outside[way.part]):
        for mask, regressions, system in _by_response(fitter, structure, layout, part):
            for way, by_column in _by_column(space, structure, part, mask, regressions, system, n_columns):
                by_column[~(by_column < 1e300)] = 0.0
                terms = slice(None) if mask == -1 else list(members(mask))
                statistics[space.ways.index(way), terms] = space.summed_by_term(by_column)[terms]
    return statistics


def _by_column(
    space: Space, structure: Structure, part: Part, mask: int, regressions: Regressions, system: System, n_columns: int
) -> Iterator[tuple[Way, Floats]]:
    """For the terms of the `mask`."""
    active, shared = space.columns(structure.terms[part] & mask), space.shared(part, structure) & mask
    is_tied = np.isin(active, space.columns(shared)[1:]) if shared else np.zeros(len(active), dtype=bool)
    sums = _column_sums(regressions, system, is_tied, n_columns)
    plain, as_shared = sums[0].copy(), shared | space.always_shared(part, structure) & mask
    is_searched = (part, True) in space.ways
    if as_shared or is_searched:
        pooled, columns = (sums[1::2] ** 2 / (sums[2::2] + 1e-300)).sum(axis=0), space.columns(as_shared)[1:]
        plain[columns] = pooled[columns]
        if is_searched:
            pooled[active] = np.maximum(sums[0] - pooled, 0.0)[active]  # how much the states disagree
            yield Way(part, True), pooled
    yield Way(part), plain


def _by_response(
    fitter: Fitter, structure: Structure, layout: ParameterLayout, part: Part
) -> Iterator[tuple[int, Regressions, System]]:
    """The part as each response would have it alone, with the mask of that response's terms."""
    space, whole, ties = fitter.space, layout.parts[part], layout.ties[part]
    if part in CHAIN_PARTS or len(space.of_response) == 1:
        yield -1, whole, layout.systems[part]
        return
    n_blocks, _, n_active = ties.shape
    for span, mask in zip(space.forms[structure.family].owned[part], space.of_response, strict=True):
        if span.start == span.stop or not mask & space.allowed[part]:
            continue
        active = np.flatnonzero(ties.numbers[0, span.start] >= 0)
        order = np.concatenate((active, np.delete(np.arange(len(whole.columns)), active)))
        across = np.column_stack((np.tile(active, (len(order), 1)), order))
        lines, first = whole.lines[span, span], whole.lines[span.start, span.start]
        by_block = whole.gram.reshape(*whole.gram.shape[:2], n_blocks, -1)[..., first : lines.max() + 1]
        gram = by_block[np.maximum(order[:, None], across), np.minimum(order[:, None], across).clip(max=n_active)]
        gram *= whole.factors[:, span.start, span.start, None]
        score_sums = whole.score_sums.reshape(len(order), n_blocks, -1)[:, :, span].take(order, 0)
        own = whole._replace(
            columns=whole.columns[order],
            coefficients=whole.coefficients[:, span].take(active, axis=2),
            weights=whole.weights[: gram[0, 0].size],
            lines=lines - first,
            factors=np.ones((n_blocks, *lines.shape)),
            score_sums=score_sums.reshape(len(order), -1),
            gram=np.ascontiguousarray(gram.reshape(*gram.shape[:2], -1)),
        )
        yield mask, own, _plain_system(*own.coefficients.shape)


def _plain_system(n_blocks: int, n_predictors: int, n_columns: int) -> System:
    kinds, precisions = ((OWN,) * n_columns,) * n_predictors, ((0.0,) * n_columns,) * n_predictors
    return tie(Pattern(n_blocks, n_columns, kinds, precisions, (0,) * n_predictors)).system(False)


def _column_sums(part: Regressions, system: System, is_shared: np.ndarray, n_columns: int) -> Floats:
    count = part.coefficients.shape[1]
    sums = np.zeros((1 + 2 * count, n_columns))
    whitened, small = np.empty((count, len(system.firsts))), np.empty((count + 1, count))
    column_statistics(part, system, is_shared, whitened, small, np.zeros(count, dtype=np.int64), sums)
    return sums
