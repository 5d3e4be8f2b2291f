"""From a standardised fit to a component on the user's scale, and back."""

import numpy as np

from asaem.arrays import Floats
from asaem.data.candidates import read_filled
from asaem.data.training import Design, TrainingSet
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Parameters
from asaem.fitting.space import Structure, members
from asaem.kernels.forward import shape_value
from asaem.model.component import Component, Rows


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
