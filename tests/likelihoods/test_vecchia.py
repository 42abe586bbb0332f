import tracemalloc

import jax
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.coordinates.ordering import earlier_neighbours
from jaxpareto.likelihoods.vecchia import signed_blocks
from tests.support import ELLIPTICAL, KEY, LIMIT, SITES, approx, assert_recovers, days

MIXTURE = jp.ScaleMixture(jp.Stable(150.0, 0.9), 1.5, 0.7)


def with_gaps(y):
    return np.where(np.random.default_rng(0).random(y.shape) < 0.1, np.nan, y)


@pytest.mark.parametrize(
    "model", [ELLIPTICAL, LIMIT, pytest.param(MIXTURE, marks=pytest.mark.slow)]
)
def test_all_earlier_sites_give_the_full_likelihood(model):
    y, options = with_gaps(days(1, 400)), {"pilot": model, "num_points": 1024}
    full = jp.censored_likelihood(y, SITES, 20.0, key=KEY, **options)
    whole = jp.vecchia_likelihood(y, SITES, 20.0, neighbours=4, key=jax.random.key(1), **options)
    assert float(whole(model)) == approx(full(model), abs=0.03)


def test_one_neighbour_on_a_line_is_a_chain_of_pairs():
    # The centre comes first, and both ends are given it.
    sites, y = jp.Sites([0.0, 20.0, 45.0]), with_gaps(days(1, 400)[:, :3])
    chain = jp.vecchia_likelihood(
        y, sites, 20.0, neighbours=1, pilot=LIMIT, key=KEY, num_points=4096
    )
    pairs = jp.pairwise_likelihood(y, sites, 20.0, max_distance=30.0).contributions(LIMIT)
    centre = np.nan_to_num(
        np.where(y[:, 1] <= 20, np.log(0.95), -2 * np.log(np.maximum(y[:, 1], 1)))
    )
    both = ~np.isnan(y[:, [0, 2]])  # a pair with its end missing is the centre alone
    alone = ~np.isnan(y[:, 1])
    expected = pairs + centre * (1 - both.sum(axis=1))
    np.testing.assert_allclose(chain.contributions(LIMIT)[alone], expected[alone], atol=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_neighbours_are_the_nearest_earlier_sites_and_each_site_counts_once(seed):
    rng = np.random.default_rng(seed)
    points, count = rng.normal(size=(rng.integers(3, 200), 2)) ** 3, int(rng.integers(1, 9))
    for place, near in enumerate(earlier_neighbours(points, count)):
        distance = np.linalg.norm(points[:place] - points[place], axis=1)
        assert set(near) == set(np.argsort(distance)[:count])
    total = np.zeros(len(points))
    for block, weight in zip(*signed_blocks(points, count), strict=True):
        total[block] += weight
    assert total.tolist() == [1] * len(points)


def test_many_sites_take_no_matrix_of_all_pairs():
    rng = np.random.default_rng(0)
    sites, y = jp.Sites(rng.uniform(size=(3000, 2))), 1 / rng.random((8, 3000))
    tracemalloc.start()
    signed_blocks(sites.coords, 4)
    jp.starting_model(y, sites, 5.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 3000**2


@pytest.mark.slow
def test_a_fit_recovers_the_truth_with_sandwich_errors(tmp_path):
    fit = jp.fit(
        with_gaps(days(2, 6000)), SITES, margins="pareto", likelihood="vecchia", neighbours=2
    )
    assert_recovers(fit, ELLIPTICAL)
    assert (fit.covariance_kind, fit.criterion) == ("sandwich", "CLIC")
    assert fit.likelihood.contributions(fit.model).shape == (6000,)
    jp.save_fit(fit, tmp_path / "saved.fit")
    assert "Vecchia likelihood" in jp.load_fit(tmp_path / "saved.fit").summary()


@pytest.mark.parametrize(
    ("sites", "neighbours", "message"),
    [
        (jp.Sites.unlocated(5), 2, "needs sites with coordinates"),
        (SITES, 0, "neighbours must be at least 1"),
        (jp.Sites(np.arange(300)), 250, "neighbours must be at most 199"),
        (jp.Sites(np.arange(10_001)), 2, "at most 10000 sites"),
    ],
)
def test_bad_input_names_its_cause(sites, neighbours, message):
    with pytest.raises(ValueError, match=message):
        jp.vecchia_likelihood(days(1, 50), sites, 20.0, neighbours=neighbours, pilot=None, key=KEY)
