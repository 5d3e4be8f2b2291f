"""Criteria from a normal (Laplace) approximation to the posterior under the weak prior."""

import math

import numpy as np

from asaem.criteria.base import Criterion
from asaem.fitting.information import observed_information
from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Structure
from asaem.kernels.workspace import ESTIMATED

_LOG_SMOOTHNESSES = 2.0  # a curve takes the best of about e**2 degrees of smoothness that data could tell apart


class DevianceInformation(Criterion):
    """The deviance at the mode, plus twice the effective number of parameters tr(I (I + P)^-1)."""

    guide = "aic"

    def score(self, fit: Fit) -> float:
        amounts, _ = observed_information(self.fitter, fit, central=False).relative_to_prior()
        n_effective = float((amounts / (1.0 + amounts)).sum()) + self.fitter.space.n_curves(fit.structure)
        return -2.0 * fit.log_likelihood + 2.0 * n_effective + self.fitter.space.charge(fit.structure)


class MarginalLikelihood(Criterion):
    """-2 log of the likelihood integrated over the prior, around the mode and each of its relabellings."""

    def score(self, fit: Fit) -> float:
        n_states, chain = fit.structure.n_states, self.fitter.space.chain
        amounts, _ = observed_information(self.fitter, fit, central=False).relative_to_prior()
        # The normal priors' constants cancel against the integral's. The uniform prior on the initial
        # distribution has the density (S - 1)! prod(p) in its logits, and the curvature S^(S - 1) prod(p).
        log_curvature = (n_states - 1) * math.log(n_states) + float(np.log(fit.parameters.initial).sum())
        log_initial = math.lgamma(n_states) + ((n_states - 1) * math.log(2 * math.pi) - log_curvature) / 2
        log_volume = (log_initial if chain.opening == ESTIMATED else 0.0) - float(np.log1p(amounts).sum()) / 2
        log_modes = math.log(len(chain.relabellings(n_states))) if chain.is_numbered else math.lgamma(n_states + 1)
        log_volume -= _LOG_SMOOTHNESSES * self.fitter.space.n_curves(fit.structure)
        return -2.0 * (fit.objective + log_volume + log_modes) + self.fitter.space.charge(fit.structure)


class PosteriorProbability(MarginalLikelihood):
    """`mlik` less twice the log prior probability of the structure's terms, given its number of states."""

    def score(self, fit: Fit) -> float:
        return super().score(fit) + self._structure_penalty(fit.structure)

    def penalty(self, structure: Structure, spared: float | None = None) -> float:
        return super().penalty(structure, spared) + self._structure_penalty(structure)

    def _structure_penalty(self, structure: Structure) -> float:
        chance, log_prior = self.selection.prior_inclusion or 0.5, 0.0
        for part, is_shared in self.fitter.space.ways:
            if is_shared:  # a term that is in is as likely shared as switching
                sharable = structure.terms[part] & self.fitter.space.sharable[part]
                log_prior -= math.log(2) * sharable.bit_count() * (structure.n_states > 1)
                continue
            free = self.fitter.space.free(part, structure) & ~self.fitter.space.made  # their charge is their prior
            n_in = (free & structure.terms[part]).bit_count()
            log_prior += n_in * math.log(chance) + (free.bit_count() - n_in) * math.log1p(-chance)
        return -2.0 * log_prior
