"""What is learned from the differences between groups rests on their number, so its intervals are Student's."""

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.fitting.group_bound import Metric

_LEAST_FREEDOM = 2.0


def interval_reaches(metric: Metric, slopes: Floats, level: float) -> Floats:
    """In standard errors, for quantities with these slopes by the free parameters.

    Each gets Satterthwaite's degrees of freedom, from the share of its variance that is due to the groups' effects.
    That share is also raised, since maximum likelihood understates the spread by the parameters that were fitted.
    """
    (n_groups, n_free, n_effects), unknown = metric.across.shape, np.linalg.inv(metric.reduced)
    known = np.linalg.inv(
        metric.reduced + np.tensordot(metric.across @ metric.inverses, metric.across, ([0, 2], [0, 2]))
    )
    own = slopes[:, :n_free]
    between, whole = (((own @ covariance) * own).sum(axis=1) for covariance in (unknown - known, unknown))
    shares = np.clip(between / np.maximum(whole, 1e-300), 1e-6, 1.0)
    n_fitted = (n_free - np.trace(known @ metric.reduced)) / n_effects
    freedom = max(n_groups - n_fitted, _LEAST_FREEDOM)
    return np.asarray(special.stdtrit(freedom / shares**2, level) * np.sqrt(1 + shares * n_fitted / freedom))
