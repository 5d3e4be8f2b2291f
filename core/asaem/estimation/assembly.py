"""Writes the document for a fit, or for a weighted few."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from asaem.data.timeline import Times
from asaem.document.parameters import to_parameter_set
from asaem.document.schema import AveragedModel, Convergence, ModelDocument, Moments, StateSummary, least_format
from asaem.estimation.dynamics_notes import dynamics_notes
from asaem.estimation.rescaling import to_component, with_width_range
from asaem.estimation.standard_errors import estimates, transition_covariance
from asaem.estimation.state_order import StateProfile, numbered_like, profile_states, within_one_turn
from asaem.fitting.fitter import Fitter
from asaem.fitting.information import observed_information
from asaem.fitting.parameters import Fit
from asaem.fitting.structure import members
from asaem.hmm.component import Component
from asaem.hmm.margin import Margin
from asaem.parts import SHARING_PARTS, TRANSITION
from asaem.prediction.cursor import CURSOR_LIMIT, encode_cursor
from asaem.prediction.filtering import filter_rows
from asaem.prediction.resuming import advance, ends_of
from asaem.prediction.row_reader import RowReader
from asaem.spec import Spec
from asaem.spec.dynamics import RandomEffects
from asaem.terms import feature_steps

_MOST_FOR_CENTRAL_DIFFERENCES = 2_000_000  # parameters times values. One-sided ones still give four digits


@np.errstate(all="ignore")
def build_document(
    fitter: Fitter,
    fits: Sequence[Fit],
    weights: Sequence[float],
    criteria: dict[str, float],
    notes: list[str],
    profile: StateProfile | None = None,
) -> ModelDocument:
    """The first fit is the best; its states keep their order, and the others' follow it."""
    training, best = fitter.training, fits[0]
    profile = profile or profile_states(fitter, best)
    fits = [best, *(numbered_like(fitter, fit, best, profile) for fit in fits[1:])]
    best, *_ = fits = [within_one_turn(fitter, fit) for fit in fits]
    fitted = (to_component(fitter, fit.structure, fit.parameters) for fit in fits)
    components = [with_width_range(one, training, fit.structure) for one, fit in zip(fitted, fits, strict=True)]
    sets = [to_parameter_set(component, training.spec) for component in components]
    used = sorted({term for fit in fits for term in members(fit.structure.used)})
    terms = list({training.candidates[index].term.name: training.candidates[index].term for index in used}.values())
    described: dict[str, dict[str, Any]] = {"levels": {}}
    for term in terms:
        for field, value in term.described(training.table).items():
            described.setdefault(field, {})[term.name] = value
    levels = zip(training.spec.response_names, training.levels, strict=True)
    described["levels"] |= {name: own for name, own in levels if own}
    columns = [column for index in used for column in training.term_columns[index]]
    moves, path = profile.states.average_moves()[profile.order][:, profile.order], profile.states.most_likely_path()
    leaving = (moves * ~np.eye(len(moves), dtype=bool)).sum(axis=1).tolist()
    spec = _own_spec(training.spec, components, [term.name for term in terms])
    cost = components[0].n_parameters * training.table.n_rows * len(training.responses)
    information = observed_information(fitter, best, central=cost <= _MOST_FOR_CENTRAL_DIFFERENCES)
    average = [
        AveragedModel(weight=weight, family=component.family, covariance=component.covariance, parameters=parameters)
        for weight, component, parameters in zip(weights, components, sets, strict=True)
        if len(fits) > 1
    ]
    document = ModelDocument(
        format_version=least_format(spec, sets[0], average),
        spec=spec,
        parameters=sets[0],
        log_likelihood=profile.log_likelihood,
        effective_parameters=fitter.space.n_parameters(best.structure) - best.spared if best.spared else None,
        n_observations=training.n_observations,
        criteria={name: value for name, value in criteria.items() if math.isfinite(value)},
        times=training.times if training.times != Times() or spec.transition.decay else None,
        covariate_means={training.column_names[column]: training.design.fill_values[column] for column in columns},
        average=average,
        states=[_summary(spec, profile, state, chance) for state, chance in enumerate(leaving)],
        average_transition=moves.tolist(),
        modal_state=int(np.bincount(path, minlength=len(moves))[profile.order].argmax()),
        estimates=estimates(fitter, best, information),
        transition_covariance=transition_covariance(fitter, best, information),
        convergence=Convergence(stop=best.stop, iterations=best.iterations),
        notes=[*notes, *dynamics_notes(components[0], spec, leaving)],
        curves=described.pop("curves", {}),
    ).model_copy(update=described)
    cursor = None if training.is_sample else _training_cursor(fitter, document)
    notes = document.notes
    if cursor is None and not training.is_sample:
        notes = [*notes, f"The model does not keep where its sequences ended: {CURSOR_LIMIT}."]
    return document.model_copy(update={"training_cursor": cursor, "notes": notes})


def _summary(spec: Spec, profile: StateProfile, state: int, leaving: float) -> StateSummary:
    by_response = zip(profile.means[:, state], profile.sds[:, state], strict=True)
    moments = [Moments(mean=mean, sd=sd) for mean, sd in by_response]
    return StateSummary(
        occupancy=profile.states.smoothed[:, profile.order[state]].mean(),
        mean_duration=1 / leaving if leaving > 1e-12 else None,
        mean=moments[0].mean,
        sd=moments[0].sd,
        responses=dict(zip(spec.response_names, moments, strict=True)) if spec.responses else {},
    )


def _own_spec(spec: Spec, components: list[Component], terms: list[str]) -> Spec:
    """The spec without what only the search needed."""
    steps = feature_steps.needed_steps(spec.features, [*spec.response_names, *spec.own_row_columns, *terms])
    by_response = zip(spec.singles, zip(*(one.margins for one in components), strict=True), strict=True)
    own = spec.with_singles([_own_single(single, margins) for single, margins in by_response])
    has_chain = any(component.n_states > 1 for component in components)
    searched = ("candidates", "screen", "nonlinear", "transition", "initial")
    own = _without(own, *searched, *([] if has_chain else ["known_state", "min_dwell"]))
    parts, best = sorted({part for one in components for part in one.dynamics.random_effects}), components[0].dynamics
    effects = RandomEffects(group=spec.group_column, parts=parts) if parts else None
    own = own.model_copy(update={"autoregression": best.autoregression, "dwell": best.dwell, "random_effects": effects})
    if all(one.chain.dwell.sizes is None for one in components):
        own = _without(own, "dwell_horizon")
    if has_chain:
        own = own.with_part(TRANSITION, forbid=spec.transition.forbid, decay=spec.transition.decay)
    initial = spec.initial if has_chain and isinstance(spec.initial, str) else "estimated"
    return own.model_copy(update={"covariance": components[0].covariance, "features": steps, "initial": initial})


def _own_single(spec: Spec, margins: Sequence[Margin]) -> Spec:
    own = _without(spec, *(part.label for part in SHARING_PARTS))
    for part in SHARING_PARTS:  # a refit needs the priors
        columns = [name for one in margins for name in one.columns(part)]
        shapes = (shape.label for shape in margins[0].family.shapes)
        used = {*shapes, *columns, *(name.partition("=")[0] for name in columns)}
        own = own.with_part(part, priors={name: prior for name, prior in spec.priors_in(part).items() if name in used})
    return own.model_copy(update={"family": margins[0].family.name})


def _without(spec: Spec, *fields: str) -> Spec:
    return spec.model_copy(update={name: Spec.model_fields[name].default for name in fields})


def _training_cursor(fitter: Fitter, document: ModelDocument) -> str | None:
    reader = RowReader(document)
    reader.memory.is_limited = False  # the fit has already computed these features
    reading = reader.read(fitter.training.raw)
    ends = [ends_of(filter_rows(reader, reading, index)) for index in range(len(reader.components))]
    rising = reading.keys is not None and bool((np.diff(reading.keys)[~reading.rows.opens[1:]] > 0).all())
    return encode_cursor(advance(reader, reading, ends, None, rising))
