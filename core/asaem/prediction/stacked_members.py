"""An average's members side by side, so that one pass gives one response's laws and densities in all their states."""

from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from asaem.hmm.component import Component
from asaem.hmm.margin import Margin
from asaem.parts import DISPERSION, Part
from asaem.terms.linear import Linear, on_columns


class MemberStack(NamedTuple):
    joint: Component  # its margin has all their states; its chain means nothing
    states: dict[int, slice]  # of each member, by its index in the average


def stacked_members(components: list[Component], *, has_gaps: bool) -> list[MemberStack]:
    """The best member is first in the first. Where covariates have gaps, one's would spoil another's zero slope."""
    groups: dict[object, dict[int, Component]] = {}
    for index, one in enumerate(components):
        first, *others = one.margins
        key = index if has_gaps or others or not one.is_plain else (first.family, first.link, DISPERSION in first.parts)
        groups.setdefault(key, {})[index] = one
    return list(map(_stack_of, groups.values()))


def _stack_of(group: dict[int, Component]) -> MemberStack:
    members = list(group.values())
    edges = accumulate((one.n_states for one in members), initial=0)
    states = {index: slice(*ends) for index, ends in zip(group, pairwise(edges), strict=True)}
    if len(members) == 1:
        return MemberStack(members[0], states)
    return MemberStack(replace(members[0], margins=[_joined([one.margins[0] for one in members])]), states)


def _joined(margins: list[Margin]) -> Margin:
    unbounded = [0.0, np.inf]
    ranges = [np.tile(unbounded, (one.n_states, 1)) if one.width_range is None else one.width_range for one in margins]
    return replace(
        margins[0],
        parts={part: _stacked(margins, part) for part in margins[0].parts},
        shapes=np.concatenate([one.shapes for one in margins]),
        width_range=np.concatenate(ranges) if any(one.width_range is not None for one in margins) else None,
    )


def _stacked(margins: list[Margin], part: Part) -> Linear:
    columns = list(dict.fromkeys(name for one in margins for name in one.columns(part)))
    return Linear(columns, np.concatenate([on_columns(one.parts[part], columns) for one in margins]))
