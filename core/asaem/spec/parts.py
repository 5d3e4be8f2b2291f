"""What a spec says of each part of the model."""

from typing import Annotated, Literal

from pydantic import Field

from asaem.families import FAMILIES, family_named
from asaem.parts import INTERCEPT
from asaem.spec.moves import MOST_STATES
from asaem.validation import Name, Strict, expecting, left_out_unless_given

# The names in `shared` that are no columns.
CONSTANTS = {INTERCEPT, *(shape.label for name in FAMILIES for shape in family_named(name, True).shapes)}

Candidates = Annotated[list[Name] | Literal["all"], expecting('a list of column names or "all"')]
Shared = Annotated[list[Name] | Literal["search"], expecting('a list of names or "search"')]
State = Annotated[int, Field(ge=0, lt=MOST_STATES)]


class PartSpec(Strict):
    """Exceptions to the candidates of one part of the model."""

    always: list[Name] = []
    """Columns that every model has in this part."""
    never: list[Name] = []
    """Candidates kept out of this part."""


class NormalPrior(Strict):
    """For a parameter, on the scale on which it is reported."""

    mean: Annotated[float, Field(ge=-1e100, le=1e100)] = 0.0
    sd: Annotated[float, Field(ge=1e-100, le=1e100)]


class EmissionSpec(PartSpec):
    """The terms of each state's mean."""

    shared: Shared = left_out_unless_given([])
    """What has one value for all states: terms, "(intercept)", and shapes such as "(sd)". With "search", each term is
    out, shared or switching, as the search finds."""
    priors: dict[Name, NormalPrior] = left_out_unless_given({})
    """In place of the weak prior, for terms and for shapes such as "(df)": they shrink these towards what is usual."""


class TransitionSpec(PartSpec):
    """The terms of the moves between states."""

    forbid: Annotated[
        list[tuple[State, State]] | Literal["backward", "all"],
        expecting(f'a list of [from, to] pairs of states from 0 to {MOST_STATES - 1}, "backward" or "all"'),
    ] = left_out_unless_given([])
    """Moves that never happen, as [from, to]. "backward" is every move to a lower state: a left-to-right model.
    With "all", each sequence keeps its first state."""
    decay: bool = left_out_unless_given(False)
    """The chain forgets along the order column, so that rows far apart are independent."""


class DispersionSpec(EmissionSpec):
    """The terms of the log of each state's sd, scale, shape, size or precision."""

    candidates: Candidates = []
    """Columns searched for this part."""


class InitialSpec(PartSpec):
    """The terms of a sequence's first state, read on its first row."""

    candidates: Candidates = []
    """Columns searched for this part."""
