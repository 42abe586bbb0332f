"""Minibatches, and the same data at other sites."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.support import COORDS, ELLIPTICAL, KEY, LIMIT, NAMED, SITES, days, in_units

RULE = {"key": KEY, "num_points": 16}
long = functools.partial(pytest.param, marks=pytest.mark.long)


def with_gaps():
    y = days(3, 1500)
    return np.where(np.random.default_rng(0).random(y.shape) < 0.15, np.nan, y)


def maxima():
    return np.asarray(jp.simulate_max_stable(KEY, ELLIPTICAL, SITES, 60))


def joint():
    x = in_units(days(3, 1500))
    model = jp.JointModel(ELLIPTICAL, jp.fit_gpd(x).margins.tails)
    return jp.joint_likelihood(x, SITES, pilot=model, **RULE), model


@functools.cache
def case(name):
    y, tuned = with_gaps(), RULE | {"pilot": ELLIPTICAL}
    storms = np.random.default_rng(0).integers(3, size=(60, 5))
    build = {
        "censored": lambda: jp.censored_likelihood(y, SITES, 20.0, **tuned),
        "padded": lambda: jp.censored_likelihood(y, SITES, 20.0, **tuned).rounded(),
        "vecchia": lambda: jp.vecchia_likelihood(y, SITES, 20.0, neighbours=2, **tuned),
        "uncensored": lambda: jp.uncensored_likelihood(y, SITES, 60.0, risk="sum", **tuned),
        "pairwise": lambda: jp.pairwise_likelihood(y, SITES, 20.0),
        "maxima": lambda: jp.maxima_likelihood(maxima(), SITES),
        "storms": lambda: jp.maxima_likelihood(maxima(), SITES, days=storms, **tuned),
    }
    if name == "score":
        return jp.gradient_score(days(3, 1500, LIMIT), SITES, 20.0), LIMIT
    return joint() if name == "joint" else (build[name](), ELLIPTICAL)


OTHERS = ["padded", "vecchia", "uncensored", "maxima", "storms", "score", "joint"]


@pytest.mark.parametrize("name", ["censored", "pairwise", *map(long, OTHERS)])
def test_the_mean_of_minibatches_is_the_likelihood(name):
    loglik, model = case(name)

    @functools.partial(jax.jit, static_argnums=2)
    def draws(loglik, keys, size=12):
        return jax.lax.map(lambda key: loglik.minibatch(key, size).contributions(model), keys)

    values = np.asarray(draws(loglik, jax.random.split(KEY, 3000)))
    whole, sums = np.asarray(loglik.contributions(model)), values.sum(axis=1)
    if name == "vecchia":  # its masses have both signs, so the days' terms do not bound their noise
        assert 0 < draws(loglik, jax.random.split(KEY, 300), 96).sum(axis=1).std() < sums.std() / 2
    else:
        assert 0 < sums.std() < np.abs(whole).sum() / 12**0.5
    assert abs(sums.mean() - whole.sum()) < 4 * sums.std() / len(sums) ** 0.5
    assert np.all(np.abs(values.mean(0) - whole) < 6 * values.std(0) / len(sums) ** 0.5 + 1e-5)


def test_a_minibatch_with_room_for_all_is_exact_and_a_small_one_is_small():
    loglik, model = case("censored")
    assert float(loglik.minibatch(KEY, 10**6)(model)) == pytest.approx(float(loglik(model)), 1e-12)
    sizes = [len(one.layout.passes.term) for one in (loglik.minibatch(KEY, 12), loglik)]
    assert sizes[0] < sizes[1] / 8


def test_minibatches_refuse_what_they_cannot_do():
    loglik, model = case("pairwise")
    batch = loglik.minibatch(KEY, 12)
    for call, message in [
        (lambda: jp.maximize(batch, model), "whole likelihood"),
        (lambda: jp.sample_posterior(KEY, batch, model), "whole likelihood"),
        (lambda: batch.minibatch(KEY, 4), "already a minibatch"),
        (lambda: loglik.minibatch(KEY, 0), "size must be at least 1"),
        (lambda: loglik.minibatch(64, KEY), "JAX random key"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("name", ["censored", "pairwise", *map(long, OTHERS[3:])])
def test_stretching_the_sites_is_shrinking_the_range(name):
    loglik, model = case(name)

    def shrunk(factor):
        is_range = lambda path: path[-1].name == "range"  # noqa: E731
        return jax.tree.map_with_path(lambda at, a: a / factor if is_range(at) else a, model)

    by_sites = jax.jit(jax.value_and_grad(lambda s: loglik.with_sites(s * COORDS)(model)))(1.1)
    by_range = jax.jit(jax.value_and_grad(lambda s: loglik(shrunk(s))))(1.1)
    np.testing.assert_allclose(by_sites, by_range, rtol=1e-5)


def test_new_sites_are_matched_by_name_and_keep_the_covariates():
    sites = NAMED.with_covariates({"height": np.arange(5.0)})
    loglik = jp.pairwise_likelihood(with_gaps(), sites, 20.0)
    frame = pd.DataFrame(2 * COORDS, NAMED.names)[::-1]
    for new in (frame, jp.Sites(frame, frame.index), 2 * COORDS, jp.Sites(2 * COORDS)):
        moved = loglik.with_sites(new).sites
        assert moved.names == NAMED.names
        np.testing.assert_array_equal(moved.coords, 2 * COORDS)
        np.testing.assert_array_equal(moved.covariates["height"], np.arange(5))
    for new, message in [
        (COORDS[:4], "for 4 sites, but data at 5"),
        (jp.Sites(COORDS, "abcdx"), r"Missing: \['e'\]"),
        (COORDS[[0, 1, 2, 3, 3]], "Duplicate sites"),
        (jp.Sites.unlocated(5), "no coordinates"),
    ]:
        with pytest.raises(ValueError, match=message):
            loglik.with_sites(new)
