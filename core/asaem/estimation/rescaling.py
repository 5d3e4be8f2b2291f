"""From a standardised fit to a component on the user's scale, and back."""

import dataclasses
import math

import numpy as np
from scipy import special

from asaem.arrays import Floats, Ints
from asaem.chain.chain import Chain, Decay, Dwell
from asaem.data.candidates import read_filled
from asaem.data.model_rows import ModelRows
from asaem.data.training import Design, TrainingSet
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Parameters, against_first
from asaem.fitting.prior import USUAL_GROUP_SD, USUAL_MEMORY
from asaem.fitting.response_forms import COMMON_SD, CONTRAST_SD, DWELL_SIZE, LAG, Extra
from asaem.fitting.scaling import Scaling
from asaem.fitting.structure import Structure, members
from asaem.hmm.autoregression import Autoregression
from asaem.hmm.component import Component
from asaem.hmm.coupling import Coupling
from asaem.hmm.group_effects import FEW_RESPONSES, GroupEffects
from asaem.hmm.margin import Margin
from asaem.kernels.emissions import shape_value
from asaem.kernels.inner_work import MOST_LOG_SIZE
from asaem.parts import ALL_PARTS, DISPERSION, EMISSION, INITIAL, INTERCEPT, SHAPES, SHARING_PARTS, TRANSITION, Part
from asaem.terms.linear import Linear

# Dispersion terms may take a state's spread this many times beyond all that they gave it in training. That leaves
# room for a crisis after calm years, and none for a misplaced decimal point.
WIDTH_MARGIN = 5.0


def to_component(
    fitter: Fitter, structure: Structure, parameters: Parameters, *, with_groups: bool = True
) -> Component:
    """Its widths have no range yet; see `with_width_range`."""
    margins, coupling = to_responses(fitter, structure, parameters)
    name, (lags, effects) = fitter.space.forms[structure.family].name, to_dynamics(fitter, structure, parameters)
    if effects and with_groups:
        labels, by_block = fitter.inner_inputs.groups[0], fitter.group_effects(structure, parameters).swapaxes(0, 1)
        counts = np.bincount(fitter.inner_inputs.groups[1], fitter.training.observed)
        thin = frozenset(label for label, count in zip(labels, counts, strict=True) if count < FEW_RESPONSES)
        for place, (block, values) in enumerate(zip(effects, by_block, strict=True)):
            groups = dict(zip(labels, (_effect_unit(fitter, structure, block.block) * values).tolist(), strict=True))
            effects[place] = dataclasses.replace(
                block, groups=groups, thin_groups=thin if block.block < len(margins) else frozenset()
            )
    return Component(name, margins, to_chain(fitter, structure, parameters), coupling, lags, effects)


def to_dynamics(
    fitter: Fitter, structure: Structure, parameters: Parameters
) -> tuple[Autoregression, list[GroupEffects]]:
    """The random effects are without their groups. The dwell times are the chain's."""
    form, n_states = fitter.space.forms[structure.family], structure.n_states
    values = {extra: parameters.shapes[:, place, 0] for extra, place in form.extras(n_states).items()}
    lags = Autoregression.from_parameters(np.array([own[0] for (kind, _), own in values.items() if kind == LAG]))
    effects = []
    for block in form.effect_blocks(n_states):
        logs = (values.get((kind, block), [0.0])[0] for kind in (COMMON_SD, CONTRAST_SD))
        spreads = (USUAL_GROUP_SD * _effect_unit(fitter, structure, block) * math.exp(max(log, -100.0)) for log in logs)
        effects.append(GroupEffects.from_spreads(block, n_states, *spreads))
    return lags, effects


def to_dwell(fitter: Fitter, structure: Structure, parameters: Parameters) -> Dwell:
    spec, form, n_states = fitter.training.spec, fitter.space.forms[structure.family], structure.n_states
    place = form.extras(n_states).get(DWELL_SIZE)
    sizes = None if place is None else np.exp(parameters.shapes[:, place, 0].clip(-MOST_LOG_SIZE, MOST_LOG_SIZE))
    return Dwell(spec.min_dwell if n_states > 1 else 1, sizes, spec.n_ages(form.dynamics.dwell, n_states))


def _effect_unit(fitter: Fitter, structure: Structure, block: int) -> float:
    scalings = fitter.scalings[structure.family]
    return scalings[block].unit if block < len(scalings) else 1.0


def to_responses(fitter: Fitter, structure: Structure, parameters: Parameters) -> tuple[list[Margin], Coupling | None]:
    """The states of many sets of parameters may follow one another, and then so do the results'."""
    form = fitter.space.forms[structure.family]
    margins = [_margin(fitter, structure, parameters, place) for place in range(len(form.families))]
    if not form.coupled:
        return margins, None
    angles, dfs = parameters.dispersion[:, form.n_widths :, 0], margins[form.coupled[0]].dfs
    return margins, Coupling.from_parameters(form.coupled, angles, dfs, form.shares_correlations)


def to_chain(fitter: Fitter, structure: Structure, parameters: Parameters) -> Chain:
    training, spec = fitter.training, fitter.training.spec
    chain = Chain(
        transition=_chain_linear(fitter, structure, parameters, TRANSITION),
        initial=special.softmax(parameters.logits(INITIAL)[0, :, 0]) if parameters.opening.size else parameters.initial,
        lag=spec.transition_lag,
        opening=spec.initial if isinstance(spec.initial, str) and structure.n_states > 1 else "estimated",
        first_state=_chain_linear(fitter, structure, parameters, INITIAL) if structure.terms[INITIAL] else None,
        decay=_decay(training, parameters.decay.item()) if parameters.decay.size else None,
        dwell=to_dwell(fitter, structure, parameters),
    )
    if chain.opening != "stationary":
        return chain
    centres = training.design.centres[fitter.space.columns(structure.terms[TRANSITION])[1:], None]
    return chain.settled_at(dict(zip(chain.transition.columns, centres, strict=True)))


def with_width_range(component: Component, training: TrainingSet, structure: Structure) -> Component:
    if not structure.terms[DISPERSION]:
        return component
    rows, margins = training_rows(training, structure.terms[DISPERSION]), list(component.margins)
    for place, margin in enumerate(component.margins):
        if DISPERSION in margin.parts:
            log_widths = margin.free_log_widths(rows.covariates, len(rows.opens))[rows.responses[place].observed]
            room = abs(margin.family.shapes[0].power) * math.log(WIDTH_MARGIN)
            bounds = np.column_stack([log_widths.min(axis=0) - room, log_widths.max(axis=0) + room])
            margins[place] = dataclasses.replace(margin, width_range=np.exp(bounds.clip(-300.0, 300.0)))
    return dataclasses.replace(component, margins=margins)


def training_rows(training: TrainingSet, terms: int, fill_from: TrainingSet | None = None) -> ModelRows:
    """The rows as a component takes them, with the terms of the mask. Gaps take the means of `fill_from`."""
    covariates: dict[str, Floats] = {}
    for index in members(terms):
        if (term := training.candidates[index].term).column_names[0] in covariates:
            continue
        means = (fill_from or training).design.fill_values[training.term_columns[index]].tolist()
        columns, _, _ = read_filled(training.table, term, training.spec.missing_covariates, training.opens, means)
        covariates.update(zip(term.column_names, columns, strict=True))
    return ModelRows(
        training.responses,
        training.opens,
        covariates,
        known=training.known,
        steps=training.steps,
        lead_in=training.lead_in,
        groups=training.groups,
    )


def to_parameters(fitter: Fitter, structure: Structure, component: Component) -> Parameters:
    """The reverse of `to_component`. A column that the component lacks gets zeros."""
    space, form = fitter.space, fitter.space.forms[structure.family]
    heights, masks = space.heights(structure.n_states, structure.family), (*structure.terms, 0, 0)
    by_part = [np.zeros((*heights[part], len(space.columns(masks[part])))) for part in ALL_PARTS]
    for place, (margin, scaling) in enumerate(zip(component.margins, fitter.scalings[structure.family], strict=True)):
        centres, powers, least, most = scaling.shape_maps.T
        unbent = 1 / np.maximum(1 / np.maximum(margin.shapes - least, 1e-3 * least) - 1 / (most - least), 1e-3 / most)
        widths, others = np.split((np.log(unbent) - centres) / powers, [margin.family.width is not None], axis=1)
        by_part[DISPERSION][:, form.owned[DISPERSION][place], 0] = widths
        by_part[SHAPES][:, form.others[place], 0] = others
        for part, linear in margin.parts.items():
            own = _standardised(fitter, linear, space.columns(masks[part]), *_centre_and_unit(scaling, part))
            by_part[part][:, form.owned[part][place]] = own
    if component.coupling:
        by_part[DISPERSION][:, form.n_widths :, 0] = component.coupling.parameters
    extras: dict[Extra, float | Floats] = {
        (LAG, lag): value for lag, value in enumerate(component.autoregression.parameters)
    }
    extras |= {} if component.chain.dwell.sizes is None else {DWELL_SIZE: np.log(component.chain.dwell.sizes)}
    for block in component.effects:
        logs = np.log(
            np.divide(block.spreads, USUAL_GROUP_SD * _effect_unit(fitter, structure, block.block)).clip(0.05)
        )
        extras |= {(COMMON_SD, block.block): logs[0], (CONTRAST_SD, block.block): logs[1]}
    for extra, place in form.extras(structure.n_states).items():
        by_part[SHAPES][:, place, 0] = extras.get(extra, 0.0)
    logits = against_first(np.log(component.chain.initial + 1e-9)[None, :, None])
    by_part[INITIAL][..., :1] = logits[:, : heights[INITIAL][1]]
    for part, (names, logits) in component.chain.parts.items():
        linear = Linear(names, against_first(np.nan_to_num(logits, neginf=0.0)))
        by_part[part] = _standardised(fitter, linear, space.columns(masks[part]), 0.0, 1.0)
    if component.chain.decay:
        by_part[Part.DECAY] += math.log(_decay(fitter.training, 0.0).half_life / component.chain.decay.half_life)
    return Parameters._make([*by_part, component.chain.initial])


def _standardised(fitter: Fitter, linear: Linear, columns: Ints, centre: float, unit: float) -> Floats:
    design, (names, values) = fitter.training.design, linear
    places = {name: place for place, name in enumerate(["", *names])}
    padded = np.concatenate((values, np.zeros((*values.shape[:2], 1))), axis=2)
    raw = padded[..., [places.get(fitter.training.column_names[column], -1) for column in columns]]
    raw[..., 0] += (raw * design.centres[columns]).sum(axis=-1) - centre
    return np.asarray(raw * design.scales[columns] / unit)


def _decay(training: TrainingSet, log_rate: float) -> Decay:
    memory = USUAL_MEMORY * training.usual_step * math.exp(-min(max(log_rate, -100.0), 100.0))
    return Decay(math.log(2) * memory, training.usual_step)


def _centre_and_unit(scaling: Scaling, part: Part) -> tuple[float, float]:
    return (scaling.centre, scaling.unit) if part == EMISSION else (scaling.shape_maps[0, 0], scaling.shape_maps[0, 1])


def _margin(fitter: Fitter, structure: Structure, parameters: Parameters, place: int) -> Margin:
    space, form, scaling = fitter.space, fitter.space.forms[structure.family], fitter.scalings[structure.family][place]
    family, parts = form.families[place], {}
    for part in SHARING_PARTS:
        terms, span = structure.terms[part] & space.of_response[place], form.owned[part][place]
        if part == EMISSION or terms:
            columns, (centre, unit) = space.columns(terms), _centre_and_unit(scaling, part)
            own = parameters[part][:, span, space.columns(structure.terms[part]).searchsorted(columns)]
            values = unit * _unstandardised(own, fitter.training.design, columns)
            values[..., 0] += centre
            if any(space.shared_intercepts(part, structure.n_states, structure.family)[span]):
                # Equal already, but for rounding.
                values[..., 0] = values[:: structure.n_states, :, 0].repeat(structure.n_states, axis=0)
            parts[part] = Linear(_names(fitter, terms), values)
    widths = parameters.dispersion[:, form.owned[DISPERSION][place], 0]
    shapes = np.concatenate((widths, parameters.shapes[:, form.others[place], 0]), axis=1)
    maps = scaling.shape_maps.tolist()
    shapes[:] = [list(map(shape_value, maps, row)) for row in shapes.tolist()]
    link = space.singles[place].link or family.links[0]
    return Margin(family, link, parts, shapes, _shared_names(fitter, structure, place))


def _chain_linear(fitter: Fitter, structure: Structure, parameters: Parameters, part: Part) -> Linear:
    space, terms = fitter.space, structure.terms[part]
    values = _unstandardised(parameters.logits(part), fitter.training.design, space.columns(terms))
    if part == TRANSITION:
        values[~space.chain.allowed(structure.n_states), 0] = -np.inf
    return Linear(_names(fitter, terms), values)


def _names(fitter: Fitter, terms: int) -> list[str]:
    return [fitter.training.column_names[column] for column in fitter.space.columns(terms)[1:]]


def _shared_names(fitter: Fitter, structure: Structure, place: int) -> dict[Part, list[str]]:
    space, form = fitter.space, fitter.space.forms[structure.family]
    names = {part: _names(fitter, space.shared(part, structure) & space.of_response[place]) for part in SHARING_PARTS}
    spans = {part: form.owned[part][place] for part in SHARING_PARTS} | {SHAPES: form.others[place]}
    intercepts, widths, others = (
        space.shared_intercepts(part, structure.n_states, structure.family)[span] for part, span in spans.items()
    )
    shapes = [shape.label for shape, flag in zip(form.families[place].shapes, widths + others, strict=True) if flag]
    names[EMISSION] = [INTERCEPT] * any(intercepts) + names[EMISSION] + shapes
    return {part: own for part, own in names.items() if own}


def _unstandardised(coefficients: Floats, design: Design, columns: Ints) -> Floats:
    raw = coefficients / design.scales[columns]
    raw[..., 0] -= (raw * design.centres[columns]).sum(axis=-1)
    return np.ascontiguousarray(raw)
