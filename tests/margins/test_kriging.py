"""Margins at places with no gauge."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxpareto as jp
from jaxpareto.margins.averaging import RowClasses
from jaxpareto.margins.gpd.semiparametric import kriging_of
from jaxpareto.margins.kriging import fields
from jaxpareto.margins.kriging.fields import Points, SpatialField
from tests.answers.network import CORNER, GAUGES, X, places, rain, size
from tests.support import approx

NEW = places(CORNER + 0.15 + 0.7 * np.random.default_rng(2).random((12, 2)))
YEARS = pd.date_range("1991", "2020-12-31")


def matern(a, b, scale):
    distance = np.sqrt(3) * np.linalg.norm(a[:, None] - b, axis=-1) / scale
    return (1 + distance) * np.exp(-distance)


def points(coords):
    return Points(coords, np.zeros((len(coords), 0)))


def field_of(count, seed=0):
    rng = np.random.default_rng(seed)
    coords = rng.random((count, 2))
    covariance = matern(coords, coords, 0.3) + 0.04 * np.eye(count)
    truth = 5 + np.linalg.cholesky(covariance) @ rng.standard_normal(count)
    noise = rng.uniform(0.01, 0.05, count)
    return coords, truth, truth + np.sqrt(noise) * rng.standard_normal(count), noise


def test_a_field_is_ordinary_kriging_with_its_joint_errors():
    coords, _, values, noise = field_of(40)
    field, new = (
        SpatialField(points(coords), values, noise),
        np.random.default_rng(1).random((6, 2)),
    )
    sill, nugget, (scale,) = field.sizes
    sill, nugget = sill * values.var(), nugget * values.var()
    within = sill * matern(coords, coords, scale) + nugget * np.eye(40)
    across = sill * matern(new, coords, scale)
    system = np.block([[within + np.diag(noise), np.ones((40, 1))], [np.ones(40), 0]])
    weights = np.linalg.solve(system, np.vstack([across.T, np.ones(6)]))[:40].T
    joint = sill * matern(new, new, scale) + nugget * np.eye(6) + weights @ within @ weights.T
    joint -= weights @ across.T + across @ weights.T
    kriged = field.at(points(new))
    np.testing.assert_allclose(field.mean(points(new)), weights @ values, atol=1e-3)
    np.testing.assert_allclose(kriged.own, np.diag(joint), atol=1e-4)
    found = [field.error_times(points(new), kriged.weights, one) for one in np.eye(6)]
    np.testing.assert_allclose(found, joint, atol=1e-4)


def test_the_errors_of_simulated_fields_are_as_large_as_it_says():
    scores = []
    for seed in range(30):
        coords, truth, values, noise = field_of(60, seed)
        field = SpatialField(points(coords[:40]), values[:40], noise[:40])
        kriged = field.at(points(coords[40:]))
        misses = field.mean(points(coords[40:])) - truth[40:]
        scores += list(misses / np.sqrt(kriged.own + kriged.sampling))
    assert np.std(scores) == approx(1, abs=0.12)


def test_a_network_beyond_the_limit_is_thinned_and_still_leaves_each_gauge_out(monkeypatch):
    monkeypatch.setattr(fields, "MAX_ESTIMATED", 30)
    monkeypatch.setattr(fields, "MAX_KRIGED", 80)
    coords, truth, values, noise = field_of(120)
    field = SpatialField(points(coords), values, noise)
    weights = field.at(points(coords), np.arange(120)).weights
    assert not np.diag(weights).any() and np.count_nonzero(weights.any(axis=0)) == 80
    assert np.std(field.mean_from(weights) - truth) < 0.6 * truth.std()


def errors_of(margins):
    levels = np.asarray(margins.at(NEW).from_pareto(np.full(len(NEW), 200.0)))
    return np.log(levels / (60 * (100**0.1 - 1) * size(*NEW.lonlat.T)))


def test_a_covariate_brings_new_places_nearer_the_truth():
    plain = errors_of(jp.fit_gpd(X, sites=GAUGES).margins)
    helped = errors_of(jp.fit_gpd(X, sites=GAUGES, covariates="elevation").margins)
    assert np.abs(helped).max() < 0.1 and helped.std() < plain.std() / 2


def test_only_a_covariate_that_helps_is_supported():
    sites = GAUGES.with_covariates({"number": np.random.default_rng(0).random(16)})
    margins = jp.fit_gpd(X, sites=sites, covariates=["number", "elevation"]).margins
    assert kriging_of(margins).supported() == ("elevation",)


def seasonal():
    wave = np.cos(2 * np.pi * YEARS.day_of_year.to_numpy() / 365.25)[:, None]
    strength = 0.2 + 0.3 * (GAUGES.lonlat[:, 0] - 10)
    return pd.DataFrame(rain(GAUGES, len(YEARS)) * (1 + strength * wave), YEARS, GAUGES.names)


def laws_of(kind, change=lambda x: x):
    """Their kriging."""
    if kind == "maxima":
        return jp.fit_gev(change(X), GAUGES, covariates="elevation", resolution=0)._kriging
    options = {"sites": GAUGES, "covariates": "elevation", "resolution": 0}
    if kind == "season":
        return jp.fit_gpd(change(seasonal()), varying="season", **options)._kriging
    return kriging_of(jp.fit_gpd(change(X), **options).margins)


@pytest.mark.parametrize("kind", ["days", "season", "maxima"])
def test_nothing_depends_on_the_zero_or_the_units_and_a_gauge_keeps_its_own(kind):
    kriging, other = laws_of(kind), laws_of(kind, lambda x: 273 + 25.4 * x)
    mixed = NEW.like(GAUGES)
    rows = RowClasses.of(kriging.design)
    first, second = (rows.level(one.at(mixed).lines, 1e-4) for one in (kriging, other))
    np.testing.assert_allclose(273 + 25.4 * first, second, rtol=2e-3)
    own = kriging.at(GAUGES[[3, 1]])
    np.testing.assert_array_equal(own.lines.coefficients, kriging.lines.coefficients[[3, 1]])


@pytest.mark.parametrize("kind", ["days", "season", "maxima"])
def test_the_moves_of_the_summaries_are_their_differences(kind):
    kriging = laws_of(kind)
    summaries, lines = kriging._summaries, kriging.lines
    values = summaries.of(lines)
    again = summaries.lines(values, lines.rate, type(lines))
    np.testing.assert_allclose(again.coefficients, lines.coefficients, rtol=1e-4, atol=1e-4)
    step = 1e-2 * np.random.default_rng(0).standard_normal(values.shape)
    rows, rate = summaries.rows, summaries.rate / 20
    up, down = (
        rows.level(summaries.lines(values + side * step, lines.rate, type(lines)), rate)
        for side in (1, -1)
    )
    change = np.einsum("tf,tfc->tc", step.reshape(16, -1), summaries.moves(lines))
    slopes = rows.level_slopes(lines, rows.level(lines, rate)).reshape(16, -1)
    expected = (up - down) / 2
    found = np.sum(change * slopes, axis=1)
    np.testing.assert_allclose(found, expected, atol=0.05 * np.abs(expected).max())
    between = kriging.at(NEW)
    at_places = np.random.default_rng(1).standard_normal(between.lines.coefficients.shape)
    forward = np.vdot(between.from_gauges(step), at_places)
    assert forward == approx(np.vdot(step, between.to_gauges(at_places)))


def test_the_season_is_kriged_too():
    lines = laws_of("season").at(NEW).lines
    amplitude = np.linalg.norm(lines.coefficients[:, 0, 1:], axis=1) / 2**0.5
    strength = 0.2 + 0.3 * (NEW.lonlat[:, 0] - 10)
    np.testing.assert_allclose(2 * amplitude / lines.typical.threshold, strength, atol=0.07)


def test_gev_laws_at_new_places_have_intervals_that_hold_the_truth_and_widen_with_distance():
    maxima = stats.genextreme.rvs(-0.1, 30, 9, (50, 16), random_state=0) * size(*GAUGES.lonlat.T)
    laws = jp.fit_gev(maxima, GAUGES, covariates="elevation")
    table = laws.return_levels(20, sites=NEW)
    truth = stats.genextreme.isf(1 / 20, -0.1, 30, 9) * size(*NEW.lonlat.T)
    assert np.mean((table["lower"] < truth) & (truth < table["upper"])) > 0.9
    assert np.abs(np.log(table["level"] / truth)).mean() < 0.06
    line = jp.Sites.from_lonlat([10.5, 11.0, 11.2], [46.5] * 3, None, {"elevation": [800.0] * 3})
    ends = laws.return_levels(20, sites=line)
    assert np.all(np.diff(ends["upper"] / ends["lower"]) > 0)


@pytest.mark.parametrize(
    ("lon", "covariates", "code"),
    [
        (25.0, {"elevation": [800.0]}, "far-from-gauges"),
        (10.5, {"elevation": [2600.0]}, "beyond-covariates"),
        (10.5, None, "lacks-covariate"),
    ],
)
def test_a_place_that_the_gauges_cannot_speak_for_is_warned_of(lon, covariates, code):
    place = jp.Sites.from_lonlat(lon, 46.5, ["oasis"])
    for laws in (
        jp.fit_gpd(X, sites=GAUGES, covariates="elevation").margins,
        jp.fit_gev(X, GAUGES, covariates="elevation", shrink_shapes=True),
    ):
        with pytest.warns(jp.FitWarning) as caught:
            laws.at(place, covariates)
        assert [one.message.problem.code for one in caught] == [code]


def test_covariates_that_cannot_serve_are_refused():
    for covariates, words in (
        ("slope", "'slope' is not among"),
        ({"flat": np.ones(16)}, "'flat' is constant over the gauges"),
        ({"gap": np.append(np.nan, np.arange(15))}, "site 'g0'.* is missing"),
    ):
        with pytest.raises(ValueError, match=words):
            jp.fit_gpd(X, sites=GAUGES, covariates=covariates)
    with pytest.raises(ValueError, match="'elevation' at site 0 is a code for a missing value"):
        jp.fit_gpd(X, sites=GAUGES, covariates="elevation").margins.at(NEW[0], [-9999.0])
    with pytest.raises(ValueError, match="surfaces take its place"):
        jp.fit_gev(X, GAUGES, covariates="elevation", surfaces="lon")
