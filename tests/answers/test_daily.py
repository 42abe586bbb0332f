"""Answers from a fit whose days are all alike."""

import numpy as np
import pytest

import jaxpareto as jp
from tests.support import (
    DRAWS,
    KEY,
    NAMED,
    PAIRWISE,
    approx,
    daily_fit,
    rainfall,
)


@pytest.fixture(scope="module")
def fit():
    return daily_fit()


def test_joint_probabilities_match_the_exponent_function_and_the_record(fit):
    levels = np.array([30.0, 35, 30, 40, 28])
    exact = jp.exponent(fit.model, NAMED, fit.margins.to_pareto(levels), key=KEY)
    answer = jp.exceedance_probability(KEY, fit, levels, days_per_year=365)
    assert abs(answer["probability"] - exact) < 4 * answer["error"]
    assert answer["return_period_years"] == approx(1 / (365 * answer["probability"]))
    seen = np.mean((rainfall(1, DRAWS) > 25).sum(axis=1) >= 3)
    assert jp.exceedance_probability(KEY, fit, 25.0, at_least=3)["probability"] == approx(
        seen, rel=0.2
    )
    with pytest.raises(ValueError, match="below the threshold"):
        jp.exceedance_probability(KEY, fit, 5.0)


def test_simulated_events_are_in_the_datas_units(fit):
    events = jp.simulate_events(KEY, fit, DRAWS)
    excess = events - fit.margins.threshold
    assert list(events.columns) == list("abcde")
    assert (excess > 0).any(axis=1).all()
    np.testing.assert_allclose(excess[excess > 0].mean(), 8, rtol=0.15)


@pytest.mark.slow
def test_predictions_cover_a_held_out_station_and_return_a_gauge():
    x = rainfall(count=8000)
    fit = jp.fit(x[list("abcd")], NAMED[:4], **PAIRWISE)
    table = jp.prediction_coverage(KEY, fit, x[["e"]], NAMED[4], n=199)
    # The lower end is mostly a dry day, which nothing falls below.
    assert 0.95 < table.loc["e", "coverage"] < 0.995
    day = x["a"].idxmax()
    by_date, by_name = (
        jp.predict(KEY, fit, given, NAMED[[0, 4]], 50) for given in (day, x.loc[day, list("dcba")])
    )
    np.testing.assert_array_equal(by_date.samples, by_name.samples)
    assert np.all(by_date.samples[:, 0] == x["a"].max())
    with pytest.raises(ValueError, match="No gauge is above its threshold"):
        jp.predict(KEY, fit, np.zeros(4), NAMED[4])
