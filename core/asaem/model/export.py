"""From a standardised fit to a component on the user's scale, with its states in canonical order."""

import dataclasses
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.data.candidates import read_filled
from asaem.data.training import Design, TrainingSet
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.space import Structure, members
from asaem.kernels.forward import shape_value
from asaem.model.component import Component, Filtering, Rows

# Means closer than this many of the wider state's sds hardly differ.
_SAME_MEAN = 0.25


def to_component(fitter: Fitter, structure: Structure, parameters: Parameters) -> Component:
    training, scaling = fitter.training, fitter.scalings[structure.family]
    family = fitter.space.families[structure.family]
    emission_columns, transition_columns = map(fitter.space.columns, (structure.emission, structure.transition))
    emission = scaling.unit * _unstandardised(parameters.emission, training.design, emission_columns)
    emission[..., 0] += scaling.centre
    shapes = [[shape_value(*pair) for pair in zip(scaling.shape_maps, row, strict=True)] for row in parameters.shapes]
    return Component(
        family=family,
        link=training.spec.link or family.links[0],
        transition_lag=training.spec.transition_lag,
        emission_columns=[training.column_names[column] for column in emission_columns[1:]],
        transition_columns=[training.column_names[column] for column in transition_columns[1:]],
        emission=emission,
        shapes=np.array(shapes, dtype=float).reshape(parameters.shapes.shape),
        logits=_unstandardised(parameters.logits(), training.design, transition_columns),
        initial=parameters.initial,
    )


def training_rows(training: TrainingSet, terms: int, fill_from: TrainingSet | None = None) -> Rows:
    """The rows as a component takes them, with the terms of the mask. Gaps take the means of `fill_from`."""
    covariates: dict[str, Floats] = {}
    for index in members(terms):
        term = training.candidates[index].term
        means = (fill_from or training).design.fill_values[training.term_columns[index]].tolist()
        columns, _, _ = read_filled(training.table, term, training.spec.missing_covariates, training.opens, means)
        covariates.update(zip(term.column_names, columns, strict=True))
    return Rows(training.responses, training.opens, covariates)


class StateProfile(NamedTuple):
    filtering: Filtering
    smoothed: Floats
    means: Floats  # of each state's fitted response over its own rows, for one trial
    sds: Floats


@np.errstate(all="ignore")
def profile_states(fitter: Fitter, fit: Fit) -> StateProfile:
    component = to_component(fitter, fit.structure, fit.parameters)
    rows = training_rows(fitter.training, fit.structure.emission | fit.structure.transition)
    filtering, observed = component.filter(rows), rows.responses.observed
    smoothed = component.smooth(filtering, rows.opens)
    shares = smoothed[observed] / smoothed[observed].sum(axis=0)
    law = filtering.law._replace(location=filtering.law.location[observed], trials=np.ones(1))
    means = np.nansum(shares * component.family.mean(law), axis=0)
    sds = np.sqrt(np.nansum(shares * component.family.variance(law), axis=0))
    return StateProfile(filtering, smoothed, np.nan_to_num(means), np.nan_to_num(sds))


def in_canonical_order(fitter: Fitter, fit: Fit) -> Fit:
    """By the mean fitted response; by dispersion among means that hardly differ."""
    if fit.structure.n_states == 1:
        return fit
    _, _, means, sds = profile_states(fitter, fit)
    order = np.argsort(means, kind="stable")
    if fitter.space.families[fit.structure.family].is_continuous:
        apart = np.diff(means[order]) > _SAME_MEAN * np.maximum(sds[order][1:], sds[order][:-1])
        order = order[np.lexsort((sds[order], np.append(0, np.cumsum(apart))))]
    return dataclasses.replace(fit, parameters=fit.parameters.of_states(order))


def to_parameters(fitter: Fitter, structure: Structure, component: Component) -> Parameters:
    """The reverse of `to_component`. A column that the component lacks gets zeros."""
    training, scaling = fitter.training, fitter.scalings[structure.family]

    def standardised(values: Floats, names: list[str], mask: int) -> Floats:
        columns, places = fitter.space.columns(mask), {name: place for place, name in enumerate(["", *names])}
        padded = np.concatenate((values, np.zeros((*values.shape[:2], 1))), axis=2)
        raw = padded[..., [places.get(training.column_names[column], -1) for column in columns]]
        raw[..., 0] += (raw * training.design.centres[columns]).sum(axis=-1)
        return np.asarray(raw * training.design.scales[columns])

    emission = standardised(component.emission, component.emission_columns, structure.emission)
    emission[..., 0] -= scaling.centre
    centres, powers, least, most = scaling.shape_maps.T
    unbent = 1 / np.maximum(1 / np.maximum(component.shapes - least, 1e-3 * least) - 1 / (most - least), 1e-3 / most)
    transition = standardised(component.logits[:, 1:], component.transition_columns, structure.transition)
    return Parameters(emission / scaling.unit, (np.log(unbent) - centres) / powers, transition, component.initial)


def _unstandardised(coefficients: Floats, design: Design, columns: np.ndarray) -> Floats:
    raw = coefficients / design.scales[columns]
    raw[..., 0] -= (raw * design.centres[columns]).sum(axis=-1)
    return np.ascontiguousarray(raw)
