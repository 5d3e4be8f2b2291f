import numba
import numpy as np
import pytest
from scipy import special

from asaem.kernels import elementary

RNG = np.random.default_rng(0)
WIDE = np.exp(RNG.uniform(-700, 700, 20_000))
MODEST = np.exp(RNG.uniform(-30, 25, 20_000))
SIGNED = np.concatenate([RNG.uniform(-700, 700, 10_000), RNG.normal(0, 1, 10_000), [0.0]])


def compiled(function, values):
    @numba.njit(error_model="numpy")
    def loop(values, out):
        for index in range(len(values)):
            out[index] = function(values[index])

    out = np.empty_like(values)
    loop(values, out)
    return out


@pytest.mark.parametrize(
    ("function", "truth", "values"),
    [
        (elementary.exp, np.exp, SIGNED),
        (elementary.log, np.log, np.concatenate([WIDE, 1 + RNG.normal(0, 1e-6, 1000)])),
        (elementary.log1p, np.log1p, WIDE),
        (elementary.softplus, lambda values: np.logaddexp(0, values), SIGNED),
        (elementary.logistic, special.expit, SIGNED),
    ],
)
def test_accurate_to_the_last_digits(function, truth, values):
    np.testing.assert_allclose(compiled(function, values), truth(values), rtol=2e-15)


@pytest.mark.parametrize(
    ("function", "truth"), [(elementary.log_gamma, special.gammaln), (elementary.digamma, special.digamma)]
)
def test_gamma_functions(function, truth):
    np.testing.assert_allclose(compiled(function, MODEST), truth(MODEST), rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("function", [elementary.exp, elementary.log])
def test_nan_is_never_turned_into_a_number(function):
    assert np.isnan(compiled(function, np.full(40, np.nan))).all()
