"""A whole search: the spec, the rows to fit, the criterion and the method."""

import contextlib
import datetime
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from asaem.errors import InputError
from asaem.spec.model import Spec
from asaem.times.periods import last_day
from asaem.validation import Name, Strict, expecting, left_out_unless_given

Positive = Annotated[float, Field(gt=0, le=1e12)]
Count = Annotated[float, Field(ge=0, le=1e12)]
CriterionName = Literal["aic", "bic", "aicc", "hqic", "icl", "dic", "mlik", "pmp", "fic", "cv", "imputation"]
RecipeName = Literal["returns", "returns_conditional", "methylation"]
_CALLS = {"response": "methylated", "family": "beta_binomial", "trials": "total"}
_NEED_FIXED_TERMS = {
    "cv": "knots come from all training rows, and so would reach each window from its future. Use 'bic' or 'aic'.",
    "fic": "it needs one widest model, and made terms have none. Use 'bic' or 'aic'.",
    "paper": "it is the published method, whose candidates are fixed. Use 'tuned'.",
    "posterior": "its chains must all sample from one set of terms, and each thread makes its own. Use 'tuned'.",
}


def replicate(column: str) -> dict[str, str]:
    """The entry in `spec.responses` for a column of joined calls files, which names its trials too."""
    sample = column.removeprefix(f"{_CALLS['response']}_")
    return {"column": column} | ({"trials": f"{_CALLS['trials']}_{sample}"} if sample != column else {})


class Train(Strict):
    """Which rows to fit. The default is all."""

    rows: Annotated[int, Field(ge=1)] | None = None
    """The first rows, once they are in order."""
    until: Annotated[float | datetime.date | datetime.datetime | None, expecting("an ISO date or a number")] = None
    """The rows whose `order` column is at most this. A date takes its whole day, and 2024Q1 its whole quarter."""
    sample: Annotated[int, Field(ge=1000)] | None = left_out_unless_given(None)
    """At most this many of those rows, in stretches that are spread evenly over them."""

    @field_validator("until", mode="before")
    @classmethod
    def _a_midnight_is_no_whole_day(cls, given: Any) -> Any:
        if isinstance(given, np.datetime64):
            given = str(given)
        if isinstance(given, str) and re.match(r"\d{4}-\d\d-\d\d[T t_]", given):
            with contextlib.suppress(ValueError):
                return datetime.datetime.fromisoformat(given.removesuffix(" UTC"))
        if isinstance(given, str) and (day := last_day(given)):
            return day
        if type(given).__name__ == "Period":
            return given.end_time.floor("ms").to_pydatetime()
        return given.to_pydatetime() if hasattr(given, "to_pydatetime") else given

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
    """The paper's R. It is raised if the threads would otherwise not try every family and number of states."""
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
    inclusion_prior: Annotated[list[Count], Field(min_length=4, max_length=4)] | None = None
    """zeta: Dirichlet counts for a candidate in no part, the emission, the transition, and both."""
    tolerance: Annotated[float, Field(ge=1e-12, le=100)] | None = left_out_unless_given(None)
    """The leaders' last fits stop once an iteration gains less log-likelihood than this. The default is 1e-8."""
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
    response: Name | None = left_out_unless_given(None)
    """Which of several responses is meant."""

    @model_validator(mode="after")
    def _one_focus(self) -> Self:
        if (self.coefficient is None) == (self.mean_at is None):
            raise ValueError("give either `coefficient` or `mean_at`.")
        return self


class Selection(Strict):
    """A whole search: everything about a job but its data."""

    spec: Spec
    """The recipe `methylation` does without."""
    recipe: RecipeName | None = left_out_unless_given(None)
    """Our best known way to do a common job. It fills in what the request leaves out."""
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

    @model_validator(mode="before")
    @classmethod
    def _calls_name_their_response(cls, given: Any) -> Any:
        if not (isinstance(given, Mapping) and given.get("recipe") == "methylation"):
            return given
        spec = {} if given.get("spec") is None else given["spec"]
        if not isinstance(spec, Mapping):
            return given
        if not isinstance(entries := spec.get("responses"), list):
            return {**given, "spec": {**_CALLS, **spec}}
        responses = [replicate(entry) if isinstance(entry, str) else entry for entry in entries]
        lacks_family = any("family" not in entry for entry in responses if isinstance(entry, Mapping))
        own = {"family": _CALLS["family"]} if lacks_family else {}
        return {**given, "spec": {**own, **spec, "responses": responses}}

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
        if self.criterion == "fic" and self.spec.random_effects:
            raise InputError("'fic' does not go with spec.random_effects. Use 'bic' or 'aic'.", field="criterion")
        needed = len(self.spec.state_counts) * len(self.spec.family_choices) * len(self.spec.covariances)
        needed *= len(self.spec.dynamics)
        if self.search.method == "paper" and self.search.threads < needed:
            message = f"a 'paper' thread keeps one number of states and one family, so this spec needs {needed}."
            raise InputError(message, field="search.threads")
        return self

    @model_validator(mode="after")
    def _can_make_terms(self) -> Self:
        for field, choice in (("criterion", self.criterion), ("search.method", self.search.method)):
            if self.spec.nonlinear and choice in _NEED_FIXED_TERMS:
                raise InputError(f"{choice!r} cannot go with spec.nonlinear: {_NEED_FIXED_TERMS[choice]}", field=field)
        return self
