"""Events share one fine lattice."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxpareto as jp
from tests.support import ELLIPTICAL, KEY, SITES, correlation_at, paper_partial

ROW = np.array([45.0, 3, 8, 1, 12])


def copies(count, num_points):
    y = np.outer(1 + 1e-7 * np.arange(count), ROW)
    options = {"counts": "poisson", "num_points": num_points}
    return jp.censored_likelihood(y, SITES, 20.0, pilot=ELLIPTICAL, key=KEY, **options)


@pytest.mark.parametrize("is_refined", [False, True])
def test_the_events_take_every_part_of_one_lattice_once(is_refined):
    loglik = copies(16, 8).refine() if is_refined else copies(16, 8)
    terms, passes = jax.device_get((loglik.layout.terms, loglik.layout.passes))
    is_event = (terms.row[passes.term] > 0) & (passes.weight > 0)
    step = 2**32 // (16 * loglik.num_points)
    np.testing.assert_array_equal(np.sort(passes.offset[is_event]), step * np.arange(16))
    assert len(np.unique(loglik.shift[passes.term[is_event]], axis=0)) == 1


def test_the_errors_of_like_events_cancel_and_leave_no_bias():
    loglik, random = copies(16, 8), np.random.default_rng(0)
    events = jax.jit(lambda own: own._totals(ELLIPTICAL)[0])
    shared = np.array([events(own) for own in loglik.replicates(200)])
    shifts = random.integers(2**32, size=(200, *loglik.shift.shape), dtype=np.uint32)
    apart = np.array([events(dataclasses.replace(loglik, shift=shift)) for shift in shifts])
    assert shared.sum(axis=1).var() < apart.sum(axis=1).var() / 2
    exact = paper_partial(correlation_at(SITES.coords), 2.5, np.maximum(ROW, 20), ROW > 20)
    assert np.exp(shared - exact).mean() == pytest.approx(1, abs=0.003)
