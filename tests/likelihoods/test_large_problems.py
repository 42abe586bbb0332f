"""The short cuts of large problems, with their limits lowered to small ones."""

import jax
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.likelihoods import kinds, term_likelihood, vecchia
from jaxpareto.search import objective
from tests.support import ELLIPTICAL, KEY, SITES, approx, days


@pytest.fixture
def fresh_traces():
    """A limit is read when a function is traced."""
    jax.clear_caches()
    yield
    jax.clear_caches()


@pytest.mark.slow
def test_narrow_proposals_and_chunks_of_counts_give_the_same_likelihood(monkeypatch, fresh_traces):
    y = days(1, 400)
    y[::7, 2] = np.nan

    def built():
        return jp.vecchia_likelihood(y, SITES, 20.0, neighbours=3, pilot=ELLIPTICAL, key=KEY)

    value, slopes = jax.value_and_grad(built())(ELLIPTICAL)
    monkeypatch.setattr(term_likelihood, "MAX_WIDE", 0)
    monkeypatch.setattr(term_likelihood, "CELLS", 200)
    jax.clear_caches()
    narrow = built()
    assert narrow.guide.shift.dtype == np.uint16
    own_value, own_slopes = jax.value_and_grad(narrow)(ELLIPTICAL)
    assert float(own_value) == approx(value, abs=0.01)
    np.testing.assert_allclose(jax.tree.leaves(own_slopes), jax.tree.leaves(slopes), atol=0.02)
    assert np.isfinite(narrow.minibatch(KEY, 20)(ELLIPTICAL))


def test_a_sketch_counts_about_as_many_sites_as_there_are(monkeypatch):
    monkeypatch.setattr(vecchia, "SKETCHED", 20)
    points = np.random.default_rng(0).uniform(size=(200, 2))
    blocks, weights = vecchia.signed_blocks(points, 4, every=10)
    assert len(blocks) < 2 * 38
    assert weights @ [len(block) for block in blocks] == 200


@pytest.mark.slow
def test_a_large_fit_has_the_estimates_and_errors_of_an_ordinary_one(monkeypatch):
    sites = jp.Sites(np.random.default_rng(0).uniform(0, 100, (24, 2)))
    x = np.asarray(jp.simulate_t_process(KEY, ELLIPTICAL, sites, 2000))
    options = {"likelihood": "vecchia", "neighbours": 3}
    ordinary = jp.fit(x, sites, **options)
    monkeypatch.setattr(objective, "LARGE_HESSIAN", 0)
    monkeypatch.setattr(vecchia, "SKETCHED", 6)
    for module in (vecchia, kinds):
        monkeypatch.setattr(module, "MANY_SITES", 20)
    large = jp.fit(x, sites, **options)
    assert large.converged and large.num_points == 32
    errors = np.sqrt(np.diag(ordinary.covariance))
    np.testing.assert_allclose(np.sqrt(np.diag(large.covariance)), errors, rtol=0.05)
    for name, error in zip(ordinary.names, errors, strict=True):
        assert large.estimates[name] == approx(ordinary.estimates[name], abs=0.15 * error)
    np.testing.assert_allclose(large.bias, ordinary.bias, rtol=0.1, atol=0.002)


def test_the_split_of_the_mass_does_not_depend_on_the_order_of_the_sites():
    def dimensions(order):
        loglik = jp.censored_likelihood(
            days(1, 400)[:, order], SITES[order], 20.0, pilot=None, key=KEY
        )
        terms = jax.device_get(loglik.layout.terms)
        own = terms.sign != 0
        return dict(zip(order[terms.slots[own, 0]], terms.role[own].sum(axis=1) // 2, strict=True))

    # The centre comes first and needs no term, and the site that is farthest from it is next.
    assert dimensions(np.arange(5)) == dimensions(np.array([3, 1, 0, 4, 2]))
    assert dimensions(np.arange(5))[0] == 1
