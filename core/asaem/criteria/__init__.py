"""Criteria that rank models. All are on the deviance scale, and lower is better."""

from asaem.criteria.base import PENALTIES, CompletedLikelihood, Criterion, Penalised
from asaem.criteria.bayesian import DevianceInformation, MarginalLikelihood, PosteriorProbability
from asaem.criteria.cross_validation import CrossValidation
from asaem.criteria.focused import FocusedInformation
from asaem.criteria.imputation import Imputation

CRITERIA: dict[str, type[Criterion]] = {
    **dict.fromkeys(PENALTIES, Penalised),
    "icl": CompletedLikelihood,
    "dic": DevianceInformation,
    "mlik": MarginalLikelihood,
    "pmp": PosteriorProbability,
    "fic": FocusedInformation,
    "cv": CrossValidation,
    "imputation": Imputation,
}
