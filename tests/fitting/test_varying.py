"""Fits that vary with the season, with warming, and over space."""

import functools
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.support import (
    COORDS,
    ELLIPTICAL,
    KEY,
    NAMED,
    PAIRWISE,
    SITES,
    approx,
    assert_recovers,
    days,
)

DATES = pd.date_range("1980-01-01", periods=14_610)
COS = np.cos(2 * np.pi * np.arange(len(DATES)) / 365.25)[:, None]
WARMING = pd.Series(np.linspace(0, 1, 40), range(1980, 2020), name="warming")
BY_DAY = WARMING[DATES.year].to_numpy()[:, None]
pytestmark = pytest.mark.filterwarnings("error")


def in_units(y, cos=COS, warming=BY_DAY):
    return 10 + 2 * warming + (3 + 1.2 * cos) * np.log(np.maximum(y, 1))


def record(seed=0):
    return pd.DataFrame(in_units(days(seed, len(DATES))), DATES, NAMED.names)


@functools.cache
def fitted():
    return jp.fit(record(), NAMED, varying=["season", WARMING], common_slopes="warming", **PAIRWISE)


@functools.cache
def truth(level, warming):
    """By counting: days that are five times as large pass five times as often."""
    y = 5 * np.vstack([days(seed, 40_000) for seed in range(10, 20)])
    cos = np.resize(COS, (len(y), 1))
    return np.mean(np.sum(in_units(y, cos, warming) > level, axis=1) >= 3) / 5


@pytest.mark.slow
def test_the_season_biases_a_plain_fit_and_not_a_varying_one():
    model = jp.ScaleMixture(jp.Stable(60.0, 0.9), 6.0, 1.0)
    x = pd.DataFrame(
        in_units(np.asarray(jp.simulate_days(KEY, model, SITES, len(DATES))), 2 * COS, 0), DATES
    )
    with pytest.warns(jp.FitWarning, match=r"through the year.*varying=\['season'\]"):
        plain = jp.fit(x, SITES, model="scale-mixture")
    varying = jp.fit(x, SITES, model="scale-mixture", varying="season")
    true, biased, right = (
        jp.joint_exceedance(one, SITES, 20.0, at_least=4, key=KEY)
        for one in (model, plain.model, varying.model)
    )
    assert biased > 1.3 * true and right == approx(true, rel=0.12)
    lower, upper = varying.intervals().loc["range"]
    assert lower < 60 < upper


@pytest.mark.slow
def test_a_plain_fit_warns_of_seasons_and_trends_and_a_varying_one_recovers():
    with pytest.warns(jp.FitWarning, match=r"through the year.*varying=\['season', 'trend'\]"):
        jp.fit(record(), NAMED, **PAIRWISE)
    assert_recovers(fitted(), ELLIPTICAL)
    assert "Margins vary with cos, sin, warming" in fitted().summary()


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["pairwise", "censored"])
def test_dependence_that_changes_is_found_and_constant_dependence_is_not(likelihood, tmp_path):
    late = pd.Series((DATES.year >= 2000) * 1.0, DATES, name="late")
    near = jp.ExtremalT(jp.Stable(30.0, 0.9), 2.5)
    other = jp.simulate_pareto(KEY, near, SITES, 40_000) * jp.exponent(near, SITES, 1.0, key=KEY)
    y = days(3, len(DATES))
    changed, steady = (
        jp.fit(
            pd.DataFrame(in_units(one, 0, 0), DATES),
            SITES,
            varying=late,
            varying_dependence=True,
            likelihood=likelihood,
        )
        for one in (np.where(late.to_numpy()[:, None] > 0, other[: len(y)], y), y)
    )
    slope = changed.table().loc["range:late"]
    assert abs(slope["estimate"] + np.log(5)) < 3 * slope["std. error"] < np.log(5)
    assert changed.changes.p_value < 1e-3 < 0.01 < steady.changes.p_value
    jp.save_fit(changed, tmp_path / "changed.fit")
    loaded = jp.load_fit(tmp_path / "changed.fit")
    assert loaded.summary() == changed.summary()
    answer = jp.risk_ratio(KEY, loaded, 22.0, at_least=5, when={"late": 1}, against={"late": 0})
    true = [
        jp.joint_exceedance(m, SITES, np.exp(4), at_least=5, key=KEY) for m in (near, ELLIPTICAL)
    ]
    assert answer["lower"] < true[0] / true[1] < answer["upper"] < 1
    events = [jp.simulate_events(KEY, loaded, 20_000, when={"late": a}) > 19 for a in (0, 1)]
    assert events[1].all(axis=1).mean() < 0.7 * events[0].all(axis=1).mean()


@pytest.mark.slow
def test_a_station_that_opens_late_needs_the_slopes_of_the_others():
    late = pd.Series((DATES.year >= 2000) * 1.0, DATES, name="late")
    x = pd.DataFrame(in_units(days(3, len(DATES)), 0, 0), DATES)
    x.iloc[: len(x) // 2 + 9, 4] = np.nan
    options = {"varying": late, "varying_dependence": True, "likelihood": "pairwise"}
    with pytest.raises(ValueError, match=r"'late' is constant.*site '4'.*common_slopes=True"):
        jp.fit(x, SITES, **options)
    slope = jp.fit(x, SITES, common_slopes=True, **options).table().loc["range:late"]
    assert abs(slope["estimate"]) < 3 * slope["std. error"] < np.log(10)


def test_undated_covariates_follow_the_rows_as_given():
    order = np.random.default_rng(0).permutation(len(DATES))
    frame = pd.DataFrame({"warming": BY_DAY[order, 0]})
    fit = jp.fit(
        record().iloc[order], NAMED, varying=["season", frame], common_slopes="warming", **PAIRWISE
    )
    assert fit.estimates == approx(fitted().estimates, rel=1e-4)


def test_what_needs_covariates_says_so():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.FitWarning)
        plain = jp.fit(record(), NAMED, **PAIRWISE)
    for call, message in [
        (
            lambda: jp.exceedance_probability(KEY, plain, 30.0, when={"warming": 1}),
            "all days as alike",
        ),
        (lambda: jp.risk_ratio(KEY, plain, 30.0, when={"a": 1}, against=None), "with varying="),
        (lambda: jp.fit(record(), NAMED, varying_dependence=True), "needs covariates"),
        (lambda: jp.fit(record(), NAMED, varying="trend", margins="latent"), '"ranks" or "gpd"'),
        (
            lambda: jp.fit(record(), NAMED, varying="trend", varying_dependence="x"),
            "cannot let 'x' vary",
        ),
        (lambda: jp.fit(record(), NAMED, range_covariates="height"), "'height' is not among"),
        (lambda: jp.Varying(jp.PowerVariogram(1.0, 1.0), "height"), "no form for a variogram"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


HILLS = jp.Sites(COORDS, covariates={"elevation": [200.0, 900, 1500, 2400, 600]})


@pytest.mark.parametrize("seed", range(6))
def test_a_varying_range_is_positive_definite_and_has_the_published_form(seed):
    rng = np.random.default_rng(seed)
    coords, height = rng.uniform(size=(30, 1 + seed % 3)), rng.normal(size=30)
    places, slope = jp.Sites(coords, covariates={"h": height}).places, rng.normal() * 3
    found = 1 - jp.Varying(jp.Stable(0.5, 1.5), "h", [slope]).between(places[:, None], places[None])
    square = np.exp(2 * slope * height)
    mean = (square[:, None] + square) / 2
    distance = np.linalg.norm(coords[:, None] - coords, axis=-1) / np.sqrt(mean)
    expected = (np.outer(square, square) / mean**2) ** (coords.shape[1] / 4) * np.exp(
        -((2 * distance) ** 1.5)
    )
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert np.linalg.eigvalsh(found)[0] > -1e-12


@pytest.mark.slow
def test_zero_slopes_give_the_plain_model_in_every_likelihood_and_simulator():
    flat, y = jp.ExtremalT(jp.Varying(ELLIPTICAL.correlation, ["elevation"]), 2.5), days(1, 300)
    rule = {"pilot": None, "key": KEY}
    given = {"given_sites": HILLS[:3], "given_y": [30.0, 5, 25], "threshold": 20.0}
    for call in [
        jp.censored_likelihood(y, HILLS, 20.0, **rule),
        jp.vecchia_likelihood(y, HILLS, 20.0, neighbours=2, **rule),
        jp.pairwise_likelihood(y, HILLS, 20.0),
        jp.maxima_likelihood(y + 1, HILLS),
        lambda model: jp.simulate_pareto(KEY, model, HILLS, 20),
        lambda model: jp.simulate_max_stable(KEY, model, HILLS, 20),
        lambda model: jp.simulate_conditional(KEY, model, HILLS[3:], 20, **given),
    ]:
        np.testing.assert_allclose(call(flat), call(ELLIPTICAL), rtol=1e-5)


@pytest.mark.slow
def test_an_effect_of_elevation_is_recovered_saved_and_carried_to_new_places(tmp_path):
    rng = np.random.default_rng(0)
    coords, height = rng.uniform(0, 100, (12, 2)), rng.uniform(500, 2500, 12)
    sites = jp.Sites(coords, covariates={"elevation": height})
    model = jp.ExtremalT(
        jp.Varying(jp.Stable(150.0, 0.9), "elevation", [-6e-4], [height.mean()]), 2.5
    )
    x = np.log1p(np.asarray(jp.simulate_pareto(jax.random.key(1), model, sites, 8000)))
    stations = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "elevation": height})
    fit = jp.fit(x, stations, range_covariates="elevation", **PAIRWISE)
    assert_recovers(fit, model)
    assert fit.intervals().loc["slopes[0]", "upper"] < -2e-4
    jp.save_fit(fit, tmp_path / "hills.fit")
    fit, new = jp.load_fit(tmp_path / "hills.fit"), jp.Sites([[40.0, 40.0], [60.0, 40.0]])
    low, high = (
        jp.exceedance_probability(
            KEY, fit, 4.0, at_least=2, sites=new, covariates={"elevation": [a, a]}
        )
        for a in (500, 2500)
    )
    assert high["probability"] < 0.85 * low["probability"]
    with pytest.raises(ValueError, match="needs 'elevation' at every site"):
        jp.simulate_events(KEY, fit, 10, sites=new)
