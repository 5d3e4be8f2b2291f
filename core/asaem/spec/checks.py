"""What a spec's fields must have in common. Each check raises `InputError`."""

from typing import TYPE_CHECKING

from asaem.errors import InputError
from asaem.parts import INTERCEPT, SHARING_PARTS
from asaem.spec.dynamics_checks import check_dynamics
from asaem.spec.moves import allowed_moves, reachable
from asaem.spec.parts import CONSTANTS
from asaem.spec.responses import COUPLING_FAMILIES, MOST_COUPLED, OWN_FIELDS, coupled_among
from asaem.validation import listed

if TYPE_CHECKING:
    from asaem.spec.model import Spec


def check_spec(spec: "Spec") -> None:
    if spec.response and spec.responses:
        raise InputError("give `response` or `responses`, not both.", field="responses")
    if spec.responses:
        _check_several(spec)
    elif spec.response:
        _check_response(spec)
    else:
        raise InputError("this field is required.", field="response")
    _has_responses_to_couple(spec)
    _leaves_a_chain(spec)
    _can_start_afresh(spec)
    if spec.has_inner_states:
        check_dynamics(spec)


def _check_response(spec: "Spec") -> None:
    _suits_the_families(spec)
    for family in spec.families if spec.zero_inflated else []:
        family.check_zero_inflation(has_trials=spec.trials is not None)
    _names_shapes_that_exist(spec)
    _has_a_prior_to_change(spec)


def _check_several(spec: "Spec") -> None:
    singles, names = spec.singles, spec.response_names
    for index, single in enumerate(singles):
        if single.response in names[:index]:
            raise InputError(f"{single.response!r} is listed twice.", field="responses", column=single.response)
        try:
            _check_response(single)
        except InputError as error:
            field = str(error.field)
            is_inherited = getattr(spec.responses[index], field.partition(".")[0]) is None and field != "trials"
            message = f"for {single.response!r}, {error}" if is_inherited else str(error)
            raise InputError(message, field=field if is_inherited else f"responses[{index}].{field}") from None
    for field in ("family", *OWN_FIELDS):
        given, default = getattr(spec, field), type(spec).model_fields[field].default
        heirs = (single for single, entry in zip(singles, spec.responses, strict=True) if getattr(entry, field) is None)
        if given != default and all(getattr(single, field) == default for single in heirs):
            message = "no response takes it: each gives its own, or has a family that it does not suit."
            raise InputError(message, field=field)


def _has_responses_to_couple(spec: "Spec") -> None:
    for families in spec.family_choices if spec.covariances != ["diagonal"] else []:
        names = [families[place].name for place in coupled_among(families, "full")]
        if len(names) < 2:
            either = " or ".join(map(repr, COUPLING_FAMILIES))
            raise InputError(f"it needs at least two of spec.responses, of the family {either}.", field="covariance")
        if len(set(names)) > 1:
            message = f"the responses that it holds need one family, and they have both {listed(COUPLING_FAMILIES)}."
            raise InputError(message, field="covariance")
        if any(families[place].resolution for place in coupled_among(families, "full")):
            raise InputError("it cannot hold a response that has a `resolution`.", field="covariance")
        if len(names) > MOST_COUPLED:
            raise InputError(f"it holds at most {MOST_COUPLED} responses, not {len(names)}.", field="covariance")


def _suits_the_families(spec: "Spec") -> None:
    first = spec.families[0]
    for family in spec.families:
        if not family.shares_support_with(first):
            problem = f"{first.name!r} and {family.name!r} describe different kinds of response"
            message = f"{problem}, so their likelihoods cannot be compared. List families on one support."
            raise InputError(message, field="family")
        if spec.link is not None and spec.link not in family.links:
            message = f"{family.name!r} cannot take the link {spec.link!r}. Use one of {listed(family.links)}."
            raise InputError(message, field="link")
        if spec.trials is not None and not family.takes_trials:
            message = f"{family.name!r} takes no trials. Remove them, or use 'binomial' or 'beta_binomial'."
            raise InputError(message, field="trials")
        if spec.trials is None and family.takes_trials and family.shapes:
            message = f"{family.name!r} needs the column that holds each row's number of trials."
            raise InputError(message, field="trials")
    if spec.offset is not None and not first.support.takes_offset:
        raise InputError(f"{first.name!r} takes no offset.", field="offset")
    if spec.resolution and not first.resolution:
        raise InputError(f"it is for continuous families, and {first.name!r} has no rounding.", field="resolution")
    if spec.resolution and 2 * spec.resolution > (
        span := first.support.period or first.support.most - first.support.least
    ):
        raise InputError(f"it can be at most {span / 2:g}, half of the range of {first.name!r}.", field="resolution")


def _names_shapes_that_exist(spec: "Spec") -> None:
    lacking, dispersion = [family.name for family in spec.families if family.width is None], spec.dispersion
    wants_a_width = dispersion.candidates or dispersion.shared == "search" or INTERCEPT in dispersion.shared
    if (dispersion.always and lacking) or (wants_a_width and len(lacking) == len(spec.families)):
        wider = spec.families[0].support.overdispersed
        message = f"{lacking[0]!r} has no dispersion of its own." + (f" Use {wider!r}." if wider else "")
        raise InputError(message, field="dispersion")
    known = list(dict.fromkeys([INTERCEPT, *(shape.label for one in spec.families for shape in one.shapes)]))
    for part in SHARING_PARTS:
        if strange := [name for name in spec.shared_in(part) if name in CONSTANTS and name not in known]:
            message = f"the family has no {strange[0]!r}. Besides terms it can share {listed(known)}."
            raise InputError(message, field=f"{part.label}.shared")


def _has_a_prior_to_change(spec: "Spec") -> None:
    for part in SHARING_PARTS:
        if spec.priors_in(part) and spec.prior == "none":
            raise InputError("they need spec.prior 'weak'.", field=f"{part.label}.priors")
        shapes = {shape.label: shape for family in spec.families for shape in family.shapes}
        for name, prior in spec.priors_in(part).items():
            if name in CONSTANTS and name not in shapes:
                message = f"it cannot take {name!r}. The family's shapes are {listed(shapes) or 'none'}."
                raise InputError(message, field=f"{part.label}.priors")
            if name in shapes and not shapes[name].least < prior.mean < shapes[name].most:
                message = f"the mean of {name!r} must be between {shapes[name].least:g} and {shapes[name].most:g}."
                raise InputError(message, field=f"{part.label}.priors")


def _leaves_a_chain(spec: "Spec") -> None:
    field, most = "transition.forbid", spec.state_counts[-1]
    if spec.transition.forbid == "all" and spec.transition.always:
        raise InputError("it leaves no move for the terms in `always` to drive.", field=field)
    if spec.least_states > most:
        message = f"it needs at least {spec.least_states} states, numbered from 0, and spec.states has at most {most}."
        raise InputError(message, field=field)
    for count in spec.state_counts if spec.transition.forbid else []:
        if count < spec.least_states:
            continue
        allowed = allowed_moves(spec.transition.forbid, count)
        if not allowed.any(axis=1).all():
            message = f"it leaves state {allowed.any(axis=1).argmin()} no move at all, not even to itself."
            raise InputError(message, field=field)
        if spec.initial == "stationary" and not (reached := reachable(allowed)).all():
            source, target = divmod(int(reached.argmin()), count)
            need = "'stationary' needs a chain that can reach every state from every other"
            message = f"{need}, and `forbid` leaves no way from state {source} to state {target}. Use 'estimated'."
            raise InputError(message, field="initial")


def _can_start_afresh(spec: "Spec") -> None:
    reason = "after a long step the chain starts afresh from one initial distribution"
    if spec.transition.decay and spec.transition.forbid:
        raise InputError(f"{reason}, so no move can be forbidden.", field="transition.decay")
    if spec.transition.decay and spec.initial not in ("estimated", "uniform"):
        raise InputError(f"{reason}, so spec.initial must be 'estimated' or 'uniform'.", field="transition.decay")
