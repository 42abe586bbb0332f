"""Values below the threshold that follow the season, and gaps that could mislead a direct fit."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxpareto as jp
from jaxpareto.answers.direct import DailyTail
from jaxpareto.coordinates.seasons import running_sums
from jaxpareto.processes.gaps import evenly_seen
from tests.processes.kinds import DATES, NAMES, SITES, SUMMER, field
from tests.support import KEY, approx

pytestmark = pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")

SEASONAL = {"model": "gaussian", "likelihood": "pairwise", "varying": "season", "persistence": True}


def exponential(z):
    return -10 * special.log_ndtr(-z)


def rain():
    """Wet on 10% of the days in January, and on 60% in July."""
    amounts = exponential(field(0.5)) + 10 * np.log(0.35 + 0.25 * SUMMER)
    return np.maximum(amounts, 0) * (1 + 0.5 * SUMMER)


def table(x):
    return pd.DataFrame(x, DATES, NAMES)


@functools.cache
def rain_fit():
    x = 1e-3 * rain()
    x[5] = -1e-9  # as packed reanalyses have
    return jp.fit(table(x), SITES, **SEASONAL)


def test_dry_days_follow_the_season_and_rain_is_not_negative():
    years = jp.simulate_years(KEY, rain_fit(), 300)
    wet = (years > 1e-6).groupby("day").mean().mean(axis=1)
    assert wet[10:26].mean() == approx(0.1, abs=0.04)
    assert wet[192:208].mean() == approx(0.6, abs=0.05)
    assert years.to_numpy().min() > -1e-6


@pytest.mark.slow
def test_dry_days_follow_the_season_where_days_are_independent():
    fit = jp.fit(table(rain()), SITES, **SEASONAL | {"persistence": False})
    wet = (jp.simulate_years(KEY, fit, 300) > 0).groupby("day").mean().mean(axis=1)
    assert [wet[10:26].mean(), wet[192:208].mean()] == approx([0.1, 0.6], abs=0.05)


@pytest.mark.slow
def test_temperatures_keep_their_mean_and_spread_in_any_units():
    celsius = 8 + 8 * SUMMER + (3 - SUMMER) * field(0.7)
    fits = [jp.fit(table(x), SITES, **SEASONAL) for x in (celsius, 1.8 * celsius + 32)]
    plain, fahrenheit = (jp.simulate_years(KEY, fit, 400) for fit in fits)
    np.testing.assert_allclose((fahrenheit - 32) / 1.8, plain, atol=0.02)
    for day, mean, spread in (200, 16, 2), (17, 0, 4):
        values = plain.xs(day, level="day").to_numpy()
        assert values.mean() == approx(mean, abs=0.5) and values.std() == approx(spread, rel=0.12)


def test_the_typical_day_keeps_dry_days_dry_and_does_not_depend_on_the_zero():
    x = rain()
    plain, shifted = (jp.fit_gpd(table(one), varying="season").stationary for one in (x, x - 7))
    np.testing.assert_array_equal(plain == 0, x == 0)
    np.testing.assert_allclose(shifted + 7, plain, atol=1e-3)


def test_scattered_gaps_do_not_raise_the_direct_level_of_a_river():
    errors = []
    for seed in range(6):
        x = exponential(field(0.95, seed=seed))[:, :1]
        is_gap = np.random.default_rng(seed).random(x.shape) < 0.15
        whole, gappy = (
            DailyTail(running_sums(one, np.arange(len(x)), 3)[:, 0], DATES, 365.25, 0.95, 3, 3)
            for one in (x, np.where(is_gap, np.nan, x))
        )
        levels = DailyTail.levels([whole, gappy], np.array([2.0]))[:, 0, 0]
        errors.append(levels[1] / levels[0] - 1)
    assert abs(np.mean(errors)) < 0.03


def test_years_that_lack_a_season_are_left_out_only_if_that_is_a_habit():
    is_due = np.ones(len(DATES), bool)
    is_summer = np.isin(DATES.month, [6, 7, 8])
    once = ~(is_summer & (DATES.year == 1990))
    np.testing.assert_array_equal(evenly_seen(once, is_due, DATES), once)
    mostly = ~(is_summer & (DATES.year > 1990))
    np.testing.assert_array_equal(evenly_seen(mostly, is_due, DATES), DATES.year <= 1990)


def test_a_season_that_all_gauges_often_lack_is_such_a_habit_too():
    is_seen = ~(np.isin(DATES.month, [11, 12]) & (DATES.year % 3 > 0))
    np.testing.assert_array_equal(evenly_seen(is_seen, is_seen, DATES), DATES.year % 3 == 0)
    dates = DATES[is_seen]
    every = np.ones(len(dates), bool)
    np.testing.assert_array_equal(evenly_seen(every, every, dates), dates.year % 3 == 0)


@pytest.mark.slow
def test_a_floor_that_the_typical_day_never_passes_changes_no_level_above_it():
    fit = jp.fit(table(8 + 12 * SUMMER + 2 * field(0.8)), SITES, **SEASONAL)
    plain, floored = (
        jp.return_level(KEY, fit, [1.2, 2], of=of)["level"]
        for of in ("mean", lambda x: np.maximum(x.mean(axis=1), 21))
    )
    np.testing.assert_allclose(floored, plain, atol=0.08)


@pytest.mark.slow
def test_a_missing_direct_estimate_says_why():
    def why(fit, **options):
        levels = jp.return_level(KEY, fit, 10, n=2000, **options)
        assert levels["direct"].isna().all()
        (text,) = levels.attrs["no_direct"].values()
        return text

    assert "that when asks about" in why(rain_fit(), of="a", when={"season": "07-15"})
    assert "have no gauge" in why(rain_fit(), sites=jp.Sites([[5.0, 5.0], [20, 20]]))
    x = table(rain())
    x.loc[DATES.month.isin([6, 7, 8]), "a"] = np.nan
    x.loc[DATES.year > 1990, "b"] = np.nan
    x.loc[DATES.year > 1984, "c"] = np.nan
    fit = jp.fit(x, SITES, model="gaussian", likelihood="pairwise")
    assert "a part of the year is missing" in why(fit, of="a")
    assert "only 25% of the time" in why(fit, of={"b": 0.5, "d": 0.5})
    assert "in 4 years, and a tail needs" in why(fit, of="c")
    assert jp.return_level(KEY, fit, 10, of="d", n=2000).attrs["no_direct"] == {}
