import numpy as np
import pytest

from asaem.families import FAMILIES
from asaem.families.base import Law
from asaem.families.mixture import Mixture, Share

LEVELS = np.array([1e-12, 1e-4, 0.05, 0.3, 0.5, 0.9, 0.9999])


@pytest.mark.parametrize("names", [["gaussian"], ["student_t"], ["skewed_t"], ["skewed_t", "gaussian"]])
@pytest.mark.parametrize("most_df", [1e4, 1e7])
def test_the_cdf_at_a_quantile_is_its_level(names, most_df):
    """The cdf is SciPy's. Some rows have modes far apart, and scales that differ a thousandfold."""
    rng, shares = np.random.default_rng(0), []
    weights = np.split(rng.dirichlet(np.full(3 * len(names), 0.5), 200), len(names), axis=1)
    for name, own in zip(names, weights, strict=True):
        shapes = rng.lognormal(0, 2, (200, 3)), np.array([2.05, 7.0, most_df]), np.array([0.3, 1.0, 1.4])
        locations = rng.standard_normal((200, 3)) * rng.choice([0, 1, 100], (200, 1))
        family = FAMILIES[name]
        shares.append(Share(family, Law(locations, shapes[: len(family.shapes)], np.ones((200, 1))), own))
    mixture = Mixture(shares)
    np.testing.assert_allclose(mixture.cdf(mixture.quantiles(LEVELS)) / LEVELS[:, None], 1, rtol=1e-8)
