"""From a standardised fit to a component on the user's scale, and back."""

import dataclasses
import math

import numpy as np
from scipy import special

from asaem.arrays import Floats, Ints
from asaem.data.candidates import read_filled
from asaem.data.training import Design, TrainingSet
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Parameters, against_first
from asaem.fitting.prior import USUAL_MEMORY
from asaem.fitting.structure import Structure, members
from asaem.kernels.responses import shape_value
from asaem.model.component import Component, Decay, Linear, Rows
from asaem.parts import (
    CHAIN_PARTS,
    DECAY,
    DISPERSION,
    EMISSION,
    INITIAL,
    INTERCEPT,
    MAIN_PARTS,
    PARTS,
    SHAPES,
    TRANSITION,
    Part,
)

# Dispersion terms may take a state's spread this many times beyond all that they gave it in training. That leaves
# room for a crisis after calm years, and none for a misplaced decimal point.
WIDTH_MARGIN = 5.0


def to_component(fitter: Fitter, structure: Structure, parameters: Parameters) -> Component:
    """Its widths have no range yet; see `with_width_range`."""
    spec, family = fitter.training.spec, fitter.space.families[structure.family]
    parts = {
        part: _linear(fitter, structure, parameters, part)
        for part in PARTS
        if part in MAIN_PARTS or structure.terms[part]
    }
    shape_parameters = np.concatenate((parameters.dispersion[:, :, 0], parameters.shapes[:, :, 0]), axis=1)
    maps = fitter.scalings[structure.family].shape_maps
    shapes = [[shape_value(*pair) for pair in zip(maps, row, strict=True)] for row in shape_parameters]
    component = Component(
        family=family,
        link=spec.link or family.links[0],
        transition_lag=spec.transition_lag,
        parts=parts,
        shapes=np.array(shapes, dtype=float).reshape(shape_parameters.shape),
        initial=special.softmax(parameters.logits(INITIAL)[0, :, 0]) if parameters.opening.size else parameters.initial,
        opening=spec.initial if isinstance(spec.initial, str) and structure.n_states > 1 else "estimated",
        shared=_shared_names(fitter, structure),
        decay=_decay(fitter.training, parameters.decay.item()) if parameters.decay.size else None,
    )
    if component.opening != "stationary":
        return component
    at_means = np.where(component.allowed, parameters.logits()[:, :, 0], -np.inf)
    return dataclasses.replace(component, initial=component.long_run(special.softmax(at_means, axis=1)[None])[0])


def with_width_range(component: Component, training: TrainingSet, structure: Structure) -> Component:
    if DISPERSION not in component.parts:
        return component
    rows, width = training_rows(training, structure.terms[DISPERSION]), component.family.shapes[0]
    log_widths = component.free_log_widths(rows.covariates, len(rows.opens))[rows.responses.observed]
    margin = abs(width.power) * math.log(WIDTH_MARGIN)
    bounds = np.column_stack([log_widths.min(axis=0) - margin, log_widths.max(axis=0) + margin])
    return dataclasses.replace(component, width_range=np.exp(bounds.clip(-300.0, 300.0)))


def training_rows(training: TrainingSet, terms: int, fill_from: TrainingSet | None = None) -> Rows:
    """The rows as a component takes them, with the terms of the mask. Gaps take the means of `fill_from`."""
    covariates: dict[str, Floats] = {}
    for index in members(terms):
        term = training.candidates[index].term
        means = (fill_from or training).design.fill_values[training.term_columns[index]].tolist()
        columns, _, _ = read_filled(training.table, term, training.spec.missing_covariates, training.opens, means)
        covariates.update(zip(term.column_names, columns, strict=True))
    return Rows(training.responses, training.opens, covariates, known=training.known, steps=training.steps)


def to_parameters(fitter: Fitter, structure: Structure, component: Component) -> Parameters:
    """The reverse of `to_component`. A column that the component lacks gets zeros."""
    design, space = fitter.training.design, fitter.space
    heights = space.heights(structure.n_states, structure.family)
    centres, powers, least, most = fitter.scalings[structure.family].shape_maps.T
    unbent = 1 / np.maximum(1 / np.maximum(component.shapes - least, 1e-3 * least) - 1 / (most - least), 1e-3 / most)
    widths, shapes = np.split(((np.log(unbent) - centres) / powers)[:, :, None], [heights[DISPERSION][1]], axis=1)
    opening = against_first(np.log(component.initial + 1e-9)[None, :, None])[:, : heights[INITIAL][1]]
    by_part = {DISPERSION: widths, INITIAL: opening}
    for part, (names, values) in component.parts.items():
        if part in CHAIN_PARTS:
            values = against_first(np.nan_to_num(values, neginf=0.0))
        columns, (centre, unit) = space.columns(structure.terms[part]), _centre_and_unit(fitter, structure, part)
        places = {name: place for place, name in enumerate(["", *names])}
        padded = np.concatenate((values, np.zeros((*values.shape[:2], 1))), axis=2)
        raw = padded[..., [places.get(fitter.training.column_names[column], -1) for column in columns]]
        raw[..., 0] += (raw * design.centres[columns]).sum(axis=-1) - centre
        by_part[part] = raw * design.scales[columns] / unit
    decay = np.zeros((*heights[DECAY], 1))
    if component.decay:
        decay += math.log(_decay(fitter.training, 0.0).half_life / component.decay.half_life)
    return Parameters._make([*(by_part[part] for part in PARTS), shapes, decay, component.initial])


def _decay(training: TrainingSet, log_rate: float) -> Decay:
    memory = USUAL_MEMORY * training.usual_step * math.exp(-min(max(log_rate, -100.0), 100.0))
    return Decay(math.log(2) * memory, training.usual_step)


def _centre_and_unit(fitter: Fitter, structure: Structure, part: Part) -> tuple[float, float]:
    scaling = fitter.scalings[structure.family]
    if part == DISPERSION:
        return scaling.shape_maps[0, 0], scaling.shape_maps[0, 1]
    return (scaling.centre, scaling.unit) if part == EMISSION else (0.0, 1.0)


def _linear(fitter: Fitter, structure: Structure, parameters: Parameters, part: Part) -> Linear:
    space, (centre, unit) = fitter.space, _centre_and_unit(fitter, structure, part)
    columns = space.columns(structure.terms[part])
    standardised = parameters.logits(part) if part in CHAIN_PARTS else parameters[part]
    values = unit * _unstandardised(standardised, fitter.training.design, columns)
    values[..., 0] += centre
    if any(space.shared_intercepts(part, structure.n_states, structure.family)):
        values[..., 0] = values[0, :, 0]  # equal already, but for rounding
    if part == TRANSITION:
        values[~space.chain.allowed(structure.n_states), 0] = -np.inf
    return Linear([fitter.training.column_names[column] for column in columns[1:]], values)


def _shared_names(fitter: Fitter, structure: Structure) -> dict[Part, list[str]]:
    space, (n_states, family, _, _) = fitter.space, structure
    names = {
        part: [fitter.training.column_names[column] for column in space.columns(space.shared(part, structure))[1:]]
        for part in PARTS
    }
    flags = [flag for part in (DISPERSION, SHAPES) for flag in space.shared_intercepts(part, n_states, family)]
    shapes = [shape.label for shape, flag in zip(space.families[family].shapes, flags, strict=True) if flag]
    names[EMISSION] = [INTERCEPT] * any(space.shared_intercepts(EMISSION, n_states, family)) + names[EMISSION] + shapes
    return {part: own for part, own in names.items() if own}


def _unstandardised(coefficients: Floats, design: Design, columns: Ints) -> Floats:
    raw = coefficients / design.scales[columns]
    raw[..., 0] -= (raw * design.centres[columns]).sum(axis=-1)
    return np.ascontiguousarray(raw)
