"""The distribution of a weighted sum of several responses."""

import math
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.errors import field_error
from asaem.families import FAMILIES
from asaem.families.base import Law
from asaem.families.mixture import Mixture, Share
from asaem.families.summaries import Columns, Summaries
from asaem.hmm.component import Component
from asaem.prediction.joint import Outlook
from asaem.prediction.result_columns import ending_in
from asaem.prediction.row_reader import RowReader
from asaem.spec.responses import COUPLING_FAMILIES
from asaem.validation import listed, nearest

PORTFOLIO = "portfolio"
N_SCALES = 512  # normals in the mixture that stands for a sum of independent Student ts
_MOST_CELLS = 2_000_000


def read_weights(reader: RowReader, given: Mapping[str, float] | None) -> dict[int, float]:
    """By the response's place, without the zeros."""
    if given is None:
        return {}
    if not reader.spec.responses:
        raise field_error("weights", "they are for a model with spec.responses.")
    names, weights = reader.spec.response_names, dict[int, float]()
    for name, weight in given.items():
        if name not in names:
            hint = nearest(str(name), names) or f"They are {listed(names)}."
            raise field_error("weights", f"the model has no response {str(name)[:200]!r}. {hint}")
        if abs(weight) > 1e100:
            raise field_error("weights", f"that of {name!r} is no finite number.")
        families = {one.margins[names.index(name)].family.name for one in reader.components}
        if weight and (others := families.difference(COUPLING_FAMILIES)):
            complaint = f"a sum takes 'gaussian' and 'student_t' responses, and {name!r} is {min(others)!r}."
            raise field_error("weights", complaint)
        if weight and reader.singles[names.index(name)].resolution:
            raise field_error("weights", f"a sum takes no rounded response, and {name!r} has a `resolution`.")
        weights |= {names.index(name): weight} if abs(weight) > 1e-100 else {}
    if not weights:
        raise field_error("weights", "at least one must not be zero.")
    return weights


def portfolio_columns(outlooks: list[Outlook], weights: dict[int, float], summaries: Summaries) -> Columns:
    """There are none without weights."""
    length, pieces = _MOST_CELLS // (N_SCALES * sum(one.chances.shape[1] for one in outlooks)) + 1, []
    for start in range(0, len(outlooks[0].chances) if weights else 0, length):
        mixture = Mixture([_summed(one.of_rows(slice(start, start + length)), weights) for one in outlooks])
        pieces.append(mixture.shares[0].family.support.forecast_columns(mixture, summaries, None))
    names = pieces[0] if pieces else {}
    return ending_in(PORTFOLIO, {name: np.concatenate([one[name] for one in pieces]) for name in names})


def portfolio_cost(components: list[Component]) -> float:
    """Against one response's. A sum of independent Student ts is costly."""
    has_ts = any(margin.family.name == "student_t" for one in components if not one.coupling for margin in one.margins)
    return N_SCALES / 20 if has_ts else 1.0


def _summed(outlook: Outlook, weights: dict[int, float]) -> Share:
    """Within a state it is normal, or a Student t where one df holds for all its terms.

    Otherwise it is normal given the ts' own random scales, and those are integrated out on an even spread of points.
    """
    (_, laws, chances), ones = outlook, np.ones((len(outlook.chances), 1))
    location = np.sum([weight * laws[place].location for place, weight in weights.items()], axis=0)
    squares, dfs = zip(*_independent_sums(outlook, weights), strict=True)
    if all(own[0] == math.inf for own in dfs):
        return Share(FAMILIES["gaussian"], Law(location, (np.sqrt(np.sum(squares, axis=0)),), ones), chances)
    if len(dfs) == 1:
        return Share(FAMILIES["student_t"], Law(location, (np.sqrt(squares[0]), dfs[0]), ones), chances)
    stretches = np.take_along_axis(np.array([list(map(_stretches, own)) for own in dfs]), _spread(len(dfs))[:, None], 2)
    sds = np.sqrt(np.einsum("grs,gsp->rsp", squares, stretches)).reshape(len(location), -1)
    law = Law(location.repeat(N_SCALES, axis=1), (sds,), ones)
    return Share(FAMILIES["gaussian"], law, chances.repeat(N_SCALES, axis=1) / N_SCALES)


def _independent_sums(outlook: Outlook, weights: dict[int, float]) -> Iterator[tuple[Floats, Floats]]:
    """Each one's squared scale, (rows, states), and its dfs."""
    (component, laws, chances), coupling = outlook, outlook.component.coupling
    scales = {
        place: np.broadcast_to(weight * laws[place].shapes[0], chances.shape) for place, weight in weights.items()
    }
    if coupling is None:
        yield from (
            (scale**2, np.resize(component.margins[place].dfs, chances.shape[1])) for place, scale in scales.items()
        )
        return
    factors, stacked = coupling.factors[:, list(map(coupling.members.index, scales))], np.array(list(scales.values()))
    yield (np.einsum("mrs,smk->rsk", stacked, factors) ** 2).sum(axis=2), coupling.dfs


def _stretches(df: float) -> Floats:
    """The mean of df / chi-squared on each of its equally likely slices, so that the variance comes out exact."""
    if df == math.inf:
        return np.ones(N_SCALES)
    edges = special.gammaincinv(df / 2, np.linspace(0, 1, N_SCALES + 1))
    return np.asarray(N_SCALES * df / (df - 2) * np.diff(special.gammainc(df / 2 - 1, edges)))


@cache
def _spread(n_sums: int) -> np.ndarray:
    """(sums, points): each sum takes every slice once, and the sums' slices meet evenly."""
    from scipy.stats import qmc  # slow to import

    return np.asarray(qmc.Sobol(n_sums, rng=0).random(N_SCALES).T.argsort(axis=1).argsort(axis=1))
