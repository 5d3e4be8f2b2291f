"""What several responses must not be: copies of one another, or too seldom together for a covariance."""

from itertools import combinations

import numpy as np

from asaem.data.candidates import same_up_to_units
from asaem.data.responses import Responses
from asaem.errors import field_error
from asaem.spec import Spec
from asaem.spec.responses import coupled_among
from asaem.validation import listed

_LEAST_TOGETHER = 5
_LEAST_TO_TELL = 20  # on fewer rows, two discrete responses may agree by chance
_MOST_ROWS = 5000  # at a first look
_LEAST_UNEXPLAINED = 1e-4  # of a response's sd


def require_distinct(spec: Spec, responses: list[Responses]) -> None:
    names, kinds = spec.response_names, spec.covariances
    coupled = {place for one in spec.family_choices for kind in kinds for place in coupled_among(one, kind)}
    for earlier, later in combinations(range(len(names)), 2):
        rows = np.flatnonzero(responses[earlier].observed & responses[later].observed)
        if {earlier, later} <= coupled and len(rows) < _LEAST_TOGETHER:
            complaint = (
                f"there are too few rows for it. {names[earlier]!r} and {names[later]!r} both have a "
                f"value on {len(rows)}, and it needs {_LEAST_TOGETHER}. Use 'diagonal', or give more rows."
            )
            raise field_error("spec.covariance", complaint, names[later])
        looks = (rows[:: len(rows) // _MOST_ROWS + 1], rows)
        agreeing = (_agree(responses[earlier].pick(at), responses[later].pick(at)) for at in looks)
        if len(rows) >= _LEAST_TO_TELL and all(agreeing):
            complaint = f"{names[later]!r} is a copy of {names[earlier]!r}, but for its unit. Remove one."
            raise field_error("spec.responses", complaint, names[later])
    if len(coupled) > 1:
        _require_full_rank([names[place] for place in sorted(coupled)], [responses[place] for place in sorted(coupled)])


def _agree(one: Responses, other: Responses) -> bool:
    return np.array_equal(one.trials, other.trials) and same_up_to_units([one.values], [other.values])


def _require_full_rank(names: list[str], responses: list[Responses]) -> None:
    complete = np.logical_and.reduce([one.observed for one in responses])
    if complete.sum() < len(names) + _LEAST_TOGETHER:
        return
    values = np.column_stack([one.values[complete] for one in responses])
    values -= values.mean(axis=0)
    lengths = np.linalg.norm(values, axis=0)
    if not lengths.all():
        return
    triangle = np.asarray(np.linalg.qr(values / lengths, mode="r"))
    if (is_explained := np.abs(triangle.diagonal()) < _LEAST_UNEXPLAINED).any():
        place = int(is_explained.argmax())
        multiples = np.linalg.solve(triangle[:place, :place], triangle[:place, place])
        makers = [name for name, multiple in zip(names, multiples, strict=False) if abs(multiple) > 1e-3]
        complaint = f"{names[place]!r} is a weighted sum of {listed(makers)}, so their covariance would be singular."
        raise field_error("spec.responses", f"{complaint} Remove one.", names[place])
