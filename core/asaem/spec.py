"""What to search for. One definition serves the library, the API schema and the stored job."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from asaem.errors import InputError
from asaem.families import FAMILIES
from asaem.families.base import Family
from asaem.validation import Strict, expecting, listed, nearest

MOST_STATES = 64

Name = Annotated[str, Field(min_length=1, max_length=500)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
StateCount = Annotated[int, Field(ge=1, le=MOST_STATES)]
Link = Literal["identity", "log", "logit", "probit", "cloglog", "inverse"]
CriterionName = Literal["aic", "bic", "aicc", "hqic", "icl", "dic", "mlik", "pmp", "fic", "cv"]


class PartSpec(Strict):
    """Exceptions to `candidates` for one part of the model."""

    always: list[Name] = []
    """Columns that every model has in this part."""
    never: list[Name] = []
    """Candidates kept out of this part."""


class Feature(Strict):
    """Columns computed from the raw ones, within each sequence and from the present and earlier rows only."""

    kind: Literal["log_return", "difference", "log", "lag", "rolling_mean", "rolling_sd", "product", "distance", "bins"]
    columns: Annotated[
        Name | Annotated[list[Name], Field(min_length=1)], expecting('a column, a list of them or "all"')
    ]
    """Each gives one result, but `product` multiplies them. "all" is every column of numbers."""
    name: Name | None = None
    """The result's name, in which {column} stands for the input's. By default `log_return`, `difference` and
    `log` replace their input, and the others add a column."""
    lag: Annotated[int, Field(ge=0, le=1000)] | None = None
    """Rows to look back: by default 1, but 0 for the end of a rolling window."""
    window: Annotated[int, Field(ge=2, le=1000)] | None = None
    edges: Annotated[list[float], Field(min_length=1, max_length=49)] | None = None
    """For `bins`: rising upper bounds, each in its own bin."""

    @model_validator(mode="after")
    def _suits_the_kind(self) -> Self:
        is_rolling = self.kind.startswith("rolling")
        for name, needed in (("window", is_rolling), ("edges", self.kind == "bins")):
            if (getattr(self, name) is not None) != needed:
                raise InputError(f"{self.kind!r} {'needs' if needed else 'does not take'} it.", field=name)
        if self.lag is not None and self.kind in ("log", "product", "bins"):
            raise InputError(f"{self.kind!r} does not take it. Add a 'lag' feature after this one.", field="lag")
        if self.lag == 0 and not is_rolling:
            raise InputError(f"{self.kind!r} looks back at least one row.", field="lag")
        if self.edges is not None and self.edges != sorted(set(self.edges)):
            raise InputError("they must rise.", field="edges")
        if self.kind == "product" and (isinstance(self.columns, str) or len(self.columns) < 2):
            raise InputError("'product' needs a list of at least two.", field="columns")
        return self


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
    candidates: Annotated[list[Name] | Literal["all"], expecting('a list of column names or "all"')] = []
    """Columns searched for both parts; "all" is every column not otherwise used."""
    emission: PartSpec = PartSpec()
    transition: PartSpec = PartSpec()
    states: Annotated[
        StateCount | Annotated[list[StateCount], Field(min_length=1)],
        expecting(f"a number of states from 1 to {MOST_STATES}, or a list of them"),
    ] = [1, 2, 3]
    sequence: Name | None = None
    """A column whose values mark independent sequences."""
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

    @field_validator("family")
    @classmethod
    def _known_families(cls, given: str | list[str]) -> str | list[str]:
        for name in [given] if isinstance(given, str) else given:
            if name not in FAMILIES:
                hint = f"{nearest(name, FAMILIES)} The families are {listed(sorted(FAMILIES))}.".strip()
                raise ValueError(f"there is no family {name!r}. {hint}")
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

    @property
    def families(self) -> list[Family]:
        names = [self.family] if isinstance(self.family, str) else self.family
        return [FAMILIES[name] for name in dict.fromkeys(names)]

    @property
    def state_counts(self) -> list[int]:
        return [self.states] if isinstance(self.states, int) else sorted(set(self.states))


class Train(Strict):
    """Which rows to fit. The default is all."""

    rows: Annotated[int, Field(ge=1)] | None = None
    """The first rows, once they are in order."""
    until: Annotated[float | datetime.date | datetime.datetime | None, expecting("an ISO date or a number")] = None
    """The rows whose `order` column is at most this."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.rows is not None and self.until is not None:
            raise ValueError("give `rows` or `until`, not both.")
        return self


class Search(Strict):
    """How to search. A hyperparameter left out takes the method's value, which `paper` draws for each thread."""

    method: Literal["tuned", "paper", "posterior"] = "tuned"
    threads: Annotated[int, Field(ge=1, le=4096)] = 8
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    max_seconds: Annotated[float, Field(gt=0, le=1e8)] | None = None
    """Stop this long after the search starts, and keep the best model so far."""
    epochs: Annotated[int, Field(ge=1, le=10_000)] | None = None
    """The paper's R."""
    adaptation_epochs: Annotated[int, Field(ge=0, le=10_000)] | None = None
    """R_a: the proposals stop learning after this many epochs."""
    max_temperature: Positive | None = None
    min_temperature: Positive | None = None
    cooling_rate: Annotated[float, Field(ge=1e-3, le=100)] | None = None
    """kappa: each temperature is the last times exp(-kappa)."""
    iterations_prior: tuple[Positive, Positive] | None = None
    """(a_lambda, b_lambda): the gamma prior on the mean number of EM iterations."""
    moves_prior: tuple[Positive, Positive] | None = None
    """(a_mu, b_mu): the gamma prior on the mean number of moves at a temperature."""
    neighbourhood_prior: tuple[Positive, Positive] | None = None
    """(a_c, b_c): the beta prior on the share of candidates that a move redraws."""
    inclusion_prior: (
        Annotated[list[Annotated[float, Field(ge=0, le=1e12)]], Field(min_length=4, max_length=4)] | None
    ) = None
    """zeta: Dirichlet counts for a candidate in no part, the emission, the transition, and both."""
    samples: Annotated[int, Field(ge=100, le=10_000_000)] | None = None
    """For `posterior`: the length of each thread's chain."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_temperature and self.max_temperature and self.min_temperature > self.max_temperature:
            raise InputError("it is above max_temperature.", field="min_temperature")
        if self.inclusion_prior is not None and not any(self.inclusion_prior):
            raise InputError("at least one count must be positive.", field="inclusion_prior")
        for name, prior in (("iterations_prior", self.iterations_prior), ("moves_prior", self.moves_prior)):
            if prior is not None and max(prior[0], 1.0) / prior[1] > 1e6:
                raise InputError("its mean, a / b, must be at most a million, and b at least 1e-6.", field=name)
        if self.samples is not None and self.method != "posterior":
            raise InputError('only the method "posterior" draws samples.', field="samples")
        return self


class Focus(Strict):
    """The one quantity that `fic` is to estimate well. Give one of the two."""

    coefficient: Name | None = None
    """An emission term's coefficient, averaged over the states by their long-run shares at the training means."""
    mean_at: dict[Name, float | str] | None = None
    """The long-run mean response at these covariates; those not named are at their training means."""

    @model_validator(mode="after")
    def _one_focus(self) -> Self:
        if (self.coefficient is None) == (self.mean_at is None):
            raise ValueError("give either `coefficient` or `mean_at`.")
        return self


class Selection(Strict):
    """A whole search: everything about a job but its data."""

    spec: Spec
    train: Train = Train()
    criterion: CriterionName = "bic"
    focus: Focus | None = None
    """Required by `fic`."""
    prior_inclusion: Annotated[float, Field(gt=0, lt=1)] | None = None
    """For `pmp`: the prior probability that a candidate is in a part. The default is 0.5."""
    folds: Annotated[int, Field(ge=1, le=100)] | None = None
    """For `cv`: the number of expanding windows. The default is 4."""
    average: Annotated[int, Field(ge=1, le=100)] = 1
    """Above 1, the model is the weighted average of that many best models."""
    search: Search = Search()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, criterion in (("focus", "fic"), ("prior_inclusion", "pmp"), ("folds", "cv")):
            if getattr(self, name) is not None and self.criterion != criterion:
                raise InputError(f"only the criterion {criterion!r} uses it.", field=name)
        if self.criterion == "fic" and self.focus is None:
            message = """'fic' needs a focus, such as {"coefficient": "x1"} or {"mean_at": {"x1": 0.5}}."""
            raise InputError(message, field="focus")
        if self.criterion in ("dic", "mlik", "pmp") and self.spec.prior == "none":
            message = f"{self.criterion!r} integrates over the prior, so it needs spec.prior 'weak'."
            raise InputError(message, field="criterion")
        needed = len(self.spec.state_counts) * len(self.spec.families)
        if self.search.method == "paper" and self.search.threads < needed:
            message = f"a 'paper' thread keeps one number of states and one family, so this spec needs {needed}."
            raise InputError(message, field="search.threads")
        return self
