"""Return levels and probabilities of totals, against closed forms and plain simulation."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.support import COORDS, DRAWS, ELLIPTICAL, KEY, LIMIT, NAMED, SHARED, daily_fit, rainfall
from tests.support import days as pareto_days

PERIODS = np.array([2, 20, 10_000])
DAILY = -np.expm1(np.log1p(-1 / PERIODS) / 365.25)
WEIGHTS = {"a": 0.5, "b": 0.3, "d": 0.2}
MIXTURE = jp.ScaleMixture(jp.Stable(90.0, 0.8), 1.5, 0.7)
slow = functools.partial(pytest.param, marks=pytest.mark.slow)
pytestmark = pytest.mark.filterwarnings("ignore:The model and the record disagree")


def square(x, y, size):
    return [[x, y], [x + size, y], [x + size, y + size], [x, y + size], [x, y]]


def damage(x):
    return np.sum(np.clip(x / 100, 0, None) ** 3, axis=1)


def level(fit, of, periods=PERIODS, **options):
    return jp.return_level(KEY, fit, periods, of=of, **options)


def with_model(model):
    return dataclasses.replace(
        daily_fit(), model=model, names=(), covariance=np.zeros((0, 0)), bias=None, influence=None
    )


@pytest.mark.slow
def test_one_station_has_its_own_tail():
    table, fit = level(daily_fit(), "c"), daily_fit()
    own = jp.fit_gpd(fit.data.x).return_levels(1 / DAILY, days_per_year=1).xs(2, level="site")
    assert np.all(np.abs(table["level"] - own["level"].to_numpy()) < 3 * table["error"])
    np.testing.assert_allclose(table[["lower", "upper"]], own[["lower", "upper"]], rtol=0.04)
    assert list(table) == [
        "level",
        "lower",
        "upper",
        "direct",
        "direct_lower",
        "direct_upper",
        "error",
    ]


@pytest.mark.filterwarnings("ignore:The simulation error of the lowest")
@pytest.mark.parametrize("model", [ELLIPTICAL, slow(LIMIT), slow(MIXTURE)])
def test_the_highest_and_the_lowest_site_by_the_exponent_function(model):
    fit = with_model(model)
    for of, count in ("max", 1), ("min", 5):
        for probability, (_, row) in zip(DAILY, level(fit, of, n=60_000).iterrows(), strict=True):
            ends = row["level"] + np.array([[3], [-3]]) * row["error"] * np.ones(5)
            levels = np.asarray(fit.margins.to_pareto(ends))
            levels = np.where(levels > 1e15, np.inf, levels)  # past the end of a short tail
            if of == "max" and model is not MIXTURE:
                low, high = (jp.exponent(model, NAMED, one, key=KEY) for one in levels)
            else:
                low, high = (
                    jp.joint_exceedance(model, NAMED, y, at_least=count, key=KEY) for y in levels
                )
            assert low < probability < high and row["error"] < 0.01 * row["level"]


@pytest.mark.parametrize("model", [ELLIPTICAL, slow(LIMIT), slow(MIXTURE)])
def test_totals_agree_with_plain_simulation(model):
    fit = with_model(model)
    weights = np.array([WEIGHTS.get(name, 0) for name in NAMED.names])
    cases = [("mean", lambda x: x.mean(axis=1)), (WEIGHTS, lambda x: x @ weights), (damage, damage)]
    tables = [level(fit, of) for of, _ in cases]
    # Only events that pass these levels on the Pareto scale can have such totals.
    for period, probability, floor in zip(PERIODS, DAILY, (100.0, 1000.0, 2e5), strict=True):
        events = jp.simulate_events(KEY, fit, DRAWS, risk=jp.MaxRisk(floor))
        for number, (of, function) in enumerate(cases):
            found = tables[number].loc[period, "level"]
            share = np.mean(function(events.to_numpy()) > found)
            plain, answer = (
                share * events.attrs["rate"],
                jp.exceedance_probability(KEY, fit, found, of=of, n=25_000),
            )
            noise = plain * (1 / np.sqrt(share * len(events)))
            assert abs(answer["probability"] - plain) < 3 * np.hypot(answer["error"], noise)
            assert abs(probability - plain) < 3 * np.hypot(answer["error"], noise)


def test_a_sum_on_the_pareto_scale_has_a_closed_form():
    y = pd.DataFrame(pareto_days(2, 4000, LIMIT), columns=NAMED.names)
    fit = jp.fit(y, NAMED, model="brown-resnick", likelihood="pairwise", margins="pareto")
    table = level(fit, WEIGHTS, [100, 10_000], days_per_year=100, n=100_000)
    exact = 100 / -np.log1p(-1 / table.index)  # the weights sum to one
    assert np.all(np.abs(table["level"] - exact) < 3 * table["error"])


def test_days_on_which_no_station_exceeds_count_too():
    fit = daily_fit()
    for low in (0.5, 5.0):
        answer = jp.exceedance_probability(KEY, fit, low, of="mean")
        seen = np.mean(fit.data.x.mean(axis=1) > low)
        assert answer["direct"] == pytest.approx(seen) and answer["direct_lower"] < seen
        assert answer["probability"] == pytest.approx(seen, rel=0.05)
    with pytest.warns(jp.FitWarning, match="when no site is extreme.*give its negative"):
        level(fit, -np.ones(5), 10)


def test_the_rate_of_events_is_the_models_own():
    fit, u = daily_fit(), daily_fit().margins.pareto_threshold
    rate = jp.simulate_events(KEY, fit, 5).attrs["rate"]
    assert rate == pytest.approx(float(jp.exponent(fit.model, NAMED, u, key=KEY)), rel=0.01)
    total = jp.simulate_events(KEY, fit, 5, risk="mean").attrs["rate"]
    assert total == pytest.approx(np.mean(1 / u), rel=0.015)


def test_polygons_weigh_by_area_and_tables_give_every_region():
    fit = daily_fit()
    # Sites a and b are equally far from every point of the line through (15, 2.5) and (14, 8.5).
    halves = {
        "type": "Polygon",
        "coordinates": [[[4, 0.5], [26, 4.5], [24, -1], [6, 6]][i] for i in (0, 2, 1, 3)],
    }
    halves["coordinates"] = [halves["coordinates"]]
    ring = {"type": "Polygon", "coordinates": [square(-8, -8, 16), square(-2, -2, 4)]}
    features = [
        {"type": "Feature", "properties": {"name": n}, "geometry": g}
        for n, g in [("ab", halves), ("a", ring)]
    ]
    collection = {"type": "FeatureCollection", "features": features}
    table = level(fit, jp.read_regions(collection, areal_mean="thiessen"), [10, 100])
    weights = pd.DataFrame({"ab": [0.5, 0.5], "a": [1, 0]}, ["a", "b"])
    pd.testing.assert_frame_equal(table, level(fit, weights, [10, 100]), rtol=2e-3, atol=0.02)
    assert table.index.names == ["region", "period"]
    both = jp.exceedance_probability(KEY, fit, table["level"].xs(10, level="period"), of=weights)
    np.testing.assert_allclose(both["return_period_years"], 9.49, rtol=0.06)
    assert len(jp.plots.regional_levels(table).patches) == 2
    curve = jp.plots.return_curve(table, "a").get_lines()
    years = rainfall(count=8000)["a"].groupby(lambda date: date.year).max()
    np.testing.assert_allclose(curve[1].get_ydata(), np.sort(years))


def test_the_direct_estimate_needs_the_series():
    elsewhere = level(daily_fit(), "mean", 10, sites=jp.Sites(COORDS + 1))
    gauges = level(daily_fit(), "mean", 10, sites=NAMED[::-1])
    assert elsewhere["direct"].isna().all()
    assert gauges["direct"].item() == pytest.approx(level(daily_fit(), "mean", 10)["direct"].item())
    assert elsewhere["level"].item() == pytest.approx(gauges["level"].item(), rel=0.03)


@pytest.mark.filterwarnings("error:The model and the record disagree")
def test_a_model_that_misses_the_record_is_pointed_out():
    assert level(daily_fit(), "mean").attrs["problems"] == []
    wrong = with_model(jp.ExtremalT(jp.Stable(1.0, 0.9), 30.0))
    with pytest.warns(jp.FitWarning, match="disagree.*22 years, believe the direct.*auto"):
        level(wrong, "mean", 100)
    with pytest.warns(jp.FitWarning, match="disagree about the mean of 5 sites"):
        jp.exceedance_probability(KEY, wrong, 20.0, of="mean")


@pytest.mark.filterwarnings("error:The model and the record disagree")
@pytest.mark.filterwarnings("ignore:The standard errors of the generalized Pareto")
def test_a_direct_fit_with_no_interval_still_checks_the_model():
    """This quantity has a ceiling, so its own tail has a shape below -1/2."""
    fit = daily_fit()

    def bounded(x):
        return -np.exp(-x.mean(axis=1) / 10)

    right = level(fit, bounded, 2)
    assert right["direct"].notna().all() and right["direct_lower"].isna().all()
    with pytest.warns(jp.FitWarning, match=r"disagree.*\(no interval\)"):
        level(with_model(jp.ExtremalT(jp.Stable(1.0, 0.9), 30.0)), bounded, 2)


@pytest.mark.slow
def test_a_flood_that_lasts_counts_once_with_decluster():
    x = rainfall(count=DRAWS // 2)
    lasting = pd.DataFrame(
        np.repeat(x.to_numpy(), 3, axis=0), pd.date_range("1900", periods=3 * len(x)), x.columns
    )
    fit = jp.fit(lasting, NAMED, likelihood="pairwise", decluster=1)
    exact = 8 * np.log(365.25 / 3 / -np.log1p(-1 / 5)) - 6
    assert list(level(fit, "a", 5).iloc[0, [0, 3]]) == pytest.approx([exact] * 2, rel=0.04)


@pytest.mark.slow
def test_maxima_give_a_station_and_the_highest_of_all_and_refuse_a_mean():
    z = np.asarray(jp.simulate_max_stable(KEY, LIMIT, NAMED, DRAWS))[:300]
    fit = jp.fit_maxima(30 + 8 * np.log(z), NAMED, model="brown-resnick")
    own, table = fit.margins.return_levels(PERIODS).xs("b", level="site"), level(fit, "b")
    assert np.all(np.abs(table["level"] - own["level"]) < 3 * table["error"])
    np.testing.assert_allclose(table["direct"], own["level"], rtol=1e-3)
    for period, row in level(fit, "max").iterrows():
        ends = fit.margins.to_frechet(row["level"] + np.outer([3, -3], np.full(5, row["error"])))
        low, high = (-np.expm1(-jp.exponent(fit.model, NAMED, end, key=KEY)) for end in ends)
        assert low < 1 / period < high
    with pytest.raises(ValueError, match="block maxima cannot give the mean"):
        level(fit, "mean")


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.is_dir(), reason="the Iberian ensemble is absent")
def test_the_default_fit_to_the_iberian_ensemble_is_warned_of():
    x, sites = jp.read_data(SHARED / "iberia_ensemble.csv.gz", SHARED / "iberia_ensemble_sites.csv")
    (problem,) = level(jp.fit(x[:3610], sites), "mean", 20).attrs["problems"]
    assert "disagree" in problem


FAR = {"type": "Polygon", "coordinates": [square(500, 500, 10)]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": {"a": 1, "z": 1}}, "name the station 'z'"),
        ({"of": {"a": np.nan}}, "at site 'a' is not finite"),
        (
            {"of": pd.DataFrame({"r": [1, np.inf]}, ["a", "b"])},
            "region r at site 'b' is not finite",
        ),
        ({"of": [1, 2]}, "there are 5 sites"),
        ({"of": {"a": 0}}, "all zero"),
        ({"of": "median"}, "nor one of the stations"),
        ({"of": FAR}, "outside the network"),
        ({"of": {"type": "Point", "coordinates": [1, 1]}}, "must be a Polygon"),
        ({"of": {"type": "Polygon", "coordinates": square(0, 0, 9)}}, "rings of three or more"),
        ({"of": lambda x: x}, "gave the shape"),
        ({"of": lambda x: np.where(x[:, 0] > 50, np.nan, 1)}, "gave nan for the values"),
        ({"periods": [10, 1]}, "above 1 year"),
        ({"periods": np.nan}, "above 1 year"),
        ({"periods": []}, "one or more"),
        ({"days": 3}, "days as independent"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        level(daily_fit(), **{"of": "mean"} | options)


def test_a_total_takes_one_level_and_no_count():
    for options, message in [
        ({"at_least": 2}, "only one"),
        ({"levels": [1, 2]}, "one finite number"),
    ]:
        with pytest.raises(ValueError, match=message):
            jp.exceedance_probability(KEY, daily_fit(), **{"levels": 30, "of": "mean"} | options)
