"""What each state of a fit is like, and the order in which they are reported."""

import dataclasses
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.chain.inner_filter import InnerFilter
from asaem.chain.trellis import StateFilter
from asaem.estimation.rescaling import to_component, training_rows
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.parts import EMISSION

# Means closer than this many of the wider state's sds hardly differ.
_SAME_MEAN = 0.25


class StateProfile(NamedTuple):
    states: StateFilter | InnerFilter
    log_likelihood: float
    order: Ints  # of the states of that filter, as the fit now numbers them
    means: Floats  # (responses, states): of each state's fitted response over its own rows, for one trial
    sds: Floats


@np.errstate(all="ignore")
def profile_states(fitter: Fitter, fit: Fit) -> StateProfile:
    component = to_component(fitter, fit.structure, fit.parameters)
    rows = training_rows(fitter.training, fit.structure.used)
    filtering, means, sds = component.filter(rows), [], []
    smoothed = filtering.states.smoothed
    for margin, all_rows, responses in zip(component.margins, filtering.laws, rows.responses, strict=True):
        if not component.is_plain:
            all_rows = margin.law(rows.covariates, responses.trials, responses.offset)
        shares = smoothed[responses.observed] / smoothed[responses.observed].sum(axis=0)
        law = all_rows.of_rows(responses.observed)._replace(trials=np.ones(1))
        means.append(margin.family.support.average(margin.family.mean(law), shares))
        sds.append(np.sqrt(np.nansum(shares * margin.family.variance(law), axis=0)))
    # The filter takes the groups' effects as known, and the fit has integrated them out.
    log_likelihood = fit.log_likelihood if component.effects else float(filtering.log_evidence.sum())
    order = np.arange(component.n_states)
    return StateProfile(filtering.states, log_likelihood, order, np.nan_to_num(means), np.nan_to_num(sds))


def in_canonical_order(fitter: Fitter, fit: Fit) -> Fit:
    return fit if fit.structure.n_states == 1 else profiled_in_order(fitter, fit)[0]


def profiled_in_order(fitter: Fitter, fit: Fit) -> tuple[Fit, StateProfile]:
    """By the mean of the first response; by dispersion among means that hardly differ.

    Forbidden moves and known states come first: of the orders that keep them, it takes the nearest.
    """
    profile = profile_states(fitter, fit)
    if fit.structure.n_states == 1:
        return fit, profile
    order = _canonical_order(fitter, profile, _mean_groups(fitter, fit, profile))
    ordered = profile._replace(order=order, means=profile.means[:, order], sds=profile.sds[:, order])
    return _relabelled(fitter, fit, order), ordered


def numbered_like(fitter: Fitter, member: Fit, best: Fit, of_best: StateProfile) -> Fit:
    """A member of an average, with its states in the best model's order, or the canonical one if it has more or fewer.

    The best says which means hardly differ, so that near copies on either side of that line agree.
    """
    if member.structure.n_states == 1 or member.structure.n_states != best.structure.n_states:
        return in_canonical_order(fitter, member)
    groups = _mean_groups(fitter, best, of_best)
    ranks = np.argsort(_canonical_order(fitter, of_best, groups))  # a refit's labels may have left that order
    return _relabelled(fitter, member, _canonical_order(fitter, profile_states(fitter, member), groups)[ranks])


def _mean_groups(fitter: Fitter, fit: Fit, profile: StateProfile) -> Ints:
    """For the states from the lowest mean up, a number that is shared by those whose means hardly differ."""
    order = np.argsort(profile.means[0], kind="stable")
    if not fitter.space.forms[fit.structure.family].families[0].has_spread:
        return np.arange(len(order))
    means, sds = profile.means[0, order], profile.sds[0, order]
    return np.append(0, np.cumsum(np.diff(means) > _SAME_MEAN * np.maximum(sds[1:], sds[:-1])))


def _canonical_order(fitter: Fitter, profile: StateProfile, groups: Ints) -> Ints:
    order = np.argsort(profile.means[0], kind="stable")
    order = order[np.lexsort((profile.sds[0, order], groups))]
    if not fitter.space.chain.is_numbered:
        return order
    ranks = np.argsort(order)
    return np.array(min(fitter.space.chain.relabellings(len(order)), key=lambda one: ranks[list(one)].tolist()))


def _relabelled(fitter: Fitter, fit: Fit, order: Ints) -> Fit:
    layout, moved = fitter.layouts.of(fit.structure), fit.parameters.of_states(order)
    return dataclasses.replace(fit, parameters=layout.parameters(layout.vector(moved), moved.initial))


def within_one_turn(fitter: Fitter, fit: Fit) -> Fit:
    """The same fit, with each angle's mean between -pi and pi where the covariates are at their means."""
    emission, (n_states, family) = fit.parameters.emission.copy(), fit.structure[:2]
    form, is_shared = fitter.space.forms[family], fitter.space.shared_intercepts(EMISSION, n_states, family)
    for own, span, scaling in zip(form.families, form.owned[EMISSION], fitter.scalings[family], strict=True):
        if period := own.support.period:
            turns = np.round((scaling.centre + scaling.unit * emission[:, span, 0]) / period)
            emission[:, span, 0] -= period / scaling.unit * (turns[0] if any(is_shared[span]) else turns)
    return dataclasses.replace(fit, parameters=fit.parameters._replace(emission=emission))
