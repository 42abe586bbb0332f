"""Return periods against counts in long records, and the length of a row and of a year."""

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.coordinates.timing import Timing
from tests.coordinates.test_timing import dates
from tests.support import KEY, NAMED, PAIRWISE, approx, days, in_units

ROWS, LEVEL = 30_000, in_units(100.0)


def record(dates, repeat=1, seed=5):
    y = np.repeat(days(seed, ROWS // repeat), repeat, axis=0)
    sizes = np.random.default_rng(0).uniform(0.97, 1.03, (ROWS, 1))
    return pd.DataFrame(in_units(y * sizes), dates, NAMED.names)


def answer(fit, **options):
    return jp.exceedance_probability(KEY, fit, LEVEL, at_least=3, n=20_000, **options)


def hits(x):
    return ((x > LEVEL).sum(axis=1) >= 3).to_numpy()


DAILY = pd.date_range("1900-01-01", periods=ROWS)
SUMMERS = pd.date_range("1700-01-01", periods=120_000)
SUMMERS = SUMMERS[SUMMERS.month.isin([6, 7, 8])][:ROWS]


@pytest.mark.slow
@pytest.mark.parametrize(("dates", "years"), [(DAILY, ROWS / 365.25), (SUMMERS, ROWS / 92)])
def test_periods_agree_with_the_counts_for_all_days_and_for_one_season(dates, years):
    x = record(dates)
    fit = jp.fit(x, NAMED, **PAIRWISE)
    result = answer(fit)
    assert result["return_period_years"] == approx(years / hits(x).sum(), rel=0.1)
    assert result["exceedance_days_per_year"] == approx(hits(x).sum() / years, rel=0.1)
    assert result["return_period_years_lower"] == approx(years / ROWS / result["upper"])
    assert "episodes_per_year" not in result
    with pytest.warns(jp.DataWarning, match=f"is 200, but the dates give {ROWS / years:g} days"):
        answer(fit, days_per_year=200)
    for wrong in (0, -92, np.nan, np.inf, "92"):
        with pytest.raises(ValueError, match="days_per_year must be a positive number"):
            answer(fit, days_per_year=wrong)


@pytest.mark.slow
@pytest.mark.parametrize("length", [1, 3])
def test_storms_are_counted_once_and_their_days_each(length):
    ratios, years = [], ROWS / 365.25
    for seed in range(5, 9):  # a ratio varies by 8% from one record to the next
        x = record(DAILY, length, seed)
        result = answer(jp.fit(x, NAMED, decluster=1, **PAIRWISE))
        storms = np.sum(np.diff(hits(x).astype(int), prepend=0) == 1)
        periods = result[["return_period_years", "episode_return_period_years"]].to_numpy()
        ratios.append(periods * [hits(x).sum(), storms] / years)
        assert result["exceedance_days_per_year"] / result["episodes_per_year"] == approx(
            length, rel=0.06
        )
        assert result["episode_return_period_years_lower"] < years / storms
        assert result["episode_return_period_years_upper"] > years / storms
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, rtol=0.1)


def test_hours_are_not_reported_as_days():
    x = record(pd.date_range("2000-01-01", periods=ROWS, freq="h"))
    with pytest.warns(jp.DataWarning, match="several rows a day"):
        fit = jp.fit(x, NAMED, **PAIRWISE)
    result = answer(fit)
    assert "in 30000 hours" in fit.summary()
    assert repr(jp.read_data(x, NAMED, daily="keep")) == "<30000 hours at 5 stations>"
    assert result["return_period_days"] == approx(ROWS / 24 / hits(x).sum(), rel=0.1)
    assert result["exceedance_hours_per_year"] == approx(8766 * result["probability"])
    assert "exceedance_days_per_year" not in result


def test_a_table_that_lacks_most_days_is_questioned():
    with pytest.warns(jp.DataWarning, match=r"Only 3\d% of the days.*too high.*blanks="):
        Timing.of(dates("D", share=0.3)).per_year(None)


def test_return_levels_take_the_year_from_the_dates():
    tails = jp.fit_gpd(record(SUMMERS))
    assert tails.return_levels(10).equals(tails.return_levels(10, days_per_year=92))
    with pytest.warns(jp.DataWarning, match="factor of 3.97"):
        tails.return_levels(10, days_per_year=365.25)
    with pytest.raises(ValueError, match="no dates"):
        jp.fit_gpd(record(SUMMERS).to_numpy()).return_levels(10)


def test_declustering_that_merges_everything_gives_its_numbers():
    x = record(DAILY)
    events = np.flatnonzero((jp.to_pareto(x) > 20).any(axis=1))
    quiet = np.diff(events).max() - 1
    message = f"decluster=400 merges the {len(events)} events into 1.* is {quiet} days"
    with pytest.raises(ValueError, match=message):
        jp.fit(x, NAMED, decluster=400, **PAIRWISE)
