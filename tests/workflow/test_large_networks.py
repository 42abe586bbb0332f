"""What keeps "auto" within reach at many stations, with its limits lowered to a small network."""

import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.coordinates.ordering import spread_out
from jaxpareto.fitting.settings import Settings
from jaxpareto.fitting.setup import observed, pair_record, start_of
from jaxpareto.fitting.warping import search_pairs
from jaxpareto.likelihoods.pairwise import pair_weights, sampled_pairs
from jaxpareto.search.gauge_noise import gauge_noise
from jaxpareto.search.pair_search import PairSearch
from jaxpareto.workflow import auto, large_networks
from tests.support import KEY, approx
from tests.workflow.records import PAIRS, SITES, X


def test_sampled_pairs_keep_the_nearest_and_stand_for_all():
    sites = jp.Sites(np.random.default_rng(0).uniform(size=(120, 2)))
    whole = pair_weights(sites, None, None)
    sampled = sampled_pairs(sites, whole, 2000)
    distances = sites.distances()
    assert np.count_nonzero(sampled) == 2000 and not np.tril(sampled).any()
    assert sampled.sum() == approx(whole.sum())
    assert np.sum(sampled * distances) == approx(np.sum(whole * distances), rel=0.03)
    assert np.all(sampled[whole > 0][np.argsort(distances[whole > 0])[:500]] == 1)


def test_a_spread_of_sites_has_the_ends_and_no_unusable_one():
    sites = jp.Sites(np.arange(10.0))
    spread = spread_out(sites.coords, np.arange(10) > 0, 3)
    assert np.flatnonzero(spread).tolist() == [1, 5, 9]


def test_options_for_each_station_follow_those_that_are_scored():
    x = X.copy()
    x.iloc[100:, 3] = np.nan
    each = {"weights": np.ones((10, 10)), "resolution": np.full(10, 0.1)}
    candidates = {"plain": PAIRS | {"resolution": 0.1}, "each": PAIRS | each}
    candidates["bad"] = PAIRS | {"weights": np.ones(45)}
    with pytest.warns(jp.FitWarning, match="'bad' could not be fitted. weights must be"):
        table = jp.cross_validate(KEY, x, SITES, candidates, folds=2)
    assert table.attrs["stations"] == 9
    assert table.loc["each", "score"] == approx(table.loc["plain", "score"])


def test_a_fit_that_starts_from_another_fold_ends_where_a_fresh_one_does():
    settings = Settings.of(0.95, **PAIRS)
    halves = [jp.read_data(part, SITES) for part in (X.iloc[:2500], X.iloc[-2500:])]
    data = [observed(KEY, half, settings, False) for half in halves]
    first, second = (pair_record(one, SITES, {}) for one in data)
    model, fixed = start_of(settings, data[0].y, SITES, data[0].threshold)
    earlier = search_pairs(first, model, fixed, False)
    fresh = search_pairs(second, model, fixed, False).ascent.point
    apart = earlier.refitted(second).ascent.point.theta - fresh.theta
    before = earlier.ascent.point.theta - fresh.theta
    assert apart @ fresh.metric @ apart < 0.5 < before @ fresh.metric @ before


@pytest.mark.slow
def test_auto_compares_at_some_stations_and_fits_some_pairs(monkeypatch, tmp_path):
    monkeypatch.setattr(auto, "MAX_COMPARED", 6)
    monkeypatch.setattr(large_networks, "SAMPLED_PAIRS", 24)
    fit = jp.fit(X, SITES, model="auto", warp=False, calibrate=False)
    assert fit.selection.attrs["stations"] == 6 and len(fit.sites) == 10
    assert 'Of the 45 pairs of stations, "auto" fitted 24' in fit.summary()
    jp.save_fit(fit, tmp_path / "a.fit")
    weights = jp.load_fit(tmp_path / "a.fit").options["weights"]
    assert np.count_nonzero(weights) == 2 * 24
    level = jp.return_level(KEY, fit, 5, of="mean").iloc[0]
    assert level["direct_lower"] < level["level"] < level["direct_upper"]


@pytest.mark.slow
def test_hardly_a_clean_gauge_of_many_is_taken_for_noisy():
    sites = jp.Sites(np.random.default_rng(0).uniform(0, 300, (200, 2)))
    y = np.asarray(jp.simulate_days(KEY, jp.GaussianCopula(jp.Stable(200.0, 1.0)), sites, 1400))
    y = np.column_stack([np.roll(y[:, 0], 1), y[:, 1:]])  # the first gauge is a day off
    settings = Settings.of(0.95, **PAIRS)
    data = observed(KEY, jp.read_data(y, sites, shift="keep"), settings, False)
    record = pair_record(data, sites, {"max_distance": 80.0})
    fit = search_pairs(record, *start_of(settings, data.y, sites, data.threshold), False)
    search = PairSearch(record.summary, fit.space, sites, None)
    noise = gauge_noise(search, fit.ascent.point.theta, record.without(slice(0)), sites)
    assert noise.argmax() == 0 and np.count_nonzero(noise) <= 3


@pytest.mark.slow
def test_years_with_no_data_get_no_class_of_a_trend():
    x = X.copy()
    x.loc["1990":"1997"] = np.nan
    options = PAIRS | {"varying": "trend", "common_slopes": True, "varying_dependence": True}
    blank, absent = (jp.fit(own, SITES, **options) for own in (x, x.dropna(how="all")))
    assert blank.converged
    np.testing.assert_allclose(blank.changes.table(), absent.changes.table(), rtol=0.1, atol=0.002)
