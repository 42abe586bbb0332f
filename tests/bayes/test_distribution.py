"""The TensorFlow Probability distribution of an event."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxpareto as jp
from jaxpareto.bayes.tfp import tfp
from tests.support import DRAWS, ELLIPTICAL, KEY, LIMIT, NAMED, SITES, correlation_at, paper_partial

MIXTURE = jp.ScaleMixture(jp.Stable(90.0, 0.8), 1.5, 0.7)
U = np.array([20.0, 30, 20, 15, 25])
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


@pytest.mark.parametrize("model", [ELLIPTICAL, slow(LIMIT), slow(MIXTURE)])
def test_the_summed_log_prob_is_the_likelihood_and_the_samples_are_events(model):
    event = jp.distribution(model, SITES, U, key=KEY)
    sample = np.array(event.sample(DRAWS, seed=KEY))
    assert (sample / U).max(axis=1).min() >= 1
    y = sample[:300].copy()
    y[:60, 2] = np.where(y[:60, 2] > U[2], y[:60, 2], np.nan)
    counts = "binomial" if model is MIXTURE else "conditional"
    loglik = jp.censored_likelihood(y, SITES, U, pilot=model, key=KEY, counts=counts)
    mass = np.asarray(loglik.event_mass(model))[:, 0]
    expected = loglik.contributions(model) - (np.log(mass) if model is MIXTURE else 0)
    np.testing.assert_allclose(event.log_prob(y), expected, atol=0.05)
    assert float(event.log_prob(y).sum()) == pytest.approx(float(expected.sum()), abs=0.4)
    for column, level in zip(sample.T, U, strict=True):  # each site's tail is standard Pareto
        above = column[column > level]
        assert stats.binomtest(len(above), DRAWS, 1 / (level * mass[-1])).pvalue > 1e-3
        assert stats.kstest(level / above, "uniform").pvalue > 1e-3


def test_one_event_by_the_papers_formula_and_days_that_are_none():
    event = jp.distribution(ELLIPTICAL, NAMED, 20.0, key=KEY)
    y = np.array([[50, 3, 31, 0, 12], [5, 3, 1, 0, 2], [50, -1, 1, 1, 1], [np.inf, 1, 1, 1, 1]])
    values = np.asarray(event.log_prob(pd.DataFrame(y, columns=NAMED.names).iloc[:, ::-1]))
    density = paper_partial(correlation_at(SITES.coords), 2.5, np.maximum(y[0], 20), y[0] > 20)
    mass = float(jp.exponent(ELLIPTICAL, SITES, 20.0, key=KEY))
    assert values[0] == pytest.approx(density - np.log(mass), abs=0.01)
    assert np.isneginf(values[1:]).all()


@pytest.mark.parametrize("method", ["prob", "unnormalized_log_prob"])
def test_the_relatives_of_log_prob_take_what_it_takes(method):
    event = jp.distribution(ELLIPTICAL, NAMED, 20.0, key=KEY)
    y = np.array([[50, 3, 31, 0, 12], [5, 3, 1, 0, 2], [9, np.nan, 1, 40, 1], [1, 1, 1, 1, 99]])
    expected = np.asarray(event.log_prob(y))
    if method == "prob":
        expected = np.exp(expected)
    evaluate = getattr(event, method)
    backwards = pd.DataFrame(y, columns=NAMED.names).iloc[:, ::-1]
    masked = np.ma.array(np.nan_to_num(y, nan=70.0), mask=np.isnan(y))
    for value in (y, y.tolist(), backwards, backwards.to_dict("list"), masked):
        np.testing.assert_allclose(evaluate(value), expected, rtol=1e-12)
    with pytest.raises(ValueError, match="there are 5 sites"):
        evaluate(y[:, :4])
    with pytest.raises(ValueError, match="must be the site names"):
        evaluate(backwards.add_prefix("other "))


@pytest.mark.slow
def test_batch_shapes_follow_the_models_and_the_thresholds():
    models = jax.vmap(lambda alpha: jp.ExtremalT(jp.Stable(150.0, 0.9), alpha))(np.r_[1, 2.5, 6])
    levels = np.array([[[10.0] * 5], [[20.0] * 5]])
    events = jp.distribution(models, SITES, levels, key=KEY, num_points=32)
    assert (events.batch_shape, events.event_shape) == ((2, 3), (5,))
    y = events.sample(4, seed=KEY)
    assert y.shape == (4, 2, 3, 5) and (y.max(axis=-1) >= levels[None, ..., 0]).all()
    single = jp.distribution(ELLIPTICAL, SITES, 20.0, key=KEY, num_points=32)
    np.testing.assert_allclose(events.log_prob(y)[:, 1, 1], single.log_prob(y[:, 1, 1]), atol=1e-4)
    assert events[1].batch_shape == (3,) and events[1, 1].model.alpha == 2.5
    assert jax.eval_shape(events.log_prob, y[0, 0, 0]).shape == (2, 3)
    assert jax.eval_shape(lambda passed: passed.log_prob(y), events).shape == (4, 2, 3)


@pytest.mark.slow
def test_in_a_joint_distribution_with_a_gradient():
    tfd, options = tfp().distributions, {"key": KEY, "num_points": 64, "pilot": ELLIPTICAL}

    @tfd.JointDistributionCoroutineAutoBatched
    def joint():
        alpha = yield tfd.LogNormal(np.float64(1), 0.3, name="alpha")
        model = jp.ExtremalT(jp.Stable(150.0, 0.9), alpha)
        yield tfd.Sample(jp.distribution(model, SITES, 20.0, **options), 40, name="events")

    draws = joint.sample(2, seed=KEY)
    assert draws.events.shape == (2, 40, 5) and np.isfinite(joint.log_prob(draws)).all()
    both = jax.jit(jax.value_and_grad(lambda a: joint.log_prob(alpha=a, events=draws.events[0])))
    difference = (both(2.52)[0] - both(2.48)[0]) / 0.04
    assert float(both(2.5)[1]) == pytest.approx(float(difference), rel=2e-3)
