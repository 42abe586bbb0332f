"""A search's NumPy tables, against JAX's own differentiation of the likelihood."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxpareto as jp
from jaxpareto.search.objective import evaluate
from jaxpareto.search.space import Space
from jaxpareto.simulation.common import draw
from tests.support import KEY, SITES, days

MODEL = jp.ScaleMixture(jp.Stable(90.0, 0.8), 1.5, 0.7)


@pytest.mark.parametrize("for_pairs", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_values_and_scores_are_those_of_the_compiled_tables(for_pairs):
    if for_pairs:
        loglik = jp.pairwise_likelihood(days(0, 200), SITES, 20.0)
    else:
        loglik = jp.censored_likelihood(days(0, 200), SITES, 20.0, pilot=None, key=KEY)
    for alpha, beta in (1.5, 0.7), (6.0, 1e-3), (0.02, 2.0):
        model = jp.ScaleMixture(MODEL.correlation, alpha, beta)
        space = Space.of(model)
        plain = evaluate(loglik, space, space.start())
        handed = evaluate(loglik, space, space.start(), model._host_tables(for_pairs))
        assert handed.value == pytest.approx(plain.value, abs=1e-5)
        np.testing.assert_allclose(handed.scores, plain.scores, atol=1e-4)


def test_days_that_numpy_draws_have_pareto_margins_and_the_models_dependence():
    y = draw(type(MODEL).draw_days, np.random.default_rng(0), MODEL, (SITES.places,), 200_000)
    assert not isinstance(y, jax.Array)
    assert stats.kstest(1 / y[:, 0], "uniform").pvalue > 0.01
    expected = jp.extremal_coefficient(MODEL, SITES, level=20.0)[0, 1]
    assert 20 * np.mean((y[:, :2] > 20).any(axis=1)) == pytest.approx(float(expected), abs=0.04)
