import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxpareto as jp
from tests.support import KEY, approx


def mass(gamma, z):
    """V(z) for independent lognormal spectral functions, whose semivariogram is gamma."""

    def some_exceed(t):
        return -np.expm1(
            stats.norm.logcdf((t + np.log(z) + gamma / 2) / gamma**0.5).sum()
        ) * np.exp(t)

    return integrate.quad(some_exceed, -30, 30, points=[0], limit=200)[0]


@pytest.mark.slow
def test_the_exponent_function_of_many_sites_and_its_slope_match_quadrature():
    sites, z = jp.Sites(1.0 + np.arange(40)), np.linspace(1, 3, 40)
    z[[0, 17]] = np.nan

    def exponent(nugget):
        variogram = jp.Nugget(jp.PowerVariogram(1e12, 1.0), nugget)
        return jp.exponent(jp.BrownResnick(variogram), sites, z, key=KEY)

    (value, slope), own = jax.value_and_grad(exponent)(0.7), z[~np.isnan(z)]
    assert float(value) == approx(mass(0.7, own), rel=3e-4)
    assert float(slope) == approx((mass(0.701, own) - mass(0.699, own)) / 0.002, rel=2e-3)
