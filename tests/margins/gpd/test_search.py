import jax
import numpy as np
import pytest
from scipy import stats

import jaxpareto as jp
from jaxpareto.margins.gpd.excesses import Excesses
from jaxpareto.margins.gpd.search import best_shapes, newton, profile


@pytest.mark.parametrize("step", [0.0, 0.5])
@pytest.mark.parametrize("count", [40, 300])
def test_newton_finds_the_maximum_of_the_profile_or_says_that_it_may_not(count, step):
    shapes = np.linspace(-0.8, 1.2, 60)
    x = stats.genpareto.rvs(shapes, size=(count, 60), random_state=count)
    x = np.ceil(x / step) * step - step / 2 if step else x
    excesses = Excesses.of(x, np.zeros(60), np.full(60, step))
    (scale, shape), expected = newton(excesses), best_shapes(excesses, False)
    sure = ~np.isnan(shape)
    assert (
        sure[(expected > -0.2) & (expected < 0.7)].mean() > 0.9 and not sure[expected < -0.4].any()
    )
    np.testing.assert_allclose(shape[sure], expected[sure], atol=1e-5)
    np.testing.assert_allclose(scale[sure], profile(excesses, expected)[0][sure], rtol=1e-4)


def test_the_transforms_are_the_same_when_traced():
    x = np.round(stats.genpareto.rvs([-0.3, 0.0, 0.3], size=(2000, 3), random_state=0), 1)
    margins, values = jp.fit_gpd(x).margins, np.vstack([x, [np.nan, 0.0, 1e3], [1e3, -1.0, 4.0]])
    y = margins.to_pareto(values)
    np.testing.assert_allclose(jax.jit(jp.Margins.to_pareto)(margins, values), y, rtol=1e-12)
    np.testing.assert_allclose(
        jax.jit(jp.Margins.from_pareto)(margins, y), margins.from_pareto(y), rtol=1e-12
    )
