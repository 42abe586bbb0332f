"""The answers of a design study, against plain simulations of the truth."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import signal, special

import jaxpareto as jp
from jaxpareto.answers.losses import YearlyLosses
from jaxpareto.coordinates.field_points import area_of, points_around, points_in
from jaxpareto.coordinates.polygons import Region
from tests.answers.lasting import DATES, LONLAT, OPTIONS, RATE, SITES, X, fitted, rain, sums, warmed
from tests.support import KEY, approx

pytestmark = pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
slow = pytest.mark.slow


def box(east, north, half):
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * half * [1.45, 1] + [east, north]
    return {"type": "Polygon", "coordinates": [corners.tolist()]}


@functools.cache
def long_run():
    return rain(10_000, seed=5)


def field(sites, years=3000):
    """(years, 92, places) the truth at other places."""
    noise = np.random.default_rng(3).standard_normal((years, 92, len(sites)), np.float32)
    z = signal.lfilter([np.sqrt(1 - RATE**2)], [1, -RATE], noise, axis=1)
    z = z @ np.linalg.cholesky(np.exp(-sites.distances() / 150)).T
    return 60 * (np.minimum(2 * special.ndtr(-z), 1) ** -0.1 - 1)


def test_points_stand_for_a_region_and_a_circle():
    plane = jp.Sites([[0.0, 0.0], [9.0, 9.0]])
    outer = np.array([[0, 0], [8, 0], [8, 4], [0, 4.0]])
    region = Region([[outer, outer / 4 + [1, 1]], [outer / 2 + [20, 0]]])
    points, shares = points_in(region, plane)
    assert region.contains(points.coords).all() and shares @ shares < 1 / 20
    assert shares[points.coords[:, 0] > 10].sum() == approx(8 / 38, rel=0.05)
    assert area_of(region, plane) == approx(38, rel=0.01)
    radii = points_around(SITES["b"], 1000.0).distances(SITES["b"])
    assert np.mean(radii**2) == approx(1000 / np.pi / 2, rel=1e-3)


def test_durations_come_from_one_sample_and_match_the_truth():
    table = jp.return_level(KEY, fitted(), [2, 20], days=[7, 1, 3])
    assert table.index.tolist() == [(days, period) for days in (1, 3, 7) for period in (2, 20)]
    for days in 1, 3, 7:
        truth = np.quantile(sums(long_run(), days).mean(axis=2).max(axis=1), [0.5, 0.95])
        assert table.loc[days, "level"].to_numpy() == approx(truth, rel=0.05)
    assert len(jp.plots.duration_curves(table).lines) == 2
    assert "3 days" in jp.plots.return_curve(table, days=3).get_title()
    with pytest.raises(ValueError, match=r"days must be one of \[1, 3, 7\]"):
        jp.plots.return_curve(table)


@slow
def test_a_duration_in_a_list_has_the_level_that_it_has_alone():
    regions = pd.DataFrame({"west": [0.5, 0.5], "a": [1, 0]}, list("ad"))
    table = jp.return_level(KEY, warmed(), [1.5, 50], of=regions, days=[2, 5, 6, 30])
    alone = jp.return_level(KEY, warmed(), [1.5, 50], of=regions, days=2)
    for column in "level", "lower", "upper":
        assert table.xs(2, level="days")[column].to_numpy() == approx(alone[column], rel=0.04)
        assert (table[column].unstack("days").diff(axis=1).iloc[:, 1:] > 0).all(axis=None)


def test_a_polygon_round_one_gauge_has_the_mean_of_its_field():
    basin = box(*LONLAT[0], 0.3)
    thiessen = jp.read_regions(box(*LONLAT[0], 0.1), areal_mean="thiessen")["polygon"]
    point, table = (jp.return_level(KEY, fitted(), 10, of=one) for one in (thiessen, basin))
    assert (point.attrs["areal_mean"], table.attrs["areal_mean"]) == (
        {"polygon": "thiessen"},
        {"polygon": "field"},
    )
    assert point["level"].item() == approx(
        jp.return_level(KEY, fitted(), 10, of="a")["level"].item()
    )
    steps = (np.indices((6, 6)).reshape(2, -1).T - 2.5) / 3 * 0.3 * [1.45, 1]
    truth = np.quantile(field(jp.Sites.from_lonlat(*(LONLAT[0] + steps).T)).mean(2).max(1), 0.9)
    assert table["level"].item() == approx(truth, rel=0.04)
    assert (
        table["direct"].item() == approx(truth, rel=0.08) and truth < 0.93 * point["level"].item()
    )
    reductions = table[["level", "direct"]] / point[["level", "direct"]]
    assert reductions["direct"].item() == approx(reductions["level"].item(), rel=0.02)
    answer = jp.exceedance_probability(KEY, fitted(), table["level"].item(), of=basin, n=25_000)
    assert answer["period"] == approx(10, rel=0.15)


def test_an_answer_at_given_places_says_when_they_are_too_few():
    basin = box(*LONLAT[0], 0.2)
    with pytest.warns(jp.FitWarning, match="too few to stand for the region"):
        jp.return_level(KEY, fitted(), 10, of=basin, sites=SITES, n=2000)
    with pytest.warns(jp.FitWarning, match="cannot resolve the region"):
        jp.return_level(KEY, fitted(), 10, of=box(*LONLAT[0], 0.01), n=2000)
    with pytest.raises(ValueError, match="adds places of its own"):
        asked = jp.read_regions(basin, areal_mean="field")
        jp.return_level(KEY, fitted(), 10, of=asked, sites=SITES)
    with pytest.raises(ValueError, match="areal_mean must be one of"):
        jp.read_regions(basin, areal_mean="kriged")


@slow
def test_areal_factors_match_a_plain_simulation():
    fit = fitted(shrink_shapes=True)
    with pytest.warns(jp.FitWarning, match="cannot resolve areas under"):
        table = jp.areal_reduction(KEY, fit, 10, [1, 10_000], around="b", days=[1, 3], n=60_000)
    assert table["resolved"].tolist() == [False, True] * 2
    steps = (np.indices((8, 8)).reshape(2, -1).T - 3.5) / 4
    steps = steps[np.hypot(*steps.T) < 1]
    x = field(jp.Sites(steps * np.sqrt(10_000 * 16 / len(steps))))
    for days in 1, 3:
        area, point = sums(x.mean(axis=2), days).max(axis=1), sums(x, days).max(axis=1)
        row = table.loc[days, 10_000, 10]
        assert row["factor"] == pytest.approx(
            np.quantile(area, 0.9) / np.quantile(point, 0.9), abs=0.03
        )
        assert 0 < row["upper"] - row["lower"] < 0.1 and table.loc[(days, 1, 10), "lower"] > 0.98
    assert len(jp.plots.areal_reduction(table, 3).lines) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"areas": [10, 0]}, "positive numbers"),
        ({"areas": 1e9}, "far wider than the network"),
        ({"areas": 10, "around": "z"}, "around must be one of the stations"),
        ({"areas": 10, "days": []}, "one or more whole numbers"),
    ],
)
def test_a_bad_question_of_areas_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jp.areal_reduction(KEY, fitted(), 10, **options)


def test_past_storms_have_their_values_and_true_periods():
    table = jp.past_storms(KEY, fitted(), days=3, count=6, n=20_000)
    series = X.mean(axis=1, skipna=False).rolling(3).sum()
    whole = table[table["reported"] == 1]
    assert whole["value"].to_numpy() == approx(series[whole.index].to_numpy())
    assert table["value"].is_monotonic_decreasing and table["value"].iloc[0] >= series.max()
    assert np.diff(table.index.sort_values()).min() > pd.Timedelta(days=5)
    maxima = sums(long_run(), 3).mean(axis=2).max(axis=1)
    truth = 1 / np.mean(maxima[:, None] > table["value"].to_numpy()[None], axis=0)
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    day = table.index[3] - pd.Timedelta(days=1)
    answer = jp.exceedance_probability(KEY, fitted(), day, of="mean", days=3, n=20_000)
    assert answer[["level", "period"]].tolist() == approx(table.iloc[3, :2].tolist())
    unclear = dict.fromkeys(["1900", "1900-07", "06/07/1900"], "which day is meant")
    for date, message in ({"1900-01-15": "no day", "wet": "a number or a date"} | unclear).items():
        with pytest.raises(ValueError, match=message):
            jp.exceedance_probability(KEY, fitted(), date, of="mean", n=1000)
    with pytest.raises(ValueError, match="give of"):
        jp.exceedance_probability(KEY, fitted(), "1900-07-15")


@slow
def test_a_storm_is_found_where_gauges_were_missing_and_is_less_sure():
    whole = jp.past_storms(KEY, fitted(), count=20, n=10_000).iloc[::2]
    x = X.copy()
    x.loc[whole.index, "a"] = np.nan
    table = jp.past_storms(KEY, jp.fit(x, SITES, **OPTIONS), count=80, n=10_000).loc[whole.index]
    assert table["reported"].to_numpy() == approx(0.8)
    assert whole["period"].between(table["lower"], table["upper"]).sum() >= 9
    assert np.all(table["upper"] / table["lower"] > 1.3 * whole["upper"] / whole["lower"])


@pytest.mark.parametrize(("of", "days"), [pytest.param("mean", 3, marks=slow), ("max", 1)])
def test_design_storms_are_like_those_of_their_level_in_plain_years(of, days):
    storm = jp.design_storm(KEY, fitted(), 5, of=of, days=days, n=3000)
    level = jp.return_level(KEY, fitted(), 5, of=of, days=days)["level"].item()
    own = storm.values.sum(axis=1)
    assert storm.level == approx(level) and getattr(own, of)(axis=1) == approx(level, rel=1e-6)
    assert getattr(storm.typical.sum(axis=0), of)() == approx(level, rel=1e-6)
    assert len(np.unique(own, axis=0)) == 3000 and storm.values.min() == 0
    years = jp.simulate_years(KEY, fitted(), 15_000).to_numpy().reshape(-1, 92, 5)
    windows = sums(years, days).reshape(-1, 5)
    near = windows[np.abs(getattr(windows, of)(axis=1) / level - 1) < 0.06]
    assert own.mean(axis=0) == approx(near.mean(axis=0), rel=0.08)
    assert own.std(axis=0).mean() == approx(near.std(axis=0).mean(), rel=0.1)


@slow
def test_a_storm_on_a_grid_may_be_asked_of_a_gauge_and_is_written(tmp_path):
    grid = SITES.grid(6)
    storm = jp.design_storm(KEY, fitted(), level=90.0, of="a", days=2, sites=grid, n=50)
    answer = jp.exceedance_probability(KEY, fitted(), 90.0, of="a", days=2)
    assert storm.period == approx(answer["period"], rel=0.15)
    means = storm.table()["mean"].to_numpy()
    assert np.corrcoef(means, grid.distances(SITES["a"])[:, 0])[0, 1] < -0.85
    storm.to_netcdf(tmp_path / "a.nc")
    written = xarray.load_dataset(tmp_path / "a.nc")
    assert written["storms"].dims == ("time", "storm", "lat", "lon")
    assert np.array_equal(written["typical"].values.reshape(2, -1), storm.typical)
    assert np.array_equal(written["storms"].values[:, 7].reshape(2, -1), storm.values[7])
    for options, message in [({}, "either the period"), ({"level": 1e9}, "never reaches")]:
        with pytest.raises(ValueError, match=message):
            jp.design_storm(KEY, fitted(), **options)


def test_losses_count_periods_as_return_levels_do():
    events = jp.event_set(KEY, fitted(), 4000, quantile=0.95, parameter_draws=20)
    assert events.table["draw"].unique().tolist() == list(range(1, 21))
    with pytest.warns(jp.FitWarning, match="may miss their losses"):
        table = events.losses("a", [2, 20])
    levels = jp.return_level(KEY, fitted(), [2, 20], of="a")
    assert table["event"].to_numpy() == approx(levels["level"].to_numpy(), rel=0.03)
    widths = (table["event_upper"] - table["event_lower"]) / (levels["upper"] - levels["lower"])
    assert widths.between(0.6, 1.8).all()
    table = events.losses(lambda x: 1.0 * (x[:, 0] > 40), 10)
    counts = (events.intensity["a"] > 40).groupby(events.table["year"]).sum()
    assert table.attrs["average"] == approx(counts.sum() / 4000) and table["event"].item() == 1
    assert table["annual"].item() == np.quantile(counts.reindex(range(1, 4001)).fillna(0), 0.9)
    for loss, periods, message in (
        ("a", 5000, "up to a period of 2000"),
        (lambda x: -x[:, 0], 5, "not be negative"),
    ):
        with pytest.raises(ValueError, match=message):
            events.losses(loss, periods)
    with pytest.warns(jp.FitWarning, match="parameter_draws=20"):
        jp.event_set(KEY, fitted(), 100).losses(lambda x: np.maximum(x[:, 0] - 60, 0), 5)


@pytest.mark.parametrize("spread", [0.0, 0.2])
def test_intervals_of_losses_have_the_spread_of_the_draws_without_their_luck(spread):
    generator = np.random.default_rng(0)
    draws = np.repeat(np.arange(200), 500)
    sizes = np.exp(spread * special.ndtri((np.arange(200) + 0.5) / 200))
    losses = YearlyLosses(sizes[draws] * generator.exponential(size=len(draws)), draws)
    for value, lower, upper in losses.average(), losses.level(50):
        assert lower < value < upper
        assert np.log(upper / lower) / 3.92 == pytest.approx(spread, abs=0.025)


@pytest.mark.parametrize("years_with_loss", [0, 1, 30, 400])
def test_a_loss_that_is_rare_is_surely_zero_in_common_years(years_with_loss):
    values = np.random.default_rng(0).permutation(np.arange(4000) < years_with_loss)
    assert YearlyLosses(1.0 * values, np.arange(4000) // 200).level(2) == [0, 0, 0]


@slow
def test_what_a_polygon_had_does_not_depend_on_the_climate_that_is_asked_about():
    options = {"of": box(*LONLAT[1], 0.3), "count": 2, "n": 5000}
    now, cool = (jp.past_storms(KEY, warmed(), when=w, **options) for w in (None, {"warming": 0}))
    assert cool["value"].to_numpy() == approx(now["value"].to_numpy())
    assert (cool["period"] > 2 * now["period"]).all()


@slow
def test_drawn_years_carry_the_errors_of_a_trend_and_of_kriging():
    def spread(**options):
        years = jp.simulate_years(KEY, warmed(), 6000, parameter_draws=30, **options)
        maxima = years.iloc[:, 0].groupby("year").max().to_numpy().reshape(30, -1)
        return np.log(maxima).mean(axis=1).std()

    usual = spread(sites=SITES["a"])
    assert spread(sites=SITES["a"], when={"warming": 1.0}) > usual > 0.02
    assert spread(sites=jp.Sites.from_lonlat([10.8], [46.5])) > 0.02


@slow
def test_a_lower_tail_mirrors_the_upper_one():
    x = X[DATES.year > 1980]
    upper = jp.fit(x, SITES, **OPTIONS)
    lower = jp.fit(-x, SITES, tail="lower", **OPTIONS)
    basin = box(*LONLAT[1], 0.2)
    high, low = (jp.past_storms(KEY, fit, of=basin, count=2, n=4000) for fit in (upper, lower))
    pd.testing.assert_frame_equal(low, high.assign(value=-high["value"]))
    high, low = (jp.design_storm(KEY, fit, 50, days=2, n=20) for fit in (upper, lower))
    assert low.values == approx(-high.values) and low.level == approx(-high.level)
    with pytest.raises(ValueError, match="negative values"):
        jp.areal_reduction(jax.random.key(1), lower, 10, 100)
