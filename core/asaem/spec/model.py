"""The response, and the space of models to search."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from asaem.errors import InputError
from asaem.families import FAMILIES, family_named
from asaem.families.base import Family
from asaem.parts import INTERCEPT, MAIN_PARTS, SHARING_PARTS, Part
from asaem.spec.features import Feature
from asaem.spec.moves import MOST_STATES, allowed_moves, reachable
from asaem.spec.parts import (
    CONSTANTS,
    Candidates,
    DispersionSpec,
    EmissionSpec,
    InitialSpec,
    NormalPrior,
    PartSpec,
    TransitionSpec,
)
from asaem.spec.sequences import Gap, SequenceSpec, columns_of
from asaem.validation import Name, Strict, expecting, left_out_unless_given, listed, nearest

StateCount = Annotated[int, Field(ge=1, le=MOST_STATES)]
Link = Literal["identity", "log", "logit", "probit", "cloglog", "inverse"]


class Spec(Strict):
    """The response, and the space of models to search."""

    response: Name
    family: Annotated[
        Name | Annotated[list[Name], Field(min_length=1)], expecting("a family's name or a list of them")
    ] = Field("gaussian", description=f"One of {listed(sorted(FAMILIES))}; a list lets the search choose.")
    link: Link | None = None
    """The default is the family's own: identity, log or logit."""
    trials: Name | None = None
    """For `binomial` and `beta_binomial`: the column with each row's number of trials."""
    offset: Name | None = None
    """A column added to every state's linear predictor."""
    candidates: Candidates = []
    """Columns searched for the emission and the transition; "all" is every column not otherwise used."""
    emission: EmissionSpec = EmissionSpec()
    transition: TransitionSpec = TransitionSpec()
    dispersion: DispersionSpec = left_out_unless_given(DispersionSpec())
    initial: Literal["estimated", "stationary", "uniform"] | InitialSpec = left_out_unless_given("estimated")
    """Where a sequence's first state comes from. "stationary" is the long-run shares at its first row's covariates."""
    known_state: Name | None = left_out_unless_given(None)
    """A column of state numbers, empty where the state is not known."""
    zero_inflated: bool = left_out_unless_given(False)
    """Each state has its own chance of a zero: extra zeros for counts, and a hurdle for the positive families."""
    states: Annotated[
        StateCount | Annotated[list[StateCount], Field(min_length=1)],
        expecting(f"a number of states from 1 to {MOST_STATES}, or a list of them"),
    ] = [1, 2, 3]
    sequence: SequenceSpec | None = None
    """A column whose values mark independent sequences, or a list of columns that do so together."""
    max_gap: Gap | None = left_out_unless_given(None)
    """A longer step of `order` starts a new sequence. For times it is an ISO 8601 duration."""
    order: Name | None = None
    """The column that orders the rows. The default is the data's one date column, else the order given."""
    transition_lag: Literal[0, 1] = 0
    """0: a row's covariates drive the move into it. 1: the previous row's do."""
    prior: Literal["weak", "none"] = "weak"
    """"none" is plain maximum likelihood."""
    missing_covariates: Literal["skip", "mean", "zero", "carry_forward", "error"] = "skip"
    """"skip" keeps the row's time step and ignores its response."""
    features: Annotated[list[Feature], Field(max_length=20_000)] = []
    """Computed in this order, in training and again on the raw rows given for prediction."""
    screen: Annotated[int, Field(ge=1)] | None = None
    """Search only this many candidates: those most correlated with the response on the training rows."""
    nonlinear: bool = left_out_unless_given(False)
    """The search also makes terms from the candidates: products, hinges, thresholds and more."""

    @field_validator("family")
    @classmethod
    def _known_families(cls, given: str | list[str]) -> str | list[str]:
        for name in [given] if isinstance(given, str) else given:
            if name not in FAMILIES:
                hint = f"{nearest(name, FAMILIES)} The families are {listed(sorted(FAMILIES))}.".strip()
                raise ValueError(f"there is no family {name!r}. {hint}")
        return given

    @field_validator("initial", mode="before")
    @classmethod
    def _one_complaint_about_initial(cls, given: object) -> object:
        if isinstance(given, dict):
            return InitialSpec.model_validate(given)
        if not isinstance(given, InitialSpec) and given not in ("estimated", "stationary", "uniform"):
            raise ValueError('expected "estimated", "stationary", "uniform", or an object with its terms.')
        return given

    @model_validator(mode="after")
    def _suits_the_families(self) -> Self:
        first = self.families[0]
        for family in self.families:
            if family.support != first.support:
                raise InputError(
                    f"{first.name!r} and {family.name!r} describe different kinds of response, so their "
                    "likelihoods cannot be compared. List families on one support.",
                    field="family",
                )
            if self.link is not None and self.link not in family.links:
                message = f"{family.name!r} cannot take the link {self.link!r}. Use one of {listed(family.links)}."
                raise InputError(message, field="link")
            if self.trials is not None and not family.takes_trials:
                message = f"{family.name!r} takes no trials. Remove them, or use 'binomial' or 'beta_binomial'."
                raise InputError(message, field="trials")
            if self.trials is None and family.takes_trials and family.shapes:
                message = f"{family.name!r} needs the column that holds each row's number of trials."
                raise InputError(message, field="trials")
        if self.offset is not None and first.support == "category":
            raise InputError(f"{first.name!r} takes no offset.", field="offset")
        return self

    @model_validator(mode="after")
    def _zeros_can_be_told_apart(self) -> Self:
        for family in self.families if self.zero_inflated else []:
            if family.support in ("real", "category"):
                message = (
                    f"it is for counts, 'gamma' and 'inverse_gaussian', and zero is nothing special to {family.name!r}."
                )
                raise InputError(message, field="zero_inflated")
            if family.support == "successes" and self.trials is None:
                message = "with one trial a row, extra zeros cannot be told from a lower rate. It needs spec.trials."
                raise InputError(message, field="zero_inflated")
        return self

    @model_validator(mode="after")
    def _names_shapes_that_exist(self) -> Self:
        lacking, dispersion = [family.name for family in self.families if family.width is None], self.dispersion
        wants_a_width = dispersion.candidates or dispersion.shared == "search" or INTERCEPT in dispersion.shared
        if (dispersion.always and lacking) or (wants_a_width and len(lacking) == len(self.families)):
            widened = {"count": " Use 'negative_binomial'.", "successes": " Use 'beta_binomial'."}
            message = f"{lacking[0]!r} has no dispersion of its own.{widened.get(self.families[0].support, '')}"
            raise InputError(message, field="dispersion")
        known = list(dict.fromkeys([INTERCEPT, *(shape.label for one in self.families for shape in one.shapes)]))
        for part in SHARING_PARTS:
            if strange := [name for name in self.shared_in(part) if name in CONSTANTS and name not in known]:
                message = f"the family has no {strange[0]!r}. Besides terms it can share {listed(known)}."
                raise InputError(message, field=f"{part.label}.shared")
        return self

    @model_validator(mode="after")
    def _has_a_prior_to_change(self) -> Self:
        for part in SHARING_PARTS:
            if self.priors_in(part) and self.prior == "none":
                raise InputError("they need spec.prior 'weak'.", field=f"{part.label}.priors")
            shapes = {shape.label: shape for family in self.families for shape in family.shapes}
            for name, prior in self.priors_in(part).items():
                if name in CONSTANTS and name not in shapes:
                    message = f"it cannot take {name!r}. The family's shapes are {listed(shapes) or 'none'}."
                    raise InputError(message, field=f"{part.label}.priors")
                if name in shapes and not shapes[name].least < prior.mean < shapes[name].most:
                    message = f"the mean of {name!r} must be between {shapes[name].least:g} and {shapes[name].most:g}."
                    raise InputError(message, field=f"{part.label}.priors")
        return self

    @model_validator(mode="after")
    def _leaves_a_chain(self) -> Self:
        field, most = "transition.forbid", self.state_counts[-1]
        if self.transition.forbid == "all" and self.transition.always:
            raise InputError("it leaves no move for the terms in `always` to drive.", field=field)
        if self.least_states > most:
            message = (
                f"it needs at least {self.least_states} states, numbered from 0, and spec.states has at most {most}."
            )
            raise InputError(message, field=field)
        for count in self.state_counts if self.transition.forbid else []:
            if count < self.least_states:
                continue
            allowed = allowed_moves(self.transition.forbid, count)
            if not allowed.any(axis=1).all():
                message = f"it leaves state {allowed.any(axis=1).argmin()} no move at all, not even to itself."
                raise InputError(message, field=field)
            if self.initial == "stationary" and not (reached := reachable(allowed)).all():
                source, target = divmod(int(reached.argmin()), count)
                raise InputError(
                    f"'stationary' needs a chain that can reach every state from every other, and `forbid` leaves no "
                    f"way from state {source} to state {target}. Use 'estimated'.",
                    field="initial",
                )
        return self

    @model_validator(mode="after")
    def _can_start_afresh(self) -> Self:
        reason = "after a long step the chain starts afresh from one initial distribution"
        if self.transition.decay and self.transition.forbid:
            raise InputError(f"{reason}, so no move can be forbidden.", field="transition.decay")
        if self.transition.decay and self.initial not in ("estimated", "uniform"):
            raise InputError(f"{reason}, so spec.initial must be 'estimated' or 'uniform'.", field="transition.decay")
        return self

    def of_part(self, part: Part) -> PartSpec:
        given = getattr(self, part.label)
        return given if isinstance(given, PartSpec) else InitialSpec()

    def candidates_of(self, part: Part) -> list[str] | Literal["all"]:
        if part == Part.TRANSITION and self.transition.forbid == "all":
            return []
        return self.candidates if part in MAIN_PARTS else getattr(self.of_part(part), "candidates", [])

    def shared_in(self, part: Part) -> list[str]:
        """What is shared by name, and not left to the search."""
        shared = getattr(self.of_part(part), "shared", [])
        return [] if shared == "search" else shared

    def priors_in(self, part: Part) -> dict[str, NormalPrior]:
        return getattr(self.of_part(part), "priors", {})

    def searches_sharing(self, part: Part) -> bool:
        return getattr(self.of_part(part), "shared", []) == "search"

    def with_part(self, part: Part, **changes: object) -> Self:
        """An initial distribution that takes no terms stays as it is."""
        given = getattr(self, part.label)
        return (
            self.model_copy(update={part.label: given.model_copy(update=changes)})
            if isinstance(given, PartSpec)
            else self
        )

    def shared_shapes(self, family: Family) -> list[bool]:
        """For each of its shapes. Any listed family's name for the width stands for all of theirs."""
        names = {name for part in SHARING_PARTS for name in self.shared_in(part)}
        widths = {one.width.label for one in self.families if one.width}
        shares_width = bool(names & widths) or INTERCEPT in self.shared_in(Part.DISPERSION)
        return [shares_width if shape == family.width else shape.label in names for shape in family.shapes]

    @property
    def sequence_columns(self) -> list[str]:
        return columns_of(self.sequence)

    @property
    def step_field(self) -> str | None:
        """The field that makes the steps of the order column matter, if one does."""
        return "spec.transition.decay" if self.transition.decay else "spec.max_gap" if self.max_gap else None

    @property
    def least_states(self) -> int:
        """Enough for every state that a forbidden move names."""
        forbid = self.transition.forbid
        return 1 if isinstance(forbid, str) or not forbid else max(2, 1 + max(map(max, forbid)))

    @property
    def families(self) -> list[Family]:
        names = [self.family] if isinstance(self.family, str) else self.family
        return [family_named(name, self.zero_inflated) for name in dict.fromkeys(names)]

    @property
    def state_counts(self) -> list[int]:
        return [self.states] if isinstance(self.states, int) else sorted(set(self.states))
