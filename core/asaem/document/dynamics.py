"""Between a document and a component's autoregression, dwell times and random effects."""

import dataclasses

import numpy as np

from asaem.chain.chain import Dwell
from asaem.document.schema import GroupSpread, ParameterSet
from asaem.errors import field_error
from asaem.hmm.autoregression import Autoregression
from asaem.hmm.component import Component
from asaem.hmm.group_effects import GroupEffects
from asaem.spec import Spec
from asaem.spec.dynamics import DwellKind
from asaem.validation import listed


def written_dynamics(component: Component, spec: Spec) -> dict[str, object]:
    """The fields of `ParameterSet`."""
    sizes, spreads = component.chain.dwell.sizes, []
    for block in component.effects:
        part = component.part_of(block)
        response = spec.response_names[block.block] if spec.responses and part == "emission" else None
        fields = {"sd": block.sd, "correlation": block.correlation, "thin_groups": sorted(block.thin_groups)}
        spreads.append(GroupSpread(part=part, response=response, groups=block.groups, **fields))
    lags = component.autoregression.coefficients.tolist()
    return {"autoregression": lags, "dwell_sizes": [] if sizes is None else sizes.tolist(), "random_effects": spreads}


def dynamics_of(parameters: ParameterSet) -> dict[str, object]:
    """The fields of a spec that these parameters settle."""
    return {"autoregression": len(parameters.autoregression), "dwell": _dwell_of(parameters)}


def _dwell_of(parameters: ParameterSet) -> DwellKind:
    return "negative_binomial" if parameters.dwell_sizes else "geometric"


def with_dynamics(component: Component, spec: Spec, parameters: ParameterSet, field: str) -> Component:
    n_states, lags = component.n_states, Autoregression(np.array(parameters.autoregression, dtype=float))
    if spec.orders != [lags.order]:
        raise field_error(
            f"{field}.autoregression", "it needs as many coefficients as the one order in spec.autoregression."
        )
    if not np.isfinite(lags.parameters).all():
        raise field_error(
            f"{field}.autoregression", "the errors must be stationary. Model differences for a unit root."
        )
    counts = {0 if one.dwell == "geometric" else n_states for one in spec.dynamics}
    if n_states > 1 and counts != {len(parameters.dwell_sizes)}:
        raise field_error(
            f"{field}.dwell_sizes", "give one for each state if spec.dwell is 'negative_binomial', and only then."
        )
    sizes = np.array(parameters.dwell_sizes) if parameters.dwell_sizes and n_states > 1 else None
    dwell = Dwell(spec.min_dwell if n_states > 1 else 1, sizes, spec.n_ages(_dwell_of(parameters), n_states))
    effects = [
        _read_effects(spec, n_states, one, f"{field}.random_effects[{index}]")
        for index, one in enumerate(parameters.random_effects)
    ]
    if len({one.block for one in effects}) < len(effects) or any(
        one.groups.keys() != effects[0].groups.keys() for one in effects
    ):
        raise field_error(f"{field}.random_effects", "each part may come once, and all must have the same groups.")
    chain = dataclasses.replace(component.chain, dwell=dwell)
    return dataclasses.replace(
        component, chain=chain, autoregression=lags, effects=sorted(effects, key=lambda one: one.block)
    )


def _read_effects(spec: Spec, n_states: int, given: GroupSpread, field: str) -> GroupEffects:
    names = spec.response_names
    if given.part not in spec.dynamics[-1].with_states(n_states).random_effects:
        raise field_error(
            f"{field}.part", "it must be among spec.random_effects.parts, and one state has no transition."
        )
    if given.part == "emission" and spec.responses and given.response not in names:
        raise field_error(f"{field}.response", f"give one of {listed(names)}.")
    if 1 + (n_states - 1) * given.correlation < -1e-9:
        raise field_error(f"{field}.correlation", f"among {n_states} states it is at least {-1 / (n_states - 1):g}.")
    if wrong := [label for label, own in given.groups.items() if len(own) != n_states]:
        raise field_error(f"{field}.groups", f"{wrong[0][:60]!r} needs an effect for each of the {n_states} states.")
    block = len(names) if given.part == "transition" else names.index(given.response or "") if spec.responses else 0
    return GroupEffects(block, n_states, given.sd, given.correlation, given.groups, frozenset(given.thin_groups))
