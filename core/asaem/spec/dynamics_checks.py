"""What autoregression, dwell times and random effects do not go with. Each check raises `InputError`."""

from typing import TYPE_CHECKING

from asaem.errors import InputError
from asaem.spec.dynamics import MOST_EFFECTS, MOST_HISTORIES, MOST_INNER_STATES
from asaem.spec.moves import allowed_moves, reachable

if TYPE_CHECKING:
    from asaem.spec.model import Spec


def check_dynamics(spec: "Spec") -> None:
    if spec.transition.decay:
        message = "it follows uneven steps, and does not go with autoregression, dwell times or random effects."
        raise InputError(message, field="transition.decay")
    if spec.orders[-1]:
        _check_autoregression(spec)
    if spec.min_dwell > 1 or spec.dynamics[-1].dwell != "geometric":
        _check_dwell(spec)
    if spec.random_effects:
        _check_random_effects(spec)


def _check_autoregression(spec: "Spec") -> None:
    family, most = spec.families[0], spec.state_counts[-1]
    if spec.responses:
        reason = "it is for one response. With several, offer their lags as candidates."
    elif not family.support.is_real_line:
        reason = f"its errors add to the mean, which {family.name!r} does not allow."
        reason += " Model the log of the response with 'gaussian', or offer its lags as candidates."
    elif spec.link not in (None, "identity"):
        reason = "its errors add to the mean, so it needs the link 'identity'."
    elif spec.resolution:
        reason = "it needs the earlier errors exactly, so it does not go with a `resolution`."
    elif (count := spec.dynamics[-1].n_histories(most)) > MOST_HISTORIES:
        reason = f"{most} states with the order {spec.orders[-1]} have {count:,} histories, and at most"
        reason += f" {MOST_HISTORIES:,} are followed. Ask for fewer states, or a lower order."
    else:
        return
    raise InputError(reason, field="autoregression")


def _check_dwell(spec: "Spec") -> None:
    widest, most = spec.dynamics[-1], spec.state_counts[-1]
    field = "min_dwell" if widest.dwell == "geometric" else "dwell"
    counts = (count for count in spec.state_counts if count >= spec.least_states)
    if not all(reachable(allowed_moves(spec.transition.forbid, count)).all() for count in counts):
        reason = "a sequence begins in the middle of a stay, so every state must recur, and `forbid` prevents that."
        raise InputError(reason, field=field)
    if (count := widest.n_histories(most) * spec.n_ages(widest.dwell, most)) > MOST_INNER_STATES:
        remedy = "Lower the states, the autoregression or `dwell_horizon`."
        raise InputError(f"it needs {count:,} inner states, of at most {MOST_INNER_STATES:,}. {remedy}", field=field)


def _check_random_effects(spec: "Spec") -> None:
    parts, field = spec.dynamics[-1].random_effects, "random_effects.parts"
    if spec.sequence is None:
        raise InputError("name the column of the groups here, or in spec.sequence.", field="random_effects.group")
    if spec.group_column in spec.response_names:
        raise InputError(f"{spec.group_column!r} is a response.", field="random_effects.group")
    if "emission" in parts and not all(family.support.takes_offset for family in spec.family_choices[0]):
        raise InputError('a categorical response has no one mean to shift. Give ["transition"].', field=field)
    if "emission" in parts and spec.covariances != ["diagonal"]:
        raise InputError('the means of responses under a covariance take none. Give ["transition"].', field=field)
    if "transition" in parts and spec.transition.forbid == "all":
        raise InputError('`forbid` leaves no move for them to act on. Give ["emission"].', field=field)
    n_blocks = len(spec.response_names) * ("emission" in parts) + ("transition" in parts)
    if (count := n_blocks * spec.state_counts[-1]) > MOST_EFFECTS:
        reason = f"a group would have {count} effects, of at most {MOST_EFFECTS}. Ask for fewer states or parts."
        raise InputError(reason, field=field)
