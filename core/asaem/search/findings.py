"""What a search found besides its model, as the library returns it and the service stores it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from asaem.document.schema import ResponseTerms
from asaem.spec.dynamics import DwellKind, EffectPart
from asaem.spec.responses import Covariance
from asaem.validation import Strict, left_out_unless_given


class StructureName(Strict):
    n_states: int
    family: str
    emission_terms: list[str]
    transition_terms: list[str]
    dispersion_terms: list[str] = []
    initial_terms: list[str] = []
    shared_terms: list[str] = []
    """The terms with one coefficient for all states."""
    covariance: Covariance = left_out_unless_given("diagonal")
    autoregression: int = left_out_unless_given(0)
    dwell: DwellKind = left_out_unless_given("geometric")
    random_effects: list[EffectPart] = left_out_unless_given([])
    """The parts that have them."""
    response_terms: dict[str, ResponseTerms] = left_out_unless_given({})
    """With several responses: each one's. The lists above are of all together."""


class ScoredModel(StructureName):
    criterion: float
    log_likelihood: float
    n_parameters: int
    effective_parameters: float | None = left_out_unless_given(None)
    """What the criterion charges for, where the model has curves."""


def fields_in_use(models: Sequence[ScoredModel]) -> set[str]:
    """Those that any of the models writes. A rare field is left out while it has its default."""
    return {name for one in models for name in one.model_dump()}


class RankedModel(ScoredModel):
    rank: int
    """From 1."""
    weight: float
    """The criterion weight, exp(-criterion / 2), normalised over the distinct models that the search scored."""


class Inclusion(Strict):
    term: str
    response: str | None = left_out_unless_given(None)
    """With several, a term has an entry for each one's own parts, and one without a response for the chain's."""
    emission: float
    transition: float
    dispersion: float | None = left_out_unless_given(None)
    """This and the rest are given where the spec leaves them to the search."""
    initial: float | None = left_out_unless_given(None)
    emission_shared: float | None = left_out_unless_given(None)
    """The part of `emission` that has the term as shared."""
    dispersion_shared: float | None = left_out_unless_given(None)


class ProbableModel(StructureName):
    probability: float


class Posterior(Strict):
    """Frequencies in the threads' Metropolis-Hastings chains."""

    models: list[ProbableModel]
    inclusion: list[Inclusion]
    n_states: dict[int, float]
    n_samples: int
    r_hat: float | None
    """The worst split R-hat over the inclusion and state-count indicators; null if the chains never overlap."""


class Ranking(Strict):
    criterion: str
    models: list[RankedModel]
    inclusion: list[Inclusion]
    """The summed criterion weights of the scored models that have the term in each part."""
    n_models: int
    """How many distinct models were scored."""
    threads: int
    threads_agreeing: int
    """Those that ended at the winning structure, within 0.5 of its criterion."""
    posterior: Posterior | None = None
    """Only the method `posterior` gives probabilities."""
    charges: dict[str, float] | None = left_out_unless_given(None)
    """With `spec.nonlinear`: the made terms of the leading models, and what each adds to the criterion in a part."""


class SearchRecord(NamedTuple):
    ranking: Ranking
    thread_bests: Sequence[float | None]
    trace: Sequence[dict[str, Any]]
    cpu_seconds: float


class ThreadSummary(Strict):
    best: ScoredModel | None
    n_fits: int
    hyperparameters: dict[str, float | list[float]]
