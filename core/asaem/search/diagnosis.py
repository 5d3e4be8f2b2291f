"""Finds what in the data makes fits degenerate or unsettled, and says what to do about it."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.data.training import TrainingSet
from asaem.families.rounded import step_of
from asaem.fitting.column_gram import ColumnGram
from asaem.fitting.degeneracy import COLLAPSED
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure
from asaem.kernels.workspace import TILE
from asaem.parts import SHARING_PARTS, TRANSITION
from asaem.spec.responses import coupled_among
from asaem.validation import listed

_MOST_ROWS = 5000
_NEARLY_EXACT = 0.02  # the share of a response's sd that other columns leave, as rounding would
_FEW_VALUES = 25  # for each state
_FAR = 8.0  # in robust sds


def known_cause(training: TrainingSet) -> str | None:
    """Returns sentences with the likeliest cause and its remedy, if the data show one."""
    finders = _sums_of_responses, _functions_of_terms, _ties, sparse_responses, _outliers
    return next((cause for find in finders for cause in find(training)), None)


def cause_of(training: TrainingSet, flaws: Counter[str]) -> str:
    """Falls back on the commonest flaw."""
    if cause := known_cause(training):
        return cause
    flaw = max(flaws, key=flaws.__getitem__, default="")
    if flaw == COLLAPSED:
        by_terms = ", or look for a covariate that gives the response away on them" * bool(training.candidates)
        return f"A state fits a few rows exactly. Give more rows, or share the spread among the states{by_terms}."
    if "finite" in flaw or not flaw:
        return "Some response is impossible under the model. Use the family's default link, or another family."
    return "The rows do not fill that many states. Give more rows, or ask for fewer states or parameters."


def collinear_terms(training: TrainingSet, space: Space, structure: Structure) -> list[str]:
    """Returns a note if the model has columns that the arithmetic cannot tell apart."""
    groups = [structure.terms[part] & own for part in SHARING_PARTS for own in space.of_response]
    gram = ColumnGram(training)
    for terms in [*groups, structure.terms[TRANSITION]]:
        if columns := gram.collinear(space.columns(terms & ~space.curves)[1:].tolist()):
            return [
                f"The terms {listed(training.column_names[one] for one in columns)} are collinear but for rounding, so "
                "the data do not settle their coefficients. Leave one out, or centre a column before taking its powers."
            ]
    return []


def sparse_responses(training: TrainingSet) -> Iterator[str]:
    for name, _, observed in _with_spread(training):
        count = int(observed.sum())
        if 2 * count < training.n_observations and count < _FEW_VALUES * training.spec.state_counts[-1]:
            yield (
                f"{name!r} has only {count} values, so a state may hold too few of them to settle its spread. Share "
                "its spread among the states, or leave it out."
            )


def _with_spread(training: TrainingSet) -> Iterator[tuple[str, Floats, Bools]]:
    """The responses whose spread can collapse, each with its values and the rows that count."""
    for single, own in zip(training.spec.singles, training.responses, strict=True):
        if single.families[0].can_collapse:
            yield single.response, own.values, own.observed & ((own.values != 0) | (not single.zero_inflated))


def _sums_of_responses(training: TrainingSet) -> Iterator[str]:
    spec = training.spec
    choices = (coupled_among(one, kind) for one in spec.family_choices for kind in spec.covariances)
    coupled = sorted({place for members in choices for place in members})
    rows = np.logical_and.reduce([training.observed, *(training.responses[place].observed for place in coupled)])
    names, columns = [spec.response_names[one] for one in coupled], [training.responses[one].values for one in coupled]
    for place in range(1, len(coupled)):
        if makers := _makers(columns[place][rows], np.array(columns[:place]).T[rows], names):
            yield (
                f"{names[place]!r} is nearly a weighted sum of {listed(makers)}, as a rounded total is, so their "
                "covariance is singular. Remove one of them."
            )


def _functions_of_terms(training: TrainingSet) -> Iterator[str]:
    for name, values, observed in _with_spread(training) if training.candidates else ():
        rows = np.flatnonzero(observed)[:_MOST_ROWS]
        columns = training.design.own[rows // TILE, 1:, rows % TILE]
        if makers := _makers(values[rows], columns, training.column_names[1:]):
            yield f"{name!r} is all but an exact function of the covariate(s) {listed(makers)}. Leave them out."


def _makers(values: Floats, columns: Floats, names: Sequence[str]) -> list[str]:
    """Names the columns of which the values are nearly a weighted sum, if they are."""
    if len(values) < 6:
        return []
    values, columns = values - values.mean(), (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-300)
    closest = np.sort(np.argsort(-np.abs(values @ columns))[: len(values) // 3])
    weights = np.linalg.lstsq(columns[:, closest], values)[0]
    if not (values - columns[:, closest] @ weights).std() < _NEARLY_EXACT * values.std():
        return []
    return [names[place] for place in closest[np.abs(weights) > _NEARLY_EXACT * values.std()]]


def _ties(training: TrainingSet) -> Iterator[str]:
    for name, values, observed in _with_spread(training):
        distinct, counts = np.unique(values[observed], return_counts=True)
        most, usual = counts.max(), np.sort(counts)[-min(len(counts), 5)]
        if most >= 5 and (20 * most >= counts.sum() or most > 3 * usual):
            yield (
                f"{most:,} of the {counts.sum():,} values of {name!r} are exactly {distinct[counts.argmax()]:g}, and a "
                f"state collapses onto them. {_remedy_for_ties(values[observed], distinct[counts.argmax()])}"
            )


def rounding_remedy(values: Floats) -> str:
    """Empty unless the ties look like rounding."""
    step = step_of(values)
    return f'The values look rounded to {step:g}. If they are, give "resolution": {step:g}.' if step else ""


def _remedy_for_ties(values: Floats, commonest: float) -> str:
    if len(distinct := np.unique(values)) == 2:
        return "There are only two values, so use the family 'bernoulli' or 'categorical'."
    if remedy := rounding_remedy(values):
        return remedy
    zeros = " If the zeros are real, use 'gamma' with `zero_inflated`." * bool(commonest == 0 == distinct[0])
    return (
        "Coarse rounding does that, and so do a cap and values that stay unchanged. Give spec.resolution or longer "
        f"time steps, leave stale rows empty, or use a family for counts or categories.{zeros}"
    )


def _outliers(training: TrainingSet) -> Iterator[str]:
    for name, values, observed in _with_spread(training):
        distances = np.where(observed, np.abs(values - np.median(values[observed])), 0.0)
        n_far = int((distances > _FAR * np.quantile(distances[observed], 0.68)).sum())
        if 0 < n_far < _FEW_VALUES:
            row = training.table.row_number(int(distances.argmax()))
            yield (
                f"{name!r} has {n_far} gross outlier(s), the worst on row {row}, which are too few for the state that "
                "they draw. Correct them, leave them empty, or use a family with heavier tails."
            )
