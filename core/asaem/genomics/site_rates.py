"""A site's own rate: its state says what to expect, and its reads move that."""

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.data.responses import Responses
from asaem.families.base import Family, Law
from asaem.kernels.beta_mixtures import mixture_quantiles

SITE_COLUMNS = "site_rate", "site_rate_lower", "site_rate_upper"
_LEVELS = np.array([0.025, 0.975])
_MOST_PRECISION = 1e4  # which stands in for a binomial's
# This share of sites is taken to follow no state, as a SNP does, so that enough reads overrule any neighbours.
_STRAY_SHARE = 1e-3


def site_rates(family: Family, law: Law, reads: Responses, smoothed: Floats, log_densities: Floats) -> Floats:
    """(3, rows): the posterior mean and its 95% interval. The log densities lack the family's constant."""
    successes, trials = (np.where(reads.observed, values, 0.0)[:, None] for values in (reads.values, reads.trials))
    precision = np.minimum(law.shapes[0], _MOST_PRECISION) if family.width else _MOST_PRECISION
    alphas, betas = (precision * special.expit(sign * law.location.clip(-20, 20)) for sign in (1, -1))
    log_others = np.where(smoothed > 0, np.log(smoothed) - log_densities, -np.inf)  # without the site's own reads
    log_stray = special.betaln(successes + 1, trials - successes + 1) + special.logsumexp(log_others, 1, keepdims=True)
    stray = np.where(trials > 0, special.expit(log_stray + special.logit(_STRAY_SHARE)), 0.0)
    parts = [(smoothed * (1 - stray), alphas + successes, betas + trials - successes)]
    if family.extra_zeros:
        zeros = parts[0][0] * np.where(successes == 0, np.exp(np.log(law.shapes[-1]) - log_densities), 0.0)
        parts[0] = (parts[0][0] - zeros, *parts[0][1:])
        parts.append((zeros.sum(axis=1, keepdims=True), np.full_like(stray, 1e-9), np.ones_like(stray)))
    parts.append((stray, successes + 1, trials - successes + 1))
    weights, alphas, betas = (np.hstack(arrays) for arrays in zip(*parts, strict=True))
    columns = np.empty((3, len(weights)))
    columns[0] = (weights * alphas / (alphas + betas)).sum(axis=1)
    known = np.nan_to_num(weights) * ~np.isnan(columns[0])[:, None]
    mixture_quantiles(known, alphas, betas, _LEVELS, special.ndtri(_LEVELS), np.empty(weights.shape[1]), columns[1:])
    # A very skewed posterior can have its mean outside its middle 95%.
    columns[1], columns[2] = np.minimum(columns[1], columns[0]), np.maximum(columns[2], columns[0])
    return columns
