"""The estimator and the rule for years, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from jaxpareto.processes.curves import Curve
from jaxpareto.processes.episodes import Classes, Clustering, Episodes

PROBABILITIES = np.array([0.9, 0.3, 1e-2, 1e-5])


def sample(law, n=20_000):
    """Quantiles that are even in the log odds, each with the probability of its cell."""
    edges = stats.logistic.cdf(np.linspace(-25, 12, n + 1))
    return law.isf(np.sqrt(edges[1:] * edges[:-1])), np.diff(edges)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.3, 1.0])
def test_levels_and_probabilities_are_those_of_the_law_and_invert_each_other(shape):
    law = stats.genpareto(shape)
    curve = Curve.of(*sample(law))
    levels = curve.level(PROBABILITIES)
    np.testing.assert_allclose(law.sf(levels), PROBABILITIES, rtol=0.004)
    np.testing.assert_allclose(curve.probability(levels), PROBABILITIES, rtol=1e-9)


def test_a_count_and_a_loss_that_is_mostly_zero_keep_their_steps():
    law = stats.poisson(3)
    curve = Curve.of(*sample(law))
    np.testing.assert_array_equal(curve.level(PROBABILITIES), law.isf(PROBABILITIES))
    counts = np.array([0, 2, 2.5, 9])
    np.testing.assert_allclose(curve.probability(counts), law.sf(counts), rtol=0.004)
    values, weights = sample(stats.expon())
    losses = Curve.of(np.maximum(values - 5, 0) + 1e6 * (values > 8), weights)
    found = losses.probability(np.array([0, 2.9, 1000, 1e9]))
    np.testing.assert_allclose(found, [*np.exp([-5, -7.9, -8]), 0], rtol=0.004)


def test_independent_rows_and_years_that_differ():
    periods = np.array([1.05, 2, 1000])
    episodes = Episodes.of(92, Clustering.none())
    probabilities = episodes.probability(periods)
    np.testing.assert_allclose(1 - (1 - probabilities) ** 92, 1 / periods)
    np.testing.assert_allclose(episodes.period(probabilities), periods)
    # In half of the years a day passes a level nine times as often as in the others.
    classes = Classes(np.arange(2), np.eye(2), np.full(2, 0.5))
    by_class = np.outer(np.geomspace(1e-8, 0.5, 200), [0.2, 1.8])
    own = np.outer(
        Episodes.of(92, Clustering.none(), classes, by_class).probability(periods), [0.2, 1.8]
    )
    np.testing.assert_allclose(1 - np.mean((1 - own) ** 92, axis=1), 1 / periods, rtol=2e-3)


def test_storms_that_fill_three_days_have_the_index_one_third():
    noise = np.random.default_rng(0).exponential(size=400_002)
    series = np.lib.stride_tricks.sliding_window_view(noise, 3).max(axis=1)
    stretches = series[: 9 * 40_000].reshape(-1, 9)
    chosen = np.full(len(stretches), 4)
    of_model = Clustering.of_stretches(stretches, np.full(len(stretches), 1 / 40_000), chosen)
    of_record = Clustering.of_runs(series, np.ones(len(series), bool), 2, np.array([0.01, 0.05]))
    for clustering in (of_model, of_record):
        assert clustering.extremal_index(0.02) == pytest.approx(1 / 3, rel=0.04)


def test_a_level_that_nearly_every_season_passes_has_a_steady_index_and_an_honest_error():
    def index(seed):
        generator = np.random.default_rng(seed)
        stretches = generator.random((2000, 60))
        clustering = Clustering.of_stretches(stretches, np.full(2000, 1 / 2000), np.full(2000, 30))
        return clustering.extremal_index(0.05), clustering.variance(0.05) ** 0.5

    indices, errors = np.transpose([index(seed) for seed in range(20)])
    assert indices.min() > 0.7 and indices.std() < 1.5 * errors.mean()
