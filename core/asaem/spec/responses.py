"""One of several responses, and the covariance among them."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from asaem.families import FAMILIES
from asaem.families.base import Family
from asaem.spec.parts import DispersionSpec, EmissionSpec
from asaem.validation import Name, Strict, expecting, left_out_unless_given, listed, nearest

MOST_RESPONSES, MOST_COUPLED = 100, 30
COUPLING_FAMILIES = "gaussian", "student_t"
# Those of a spec that each of several responses can have for itself, besides its family.
OWN_FIELDS = "link", "trials", "offset", "zero_inflated", "resolution", "emission", "dispersion"

Link = Literal["identity", "log", "logit", "probit", "cloglog", "inverse"]
Covariance = Literal["diagonal", "full", "shared"]


def _no_switch(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError("true would pass for a step of 1.")
    return given


Resolution = Annotated[
    float,
    Field(ge=1e-100, le=1e100),
    BeforeValidator(_no_switch),
    expecting("the step that the values were rounded to, which is a positive number"),
]


def known_family(name: str) -> str:
    if name not in FAMILIES:
        hint = f"{nearest(name, FAMILIES)} The families are {listed(sorted(FAMILIES))}.".strip()
        raise ValueError(f"there is no family {name!r}. {hint}")
    return name


class ResponseSpec(Strict):
    """What it leaves out is the spec's, where that suits its family."""

    column: Name
    family: Annotated[Name, AfterValidator(known_family)] | None = left_out_unless_given(None)
    link: Link | None = left_out_unless_given(None)
    """The spec's goes only with the spec's family."""
    trials: Name | None = left_out_unless_given(None)
    offset: Name | None = left_out_unless_given(None)
    zero_inflated: bool | None = left_out_unless_given(None)
    resolution: Resolution | None = left_out_unless_given(None)
    emission: EmissionSpec | None = left_out_unless_given(None)
    dispersion: DispersionSpec | None = left_out_unless_given(None)


def _as_object(given: Any) -> Any:
    return {"column": given} if isinstance(given, str) else given


ResponseEntry = Annotated[ResponseSpec, BeforeValidator(_as_object, json_schema_input_type=Name | ResponseSpec)]


def coupled_among(families: Sequence[Family], covariance: Covariance) -> list[int]:
    """The places of the responses that the covariance holds."""
    if covariance == "diagonal":
        return []
    return [place for place, family in enumerate(families) if family.name in COUPLING_FAMILIES]
