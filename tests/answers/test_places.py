"""Answers below the threshold, at ungauged places, and for gauges that round."""

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.margins.gpd.latent import LatentDraws
from tests.answers import network
from tests.support import KEY, NAMED, PAIRWISE, approx, days, in_units

SITES = jp.Sites(np.random.default_rng(3).uniform(0, 100, (10, 2)), list("abcdefghij"))
GAUGES, HELD_OUT = SITES[:7], SITES[7:]


def field(df, scale=120):
    """Temperatures with a standard deviation of about 5: a t field, or Gaussian for no `df`."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 10)) @ np.linalg.cholesky(np.exp(-SITES.distances() / scale)).T
    x = x if df is None else x / np.sqrt(rng.chisquare(df, (4000, 1)) / df)
    return pd.DataFrame(20 + 5 * x, columns=SITES.names)


def fit_gauges(x):
    return jp.fit(x.iloc[:, :7], GAUGES, fixed={"smoothness": 1.0}, **PAIRWISE)


@pytest.mark.slow
@pytest.mark.parametrize(("df", "censored"), [(None, True), (4, True), (4, False)])
def test_conditional_means_at_held_out_sites_are_unbiased(df, censored):
    x = field(df)
    fit = fit_gauges(x)
    events = x[(fit.data.y > 20).any(axis=1)][:400]
    options = {"joint": False, "censored": censored}
    answer = jp.predict(KEY, fit, events.iloc[:, :7], HELD_OUT, 100, **options)
    seen = events.iloc[:, 7:].to_numpy()
    assert np.all(np.abs((answer.mean - seen).mean(axis=0)) < 0.15 * x.std().mean())
    lower, upper = answer.quantile([0.025, 0.975])
    assert np.mean((lower < seen) & (seen < upper)) > 0.88
    assert np.corrcoef(answer.mean.ravel(), seen.ravel())[0, 1] > 0.4


def test_simulated_values_below_the_threshold_are_those_of_days_with_an_event():
    x = field(4)
    fit = fit_gauges(x)
    threshold = x.iloc[:, :7].quantile(0.95)
    seen, events = (
        x.iloc[:, :7][(fit.data.y > 20).any(axis=1)],
        jp.simulate_events(KEY, fit, 20_000),
    )
    levels = [0.05, 0.25, 0.5, 0.9]
    ours, theirs = (one[one <= threshold].quantile(levels) for one in (events, seen))
    np.testing.assert_allclose(ours, theirs, atol=0.8)
    # They keep the model's order, among its zeros too: neighbours are low together.
    y = np.asarray(jp.simulate_pareto(KEY, fit.model, GAUGES, 20_000))
    a, b = np.unravel_index(np.argmin(GAUGES.distances() + 1e3 * np.eye(7)), (7, 7))
    low = events.iloc[:, [a, b]][
        events.iloc[:, a] < events.iloc[:, a].quantile(np.mean(y[:, a] == 0))
    ]
    assert len(low) > 100
    assert low.corr("spearman").iloc[0, 1] > 0.2


@pytest.mark.slow
def test_margins_that_do_not_interpolate_are_warned_of_and_a_record_mends_them():
    x = np.exp(field(4) / 20) * 10 ** np.array([0, 1, 2, 0, 1, 2, 0, 2, 0, 1])
    fit, own = fit_gauges(x), x.iloc[:, 7:]
    with pytest.warns(jp.FitWarning, match="do not interpolate.* of 7 .*record="):
        poor = jp.prediction_coverage(KEY, fit, own, HELD_OUT, n=100)
    good = jp.prediction_coverage(KEY, fit, own, HELD_OUT, n=100, record=own[:2000])
    assert poor.loc["all sites", "coverage"] < 0.6 < 0.88 < good.loc["all sites", "coverage"]
    levels = own.quantile(0.99)
    answer = jp.exceedance_probability(KEY, fit, levels, sites=HELD_OUT, record=own, n=20_000)
    assert answer["lower"] < (own > levels).any(axis=1).mean() < answer["upper"]


def test_leaving_a_gauge_out_is_interpolating_from_the_others():
    """But for the smoothness of the kriging, which is that of all gauges."""
    x, sites = network.X, network.GAUGES
    table = jp.fit_gpd(x, sites=sites, covariates="elevation").margins.leave_one_out()
    others = jp.fit_gpd(x.iloc[:, 1:], sites=sites[1:], covariates="elevation").margins
    assert table.loc["g0", "interpolated"] == approx(others.at(sites[0]).threshold[0], rel=0.01)


def test_kriging_errors_have_their_joint_law():
    gauges, targets, count = NAMED[:3], jp.Sites([[80.0, 80], [82, 80], [120, 20]]), 4000
    ones = np.ones((count, 2))
    fields = np.zeros((count, 2, 3))
    latent = LatentDraws(
        fields,
        np.zeros(count),
        ones,
        50 * ones,
        np.zeros(2),
        np.ones(2),
        np.zeros((3, 0)),
        np.array([], str),
    )
    margins = jp.Margins(
        gauges,
        np.full(3, 3.0),
        jp.Tails(np.zeros(3), np.ones(3), 0.0),
        np.ones((3, 1)),
        np.ones(3, int),
        latent,
    )
    draws = margins.at(targets, key=KEY).latent.fields[:, 0]
    within, across, among = (
        1 + np.exp(-a.distances(b) / 50)
        for a, b in ((gauges, gauges), (targets, gauges), (targets, targets))
    )
    exact = among - across @ np.linalg.solve(within, across.T)
    np.testing.assert_allclose(np.cov(draws.T), exact, atol=0.08)


@pytest.fixture(scope="module")
def rounded():
    x = pd.DataFrame(4 * np.round(in_units(days(6, 30_000)) / 4), columns=NAMED.names)
    return x, jp.fit(x, NAMED, **PAIRWISE)


def test_above_a_level_means_what_it_does_in_a_rounded_record(rounded):
    x, fit = rounded
    for level in (28.0, 31.9, 32.0):
        answer = jp.exceedance_probability(KEY, fit, {"c": level}, n=20_000)
        assert answer["probability"] == approx(np.mean(x["c"] > level), rel=0.06)
    events = jp.simulate_events(KEY, fit, 20_000)
    assert np.all(events % 4 == 0)
    share = np.mean(events["c"] > 32) / np.mean(events["c"] > 24)
    assert share == approx(np.sum(x["c"] > 32) / np.sum(x["c"] > 24), rel=0.1)


def test_levels_go_by_station_and_a_low_one_is_named(rounded):
    fit, options = rounded[1], {"at_least": 2, "n": 20_000}
    by_name = jp.exceedance_probability(KEY, fit, {"d": 40, "a": 32}, **options)
    by_place = jp.exceedance_probability(KEY, fit, [32, np.inf, np.inf, 40, np.inf], **options)
    assert by_name.equals(by_place)
    with pytest.raises(ValueError, match=r"unknown: \['z'\]"):
        jp.exceedance_probability(KEY, fit, {"z": 40})
    with pytest.raises(
        ValueError, match=r"level 5\.5 at site 'b' is below the threshold there, 22,"
    ):
        jp.exceedance_probability(KEY, fit, {"b": 5.5})


def test_a_level_past_the_end_point_is_warned_of_and_has_an_upper_end():
    x = 1 - np.maximum(days(7, 3000), 1) ** -0.25
    fit = jp.fit(x, NAMED, **PAIRWISE)
    tails = jp.fit_gpd(x)
    end = (tails.threshold - tails.scale / tails.shape)[0]
    with pytest.warns(jp.FitWarning, match="past the end point of the fitted tail at site 'a'"):
        answer = jp.exceedance_probability(KEY, fit, {"a": end + 1e-3}, n=20_000)
    assert answer["probability"] == answer["lower"] == 0 < answer["upper"] < 1e-3
