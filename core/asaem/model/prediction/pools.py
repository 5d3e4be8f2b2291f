"""An average's members side by side, so that one pass gives the laws and densities of all their states."""

from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from asaem.model.component import Component, Linear
from asaem.parts import DISPERSION, EMISSION, Part


class Pool(NamedTuple):
    joint: Component  # has all their states, and no chain
    states: dict[int, slice]  # of each member, by its index in the average


def pools_of(components: list[Component], *, has_gaps: bool) -> list[Pool]:
    """The best member is first in the first. Where covariates have gaps, one's would spoil another's zero slope."""
    groups: dict[object, dict[int, Component]] = {}
    for index, one in enumerate(components):
        groups.setdefault(index if has_gaps else (one.family, one.link, DISPERSION in one.parts), {})[index] = one
    return list(map(_pooled, groups.values()))


def _pooled(group: dict[int, Component]) -> Pool:
    members = list(group.values())
    edges = accumulate((one.n_states for one in members), initial=0)
    states = {index: slice(*ends) for index, ends in zip(group, pairwise(edges), strict=True)}
    if len(members) == 1:
        return Pool(members[0], states)
    ranges = [
        np.tile([0.0, np.inf], (one.n_states, 1)) if one.width_range is None else one.width_range for one in members
    ]
    joint = replace(
        members[0],
        parts={part: _stacked(members, part) for part in (EMISSION, DISPERSION) if part in members[0].parts},
        shapes=np.concatenate([one.shapes for one in members]),
        initial=np.concatenate([one.weight * one.initial for one in members]),
        width_range=np.concatenate(ranges) if any(one.width_range is not None for one in members) else None,
    )
    return Pool(joint, states)


def _stacked(members: list[Component], part: Part) -> Linear:
    columns = list(dict.fromkeys(name for one in members for name in one.columns(part)))
    places, blocks = {name: place for place, name in enumerate(columns, start=1)}, []
    for own_columns, coefficients in (one.parts[part] for one in members):
        blocks.append(np.zeros((*coefficients.shape[:2], 1 + len(columns))))
        blocks[-1][:, :, [0, *map(places.__getitem__, own_columns)]] = coefficients
    return Linear(columns, np.concatenate(blocks))
