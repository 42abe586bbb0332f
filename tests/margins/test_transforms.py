import numpy as np
import pytest
from scipy import stats

import jaxpareto as jp
from tests.support import NAMED


@pytest.fixture(scope="module")
def x():
    """Mostly dry, rounded to 2.5 mm, and with gaps."""
    rng = np.random.default_rng(0)
    values = 2.5 * np.round(np.maximum(rng.exponential(8, (3000, 5)) - 9, 0) / 2.5)
    return np.where(rng.uniform(size=values.shape) < 0.1, np.nan, values)


@pytest.fixture(scope="module")
def margins(x):
    return jp.fit_gpd(x, sites=NAMED).margins


def test_ranks_average_ties_and_skip_gaps():
    np.testing.assert_allclose(
        jp.to_pareto([0, 0, np.nan, 7, 3]), [5 / 3.5, 5 / 3.5, np.nan, 5, 2.5]
    )


@pytest.mark.parametrize(
    ("value", "message"),
    [(3.0, "site 1 is constant"), (np.nan, "site 1 is empty"), (np.inf, "infinite")],
)
def test_useless_columns_are_refused(value, message):
    with pytest.raises(ValueError, match=message):
        jp.to_pareto([[1, value], [2, value]])


def test_round_trip_with_dry_days_ties_and_gaps(x, margins):
    y = np.asarray(margins.to_pareto(x))
    np.testing.assert_allclose(margins.from_pareto(y), x, rtol=1e-10)
    np.testing.assert_array_equal(y > margins.pareto_threshold, x > margins.threshold)
    below = x <= margins.threshold
    np.testing.assert_allclose(y[below], jp.to_pareto(x)[below])


def test_values_beyond_the_sample_follow_the_tail(x, margins):
    fit, level = jp.fit_gpd(x), np.nanmax(x, axis=0) + 2
    tail = stats.genpareto.sf(level - fit.threshold, fit.shape, scale=fit.scale)
    np.testing.assert_allclose(margins.to_pareto(level), margins.pareto_threshold / tail, rtol=1e-9)
    assert np.all(margins.from_pareto(np.zeros(5)) == 0)
    assert np.all(np.diff(margins.from_pareto(np.geomspace([0.5] * 5, 1e6, 3000)), axis=0) >= 0)


def test_interpolated_margins_return_a_gauge_at_that_gauge(margins):
    y = np.geomspace([40.0] * 2, 1e4, 5)
    expected = margins.from_pareto(np.tile(y[:, :1], 5))[:, [3, 1]]
    np.testing.assert_allclose(margins.at(NAMED[[3, 1]]).from_pareto(y), expected)
