"""What each state of a fit is like, and the order in which they are reported."""

import dataclasses
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.model.component import Filtering
from asaem.model.fitted.rescaling import to_component, training_rows

# Means closer than this many of the wider state's sds hardly differ.
_SAME_MEAN = 0.25


class StateProfile(NamedTuple):
    filtering: Filtering
    smoothed: Floats
    means: Floats  # of each state's fitted response over its own rows, for one trial
    sds: Floats


@np.errstate(all="ignore")
def profile_states(fitter: Fitter, fit: Fit) -> StateProfile:
    component = to_component(fitter, fit.structure, fit.parameters)
    rows = training_rows(fitter.training, fit.structure.used)
    filtering, observed = component.filter(rows), rows.responses.observed
    smoothed = component.smooth(filtering, rows.opens)
    shares = smoothed[observed] / smoothed[observed].sum(axis=0)
    law = filtering.law.of_rows(observed)._replace(trials=np.ones(1))
    means = np.nansum(shares * component.family.mean(law), axis=0)
    sds = np.sqrt(np.nansum(shares * component.family.variance(law), axis=0))
    return StateProfile(filtering, smoothed, np.nan_to_num(means), np.nan_to_num(sds))


def in_canonical_order(fitter: Fitter, fit: Fit) -> Fit:
    """By the mean fitted response; by dispersion among means that hardly differ.

    Forbidden moves and known states come first: of the orders that keep them, it takes the nearest.
    """
    if fit.structure.n_states == 1:
        return fit
    _, _, means, sds = profile_states(fitter, fit)
    order = np.argsort(means, kind="stable")
    if fitter.space.families[fit.structure.family].is_continuous:
        apart = np.diff(means[order]) > _SAME_MEAN * np.maximum(sds[order][1:], sds[order][:-1])
        order = order[np.lexsort((sds[order], np.append(0, np.cumsum(apart))))]
    if fitter.space.chain.is_numbered:
        ranks = np.argsort(order)
        order = np.array(min(fitter.space.chain.relabellings(len(order)), key=lambda one: ranks[list(one)].tolist()))
    layout, moved = fitter.layouts.of(fit.structure), fit.parameters.of_states(order)
    return dataclasses.replace(fit, parameters=layout.parameters(layout.vector(moved), moved.initial))
