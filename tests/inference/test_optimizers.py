"""Fits by optax, models that hold a network, and exact Hessians."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxpareto as jp
from tests.support import COORDS, ELLIPTICAL, KEY, NAMED, SITES, days, rainfall

POOR = jp.ExtremalT(jp.Stable(20.0, 1.6), 12.0)


@functools.cache
def fitted(kind="pairwise"):
    rule = {"pilot": POOR, "key": KEY, "num_points": 64}
    build = functools.partial(jp.censored_likelihood, **rule)
    loglik = (jp.pairwise_likelihood if kind == "pairwise" else build)(days(1, 4000), SITES, 20.0)
    return loglik, jp.maximize(loglik, ELLIPTICAL)


def distance(model, best):
    """In standard errors, for the parameter that is furthest off."""
    values = [np.array(jax.tree.leaves(one)) for one in (model, best.model, best.standard_errors)]
    return np.max(np.abs(values[0] - values[1]) / values[2])


@pytest.mark.long
@pytest.mark.parametrize("kind", ["pairwise", pytest.param("censored", marks=pytest.mark.long)])
def test_a_line_search_finds_the_maximum_with_its_errors(kind, capsys):
    loglik, best = fitted(kind)
    fit = jp.maximize(loglik, POOR, optimizer=optax.lbfgs(), progress=True)
    assert fit.converged and distance(fit.model, best) < 0.1
    np.testing.assert_allclose(fit.covariance, best.covariance, rtol=0.1)
    assert "Fitting" in capsys.readouterr().err


@pytest.mark.long
def test_adam_on_minibatches_in_a_loop_of_ones_own():
    loglik, best = fitted("censored")
    theta, to_model = jp.unconstrain(POOR)
    adam = optax.adam(optax.cosine_decay_schedule(0.1, 1500))

    def step(carry, key):
        slope = jax.grad(lambda theta: -loglik.minibatch(key, 64)(to_model(theta)))(carry[0])
        change, state = adam.update(slope, carry[1])
        return (carry[0] + change, state), None

    run = jax.jit(lambda keys: jax.lax.scan(step, (theta, adam.init(theta)), keys)[0][0])
    assert distance(POOR, best) > 5
    assert distance(to_model(run(jax.random.split(KEY, 1500))), best) < 1


@pytest.mark.long
def test_maximize_draws_minibatches():
    loglik, best = fitted("censored")
    fit = jp.maximize(loglik, POOR, optimizer=optax.adam(0.05), batch_size=64, key=KEY)
    assert fit.converged and distance(fit.model, best) < 0.1 and fit.steps >= 50
    np.testing.assert_allclose(fit.covariance, best.covariance, rtol=0.1)


def test_an_optimiser_that_goes_nowhere_is_reported():
    with pytest.warns(jp.FitWarning) as caught:
        fit = jp.maximize(fitted()[0], POOR, optimizer=optax.sgd(0.0), max_steps=7)
    assert not fit.converged and fit.steps == 7
    assert fit.model.alpha == pytest.approx(12)
    assert any("learning rate" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": optax.adam}, "must be an optax optimiser"),
        ({"batch_size": 8}, "needs an optax optimizer"),
        ({"optimizer": optax.sgd(0.1), "batch_size": 0}, "at least 1"),
        ({"key": KEY}, "needs batch_size"),
        ({"hessian": "exact"}, "hessian must be one of"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jp.maximize(fitted()[0], POOR, **options)


long = functools.partial(pytest.param, marks=pytest.mark.long)


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"num_points": 64},
        long({"likelihood": "pairwise", "model": "brown-resnick"}),
        long({"model": "scale-mixture", "num_points": 64, "fixed": {"beta": 0.2}}),
    ],
)
def test_exact_and_differenced_errors_agree(options):
    x = rainfall()
    exact, other = (jp.fit(x, NAMED, hessian=one, **options) for one in ("autodiff", "differences"))
    assert not np.array_equal(exact.covariance, other.covariance)
    np.testing.assert_allclose(*(np.diag(one.covariance) ** 0.5 for one in (exact, other)), 0.01)


@pytest.mark.long
def test_the_options_reach_a_fit_of_maxima():
    z = jp.simulate_max_stable(KEY, ELLIPTICAL, SITES, 200)
    best = jp.fit_maxima(z, SITES, margins="ranks")
    fit = jp.fit_maxima(z, SITES, margins="ranks", optimizer=optax.lbfgs(), hessian="autodiff")
    assert fit.steps != best.steps and distance(fit.model, best) < 0.1
    np.testing.assert_allclose(fit.covariance, best.covariance, rtol=0.1)


class Warped(jp.Correlation):
    network: eqx.nn.MLP
    range: float = jp.parameter(lower=0)

    def __call__(self, distance):
        return jnp.exp(-distance / self.range)

    def between(self, a, b):
        warp = jnp.vectorize(lambda x: x + 50 * self.network(x / 50), signature="(m)->(m)")
        return super().between(a.moved(warp(a.coords)), b.moved(warp(b.coords)))


@pytest.mark.long
def test_a_network_is_trained_and_its_limits_are_explained(tmp_path):
    bent = jp.Sites(COORDS * np.where(COORDS[:, :1] > 40, 4, 1))
    y = np.asarray(jp.simulate_pareto(KEY, ELLIPTICAL, bent, 2000))
    seen, unseen = (
        jp.pairwise_likelihood(part, SITES, 1.0, counts="conditional") for part in np.split(y, 2)
    )
    start = jp.ExtremalT(Warped(eqx.nn.MLP(2, 2, 6, 1, jnp.tanh, key=KEY), 150.0), 2.5)
    with pytest.warns(jp.FitWarning, match="32 weights.*no standard errors, no AIC"):
        fit = jp.maximize(seen, start, optimizer=optax.adam(0.03), max_steps=200)
    truth = unseen.with_sites(bent)(ELLIPTICAL)
    assert truth - unseen(fit.model) < 0.1 * (truth - unseen(start))
    assert list(fit.estimates) == ["range", "alpha"] and "Stopped after 200" in fit.summary()
    assert len(jp.unconstrain(start)[0]) == 34
    eqx.tree_serialise_leaves(tmp_path / "model.eqx", fit.model)
    assert unseen(eqx.tree_deserialise_leaves(tmp_path / "model.eqx", start)) == unseen(fit.model)
    assert len(jp.unconstrain(start, fixed="network")[0]) == 2
    for call, message in [
        (lambda: jp.maximize(seen, start), "Give an optax optimiser"),
        (lambda: jp.maximize(seen, start, optimizer=optax.sgd(1), hessian="autodiff"), "has none"),
        (lambda: jp.profile_interval(fit, "alpha"), "holds a network"),
        (lambda: jp.sample_posterior(KEY, fit), "holds a network"),
        (lambda: jp.save_fit(fit, tmp_path / "a.fit"), "tree_serialise_leaves"),
        (lambda: Warped(eqx.nn.Dropout(), 1.0), "network.inference is False"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
