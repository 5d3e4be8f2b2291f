"""The beta-binomial's cdf where a site has thousands of reads."""

import numpy as np
import pytest
from scipy import special, stats

from asaem.families import FAMILIES
from asaem.families.base import Law


def cdf(values, trials, rate, precision):
    law = Law(np.array([special.logit(rate)]), (np.array([precision]),), np.array([float(trials)]))
    return FAMILIES["beta_binomial"].cdf(np.asarray(values, dtype=float), law)


@pytest.mark.parametrize("trials", [150, 300, 450, 3000, 50_000])
@pytest.mark.parametrize("precision", [1e-3, 0.7, 20.0, 500.0, 4000.0, 1e5])
def test_it_is_the_sum_of_scipys_masses(trials, precision):
    values = np.unique(np.r_[-1, 0, 199, 200, trials - 201, trials - 200, trials - 1, np.linspace(0, trials, 300)] // 1)
    values = values[(values >= -1) & (values <= trials)].astype(int)
    for rate in (1e-4, 0.05, 0.5, 0.93, 0.9999):
        masses = stats.betabinom.pmf(np.arange(trials + 1), trials, precision * rate, precision * (1 - rate))
        assert cdf(values, trials, rate, precision) == pytest.approx(np.r_[masses.cumsum(), 0][values], abs=2e-9)


def test_a_trillion_reads_follow_the_beta():
    shares = np.linspace(0.01, 0.99, 50)
    assert cdf(1e12 * shares, 1e12, 0.3, 10.0) == pytest.approx(stats.beta.cdf(shares, 3, 7), abs=1e-8)
