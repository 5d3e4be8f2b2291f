"""The model document: plain JSON, and all that prediction needs. Its first three fields are enough to import one."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from asaem.data.timeline import Times
from asaem.errors import InputError
from asaem.parts import Part
from asaem.spec import MOST_STATES, Spec
from asaem.spec.dynamics import MOST_ORDER, EffectPart
from asaem.spec.features import CURVE_KINDS
from asaem.spec.responses import Covariance, coupled_among
from asaem.terms.curves import Spline
from asaem.terms.term import Factor, Term, Trend
from asaem.validation import Name, Strict, left_out_unless_given

Number = Annotated[float, Field(ge=-1e250, le=1e250)]
Width = Annotated[float, Field(gt=0, le=1e150)]
NEVER = -1e250  # the intercept of a forbidden move, since JSON has no infinity
_FAMILIES_OF_FORMAT_1 = {
    "gaussian", "student_t", "gamma", "inverse_gaussian", "poisson", "negative_binomial", "bernoulli", "binomial",
    "beta_binomial", "categorical",
}  # fmt: skip


class Regression(Strict):
    intercept: Number
    coefficients: dict[Name, Number] = {}
    """By column. A text term has one for each level but its first, named term=level."""


class Dispersion(Regression):
    """The log of a state's sd, scale, shape, size or precision."""

    range: tuple[Width, Width] | None = None
    """The least and the most that it is allowed to be; not their logs."""


class Emission(BaseModel):
    """One state's response. The family's own parameters, such as `sd`, stand beside these fields."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True)
    __pydantic_extra__: dict[str, float]

    intercept: Number | None = None
    coefficients: dict[Name, Number] = {}
    levels: list[Regression] | None = None
    """For `categorical`, in place of the two above: each level's logit. The first is zero."""
    dispersion: Dispersion | None = left_out_unless_given(None)
    """Where it has terms, in place of the family's first parameter."""

    @model_serializer(mode="wrap")
    def _only_what_applies(self, serialise: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # Unannotated, so that the schema stays that of the fields.
        unused = ("levels",) if self.levels is None else ("intercept", "coefficients")
        return {name: value for name, value in serialise(self).items() if name not in unused}


class Forgetting(Strict):
    """In the units of the order column; for times, in days."""

    half_life: Width
    """Over a step this long, the chain starts afresh from `initial` with a chance of one half."""
    usual_step: Width = 1.0
    """What is taken where the steps are not given: the median of the training rows'."""


class GroupSpread(Strict):
    """Random effects on one response's linear predictor, or on the log odds of staying."""

    part: EffectPart
    response: Name | None = left_out_unless_given(None)
    """Which of several it belongs to."""
    sd: Annotated[float, Field(ge=0, le=1e100)]
    """Of one state's effect, among the groups."""
    correlation: Annotated[float, Field(ge=-1, le=1)] = 1.0
    """Between a group's effects on any two states."""
    groups: dict[str, list[Annotated[float, Field(ge=-1e100, le=1e100)]]] = {}
    """The expected effects of each group in training, by state."""
    thin_groups: list[str] = left_out_unless_given([])
    """Those with so few responses that an answer says its intervals are too narrow."""


Shared = dict[Literal["emission", "dispersion"], list[Name]]


class ResponseParameters(Strict):
    """One of several responses' own. The fields are as in a model of it alone."""

    emission: list[Emission]
    shared: Shared = left_out_unless_given({})


class ParameterSet(Strict):
    initial: Annotated[list[Annotated[float, Field(ge=0, le=1)]], Field(min_length=1, max_length=MOST_STATES)]
    emission: list[Emission] = []
    """One for each state. Every reply has it, empty where there are `responses`."""
    responses: dict[Name, ResponseParameters] = left_out_unless_given({})
    """With `spec.responses`, in place of `emission` and `shared`."""
    correlation: list[list[list[Number]]] = left_out_unless_given([])
    """With a covariance: each state's matrix, over the responses that it holds in the spec's order."""
    transition: list[list[Regression]] = []
    """[from][to] logits; [from][0] is zero. Where that move is forbidden, the first allowed is."""
    initial_logits: list[Regression] = left_out_unless_given([])
    """Where the first state has terms, in place of `initial`: each state's logit. The first is zero."""
    shared: Shared = left_out_unless_given({})
    """The coefficients that are one parameter for all states. The emission's list has "(intercept)" and shapes too."""
    decay: Forgetting | None = left_out_unless_given(None)
    """With `spec.transition.decay`."""

    autoregression: Annotated[list[Number], Field(max_length=MOST_ORDER)] = left_out_unless_given([])
    """The coefficients of the earlier errors, nearest first. All states have the same."""
    dwell_sizes: list[Annotated[float, Field(ge=1e-6, le=1e6)]] = left_out_unless_given([])
    """For negative binomial stays: each state's size. The mean beyond `spec.min_dwell` is the odds of staying."""
    random_effects: list[GroupSpread] = left_out_unless_given([])

    def of_response(self, name: str) -> "ResponseParameters | ParameterSet":
        return self.responses.get(name, self)


class AveragedModel(Strict):
    weight: Annotated[float, Field(gt=0, le=1)]
    family: Name
    covariance: Covariance = left_out_unless_given("diagonal")
    parameters: ParameterSet


class Moments(Strict):
    mean: float
    sd: float


class ResponseTerms(Strict):
    """Those of one of several responses."""

    emission_terms: list[str]
    dispersion_terms: list[str]
    shared_terms: list[str]


class StateSummary(Strict):
    occupancy: float
    """The state's share of the training rows."""
    mean_duration: float | None
    """In rows: 1 / (1 - its average chance of staying). Null for a state that is never left."""
    mean: float
    """Of its fitted response, over its own rows; for counts of successes, per trial."""
    sd: float
    responses: dict[Name, Moments] = left_out_unless_given({})
    """With several: each one's. The two fields above are the first one's."""


class Estimate(Strict):
    """One parameter with its standard error and 95% interval, which ignore the selection of the model."""

    part: Literal["initial", "emission", "transition", "dispersion"]
    state: int
    response: Name | None = left_out_unless_given(None)
    """Which of several it belongs to."""
    to: int | str | None = None
    """The state moved to, the level of a categorical response, or a correlation's other response."""
    name: str
    estimate: float
    standard_error: float | None
    lower: float | None
    upper: float | None
    reason: str | None = None
    """Why there is no standard error."""
    shared: bool = left_out_unless_given(False)
    """It is one parameter, repeated for every state."""


class Curve(Strict):
    """Of a `spline` or a `cycle`. The coefficient term[j] is its height at knot j, less that at the middle knot."""

    knots: Annotated[list[Number], Field(min_length=3, max_length=50)]
    cyclic: bool = False
    """If so, the knots are shares of the period."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        gaps = np.diff(self.knots + [self.knots[0] + 1] * self.cyclic)
        if not gaps.min() > max(1e-10 * gaps.sum(), 1e-100):
            raise InputError("they must rise, and those of a cycle must lie within one period.", field="knots")
        return self


class Convergence(Strict):
    stop: str
    """Why EM stopped."""
    iterations: int


class ModelDocument(Strict):
    format_version: Literal[1, 2, 3]
    spec: Spec
    parameters: ParameterSet
    """Of the best model, where several are averaged."""
    id: str | None = None
    n_states: int | None = None
    emission_terms: list[str] | None = None
    transition_terms: list[str] | None = None
    dispersion_terms: list[str] | None = None
    initial_terms: list[str] | None = None
    shared_terms: list[str] | None = None
    """What is one value for all states, in any part; `parameters.shared` says in which."""
    response_terms: dict[Name, ResponseTerms] = left_out_unless_given({})
    """With several responses: each one's. The lists above are of all together."""
    log_likelihood: float | None = None
    n_parameters: int | None = None
    effective_parameters: float | None = left_out_unless_given(None)
    """What the criteria charge for, where the model has curves: their smoothness makes them count for less."""
    n_observations: int | None = None
    criteria: dict[str, float] = {}
    levels: dict[Name, Annotated[list[str], Field(min_length=2, max_length=50)]] = {}
    """Of each text term, and of a categorical response."""
    unseen_levels: dict[Name, list[str]] = left_out_unless_given({})
    """Those that a text term declared and no training row had. A row with one gets the term's training mean."""
    curves: dict[Name, Curve] = left_out_unless_given({})
    times: Times | None = left_out_unless_given(None)
    covariate_means: dict[Name, Number] = {}
    """The training means, which stand in for missing values."""
    covariate_ranges: dict[Name, tuple[Number, Number]] = left_out_unless_given({})
    """The least and the most in training, of each term that is a number. Rows far outside get a note."""
    average: Annotated[list[AveragedModel], Field(max_length=100)] = []
    """The models whose mixture predicts, best first; empty for a single model."""
    states: list[StateSummary] = []
    average_transition: list[list[float]] = []
    modal_state: Annotated[int, Field(ge=0)] | None = None
    """The state in which the most likely path spends most training rows."""
    estimates: list[Estimate] = []
    transition_covariance: list[list[Number]] = left_out_unless_given([])
    """The lower triangle, over the transition's `estimates` in their order, with intercepts at `covariate_means`.
    With a decay, the initial logits against state 0 and the log of the half-life follow."""
    convergence: Convergence | None = None
    training_cursor: str | None = None
    """Where the filter stood after the training rows."""
    notes: list[str] = []

    def terms(self, part: Part) -> list[str]:
        return getattr(self, f"{part.label}_terms") or []

    @property
    def coupled_names(self) -> list[str]:
        """The responses that `parameters.correlation` is over."""
        spec = self.spec
        return [spec.response_names[place] for place in coupled_among(spec.family_choices[0], spec.covariances[0])]

    @property
    def step_unit(self) -> str:
        """What to print after a step or a half-life."""
        return " days" if self.times and self.spec.order in self.times.columns else ""

    def terms_by_column(self) -> dict[str, Term]:
        """The terms that are more than a plain column of numbers."""
        terms: list[Term] = [Factor(name, own, self.unseen_levels.get(name, [])) for name, own in self.levels.items()]
        terms += map(Trend, self.times.trends if self.times else [])
        terms += (Spline(name, own.knots, own.cyclic) for name, own in self.curves.items())
        return {column: term for term in terms for column in term.column_names}

    def to_plain(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


def least_format(spec: Spec, best: ParameterSet, average: list[AveragedModel]) -> Literal[1, 2, 3]:
    """The earliest format that can hold the model, so that an earlier release opens it if it can.

    Format 1 has one response, terms in two parts, and nothing shared, forbidden, known or inflated.
    """
    families = {one.families[0].name for one in spec.singles} | {entry.family for entry in average}
    if families - _FAMILIES_OF_FORMAT_1 - {"skewed_t"} or any(one.resolution for one in spec.singles):
        return 3
    if spec.has_inner_states or any(
        entry.parameters.autoregression or entry.parameters.dwell_sizes for entry in average
    ):
        return 3
    if any(feature.kind in CURVE_KINDS for feature in spec.features):
        return 3
    sets = [best, *(entry.parameters for entry in average)]
    in_spec = spec.transition.forbid or spec.initial != "estimated" or spec.known_state or spec.zero_inflated
    in_spec = in_spec or spec.step_field or isinstance(spec.sequence, list) or bool(spec.responses)
    in_sets = any(one.initial_logits or one.shared or any(state.dispersion for state in one.emission) for one in sets)
    has_priors = spec.emission.priors or spec.dispersion.priors
    is_newer = "skewed_t" in families or not all(feature.is_in_format_1 for feature in spec.features)
    return 2 if in_spec or in_sets or has_priors or is_newer else 1
