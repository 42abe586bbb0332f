"""The samplers as NumPy runs them, against closed forms and against the same lines compiled."""

import numpy as np
import pytest
from scipy import stats

import jaxpareto as jp
from jaxpareto.numerics import randomness
from jaxpareto.simulation.days import simulate_probabilities
from jaxpareto.simulation.importance import weighted_days
from jaxpareto.simulation.pareto import simulate_signed
from tests.support import KEY, approx

SITES = jp.Sites([[0.0, 0.0], [1.0, 0.0], [0.0, 2.0]])
MODELS = [jp.ExtremalT(jp.Stable(3.0, 1.0), 2.5), jp.BrownResnick(jp.PowerVariogram(2.0, 1.0))]
LEVELS = np.array([20.0, 50.0, 10.0])


def generator():
    return np.random.default_rng(0)


@pytest.mark.parametrize("df", [1.05, 3.0, 200.0])
def test_radii_have_their_law_and_move_smoothly_with_it(df):
    first, second = (randomness.radius(generator(), one, 50_000) for one in (df, df * 1.01))
    assert stats.kstest(df * first**2, stats.chi2(df).cdf).pvalue > 0.01
    assert np.corrcoef(first, second)[0, 1] > 0.999


@pytest.mark.parametrize("model", MODELS)
def test_events_and_probabilities_follow_the_exponent_function(model, monkeypatch):
    mass = float(jp.exponent(model, SITES, LEVELS, key=KEY))
    monkeypatch.delattr("jaxpareto.simulation.common._draw")  # nothing is left to the compiler
    y = simulate_signed(generator(), model, SITES, 200_000, jp.MaxRisk(LEVELS))
    assert np.all((y / LEVELS).max(axis=1) >= 1)
    np.testing.assert_allclose(np.mean(y > 2 * LEVELS, axis=0), 0.5 / LEVELS / mass, rtol=0.025)
    each = [
        simulate_probabilities(generator(), model, SITES, 200_000, 1 / LEVELS, k)[:, 0].mean()
        for k in (1, 2, 3)
    ]
    np.testing.assert_allclose(each[0], mass, rtol=0.003)
    seen = [np.mean(np.sum(y > LEVELS, axis=1) >= k) for k in (1, 2, 3)]
    np.testing.assert_allclose(each, mass * np.array(seen), rtol=0.03)


@pytest.mark.parametrize("model", [*MODELS, jp.GaussianCopula(jp.Stable(3.0, 1.0))])
def test_weighted_days_are_like_the_compiled_ones(model):
    def answers(random):
        y, weights = map(np.asarray, weighted_days(random, model, SITES, LEVELS, 100.0, 150_000))
        return [weights.sum(), weights @ np.all(y > LEVELS, axis=1), weights @ (y[:, 1] < 2)]

    in_numpy, compiled = answers(generator()), answers(KEY)
    assert in_numpy != compiled and in_numpy == approx(compiled, rel=0.04)


def test_a_nearly_singular_model_is_left_to_jax():
    line = jp.Sites(np.linspace(0, 1, 40))
    model = jp.ExtremalT(jp.Stable(50.0, 2.0), 2.0)
    y = simulate_signed(generator(), model, line, 10, "max")
    assert isinstance(y, np.ndarray) and np.all(y.max(axis=1) >= 1)
