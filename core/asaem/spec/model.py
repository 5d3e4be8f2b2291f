"""The response, and the space of models to search."""

from collections.abc import Callable
from itertools import product, starmap
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from asaem.families import FAMILIES, family_named
from asaem.families.base import Family
from asaem.parts import INTERCEPT, MAIN_PARTS, SHARING_PARTS, Part
from asaem.spec import parts
from asaem.spec.checks import check_spec
from asaem.spec.dynamics import MOST_ORDER, DwellKind, Dynamics, Order, RandomEffects
from asaem.spec.features import Feature
from asaem.spec.moves import MOST_STATES
from asaem.spec.parts import CONSTANTS, Candidates, DispersionSpec, EmissionSpec, InitialSpec, PartSpec, TransitionSpec
from asaem.spec.responses import (
    MOST_RESPONSES,
    OWN_FIELDS,
    Covariance,
    Link,
    Resolution,
    ResponseEntry,
    ResponseSpec,
    known_family,
)
from asaem.spec.sequences import Gap, SequenceSpec, columns_of
from asaem.validation import Name, Strict, expecting, left_out_unless_given, listed

StateCount = Annotated[int, Field(ge=1, le=MOST_STATES)]


class Spec(Strict):
    """The response, and the space of models to search."""

    response: Annotated[str, Field(max_length=500)] = ""
    """Give this or `responses`. Every reply has it, empty where there are those."""
    responses: Annotated[list[ResponseEntry], Field(max_length=MOST_RESPONSES)] = left_out_unless_given([])
    """Several behind one chain, each a name or an object. Result columns then end in the response's name."""
    covariance: Annotated[
        Covariance | Annotated[list[Covariance], Field(min_length=1)],
        expecting('"diagonal", "full" or "shared", or a list of them for the search to choose from'),
    ] = left_out_unless_given("diagonal")
    """Among the `gaussian` or `student_t` responses: none, one for each state, or one for all. A list is searched."""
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
    resolution: Resolution | None = left_out_unless_given(None)
    """The response was rounded to this step, so a value stands for the interval that rounds to it."""
    autoregression: Annotated[
        Order | Annotated[list[Order], Field(min_length=1)],
        expecting(f"an order from 0 to {MOST_ORDER}, or a list of them"),
    ] = left_out_unless_given(0)
    """The order of the errors around the state's mean (Hamilton, 1989). A list is searched."""
    dwell: Annotated[
        DwellKind | Annotated[list[DwellKind], Field(min_length=1)],
        expecting('"geometric" or "negative_binomial", or a list of them for the search to choose from'),
    ] = left_out_unless_given("geometric")
    """The distribution of the length of a stay, less `min_dwell`. A list is searched."""
    min_dwell: Annotated[int, Field(ge=1, le=1000)] = left_out_unless_given(1)
    """No stay is shorter, except where a sequence cuts it."""
    dwell_horizon: Annotated[int, Field(ge=2, le=2000)] = left_out_unless_given(100)
    """Negative binomial stays that outlast `min_dwell` by this many rows end at a constant rate."""
    random_effects: RandomEffects | None = left_out_unless_given(None)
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
            known_family(name)
        return given

    @field_validator("initial", mode="before")
    @classmethod
    def _one_complaint_about_initial(cls, given: object) -> object:
        if isinstance(given, dict):
            return InitialSpec.model_validate(given)
        if not isinstance(given, InitialSpec) and given not in ("estimated", "stationary", "uniform"):
            raise ValueError('expected "estimated", "stationary", "uniform", or an object with its terms.')
        return given

    @model_validator(mode="before")
    @classmethod
    def _groups_are_sequences(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("sequence") is not None:
            return given
        effects = given.get("random_effects")
        group = effects.get("group") if isinstance(effects, dict) else getattr(effects, "group", None)
        return given | {"sequence": group} if group and isinstance(group, str) else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_spec(self)
        return self

    @property
    def singles(self) -> list[Self]:
        """For each response, the spec that would model it alone."""
        return [self._single(entry) for entry in self.responses] or [self]

    def _single(self, entry: ResponseSpec) -> Self:
        single = self.model_copy(
            update={"response": entry.column, "responses": [], "covariance": "diagonal"}
            | ({"family": entry.family, "link": None} if entry.family else {})
        )
        first = single.families[0]
        suiting = {
            "trials": self.trials if first.takes_trials else None,
            "offset": self.offset if first.support.takes_offset else None,
            "resolution": self.resolution if first.has_spread else None,
            "zero_inflated": self.zero_inflated and bool(first.support.extra_zeros),
        }
        given = {name: value for name, value in entry if value is not None and name != "column"}
        single = single.model_copy(update=suiting | given)
        labels = {INTERCEPT, *(shape.label for family in single.families for shape in family.shapes)}
        for part in SHARING_PARTS:
            if part.label not in given:
                single = single.keeping(part, lambda name: name in labels or name not in CONSTANTS)
        if entry.dispersion is None and not any(family.width for family in single.families):
            single = single.model_copy(update={"dispersion": DispersionSpec()})
        return single

    def with_singles(self, singles: list[Self]) -> Self:
        """The reverse of `singles`, after a change to each. All but the responses' own fields are the first one's."""
        if not self.responses:
            return singles[0]
        plain = {field: type(self).model_fields[field].default for field in OWN_FIELDS}
        entries, family = [], type(self).model_fields["family"].default
        for entry, single in zip(self.responses, singles, strict=True):
            fields = {field: getattr(single, field) for field in plain if getattr(single, field) != plain[field]}
            entries.append(ResponseSpec(column=single.response, family=entry.family, **fields))
            family = family if entry.family else single.family
        joined = {"response": "", "responses": entries, "family": family, "covariance": self.covariance}
        return singles[0].model_copy(update=plain | joined)

    def keeping(self, part: Part, is_kept: Callable[[str], bool]) -> Self:
        """With only some of the names that the part shares or has priors for."""
        spec = self
        if shared := self.shared_in(part):
            spec = spec.with_part(part, shared=list(filter(is_kept, shared)))
        if priors := self.priors_in(part):
            spec = spec.with_part(part, priors={name: priors[name] for name in filter(is_kept, priors)})
        return spec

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

    def priors_in(self, part: Part) -> dict[str, parts.NormalPrior]:
        return getattr(self.of_part(part), "priors", {})

    def searches_sharing(self, part: Part) -> bool:
        return getattr(self.of_part(part), "shared", []) == "search"

    def with_part(self, part: Part, **changes: object) -> Self:
        """An initial distribution that takes no terms stays as it is."""
        if not isinstance(given := getattr(self, part.label), PartSpec):
            return self
        return self.model_copy(update={part.label: given.model_copy(update=changes)})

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
    def group_column(self) -> str | None:
        """That of the random effects, if they name one."""
        return self.random_effects.group if self.random_effects else None

    @property
    def orders(self) -> list[int]:
        return [self.autoregression] if isinstance(self.autoregression, int) else sorted(set(self.autoregression))

    @property
    def dynamics(self) -> list[Dynamics]:
        """All that the search may choose."""
        dwells = [self.dwell] if isinstance(self.dwell, str) else sorted(set(self.dwell))
        effects = self.random_effects.choices if self.random_effects else [()]
        return list(starmap(Dynamics, product(self.orders, dwells, effects)))

    @property
    def has_inner_states(self) -> bool:
        """Whether any of its models needs more than a Markov chain on its regimes."""
        return self.min_dwell > 1 or self.dynamics != [Dynamics()]

    def n_ages(self, dwell: DwellKind, n_states: int) -> int:
        """The lengths of a stay so far that the chain tells apart."""
        return 1 if n_states == 1 else self.min_dwell + (self.dwell_horizon - 1) * (dwell != "geometric")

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
        return [family_named(name, self.zero_inflated, self.resolution) for name in dict.fromkeys(names)]

    @property
    def family_choices(self) -> list[list[Family]]:
        """For each of the spec's families, the family of each response."""
        by_response = [single.families for single in self.singles]
        return [[own[choice % len(own)] for own in by_response] for choice in range(max(map(len, by_response)))]

    @property
    def covariances(self) -> list[Covariance]:
        return [self.covariance] if isinstance(self.covariance, str) else list(dict.fromkeys(self.covariance))

    @property
    def response_names(self) -> list[str]:
        return [entry.column for entry in self.responses] or [self.response]

    @property
    def suffixes(self) -> list[str]:
        """What each response's result columns end in."""
        return [f"_{entry.column}" for entry in self.responses] or [""]

    @property
    def response_field(self) -> str:
        return "spec.responses" if self.responses else "spec.response"

    @property
    def has_reads(self) -> bool:
        """Whether any response counts successes among trials that a column gives."""
        return self.trials is not None or any(entry.trials for entry in self.responses)

    @property
    def own_row_columns(self) -> list[str]:
        """The responses' trials and offsets."""
        return list(dict.fromkeys(name for one in self.singles for name in (one.trials, one.offset) if name))

    @property
    def state_counts(self) -> list[int]:
        return [self.states] if isinstance(self.states, int) else sorted(set(self.states))
