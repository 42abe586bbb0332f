import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxpareto as jp
from tests.support import SHARED, approx, needs_colorado


def sample(shape, years=60, sites=4, seed=0):
    return stats.genextreme.rvs(-shape, 30, 8, size=(years, sites), random_state=seed)


def loglik(x, location, scale, shape):
    return max(stats.genextreme.logpdf(x, -shape, location, abs(scale)).sum(), -1e9)


@needs_colorado
def test_the_swiss_laws_match_evd():
    laws = jp.fit_gev(SHARED / "swiss_summer_maxima.csv", resolution=0).table()
    expected = {
        "S01": (23.906, 8.242, 0.1902),
        "S30": (41.152, 11.606, 0.0099),
        "S60": (32.006, 10.671, 0.1535),
    }
    for site, values in expected.items():
        assert laws.loc[site, ["location", "scale", "shape"]].tolist() == approx(values, abs=5e-3)


@pytest.mark.parametrize("shape", [-0.25, 0.0, 0.35])
def test_estimates_and_profile_intervals_match_scipy(shape):
    x = sample(shape)
    x[:7, 0] = np.nan
    laws = jp.fit_gev(x)
    table, column = laws.return_levels(100).loc[100], x[7:, 0]
    start = laws.location[0], laws.scale[0], laws.shape[0]
    best = optimize.minimize(
        lambda p: -loglik(column, *p), np.add(start, 0.02), method="Nelder-Mead"
    )
    assert start == approx(best.x, abs=2e-3)
    assert table["level"].iloc[0] == approx(stats.genextreme.isf(0.01, -start[2], *start[:2]))
    for end in table.iloc[0, 1:]:

        def loss(p, end=end):
            return -loglik(column, p[0], (end - p[0]) / stats.genextreme.isf(0.01, -p[1]), p[1])

        lowest = min(
            optimize.minimize(loss, [start[0], a], method="Nelder-Mead").fun for a in (0.01, 0.5)
        )
        assert 2 * (lowest - best.fun) == approx(stats.chi2.ppf(0.95, 1), abs=0.02)


def test_errors_match_the_spread_and_rounding_leaves_no_bias():
    laws = jp.fit_gev(8 * np.round(sample(0.1, 200, 150) / 8))
    assert laws.resolution == approx(8)
    assert [laws.location.mean(), laws.scale.mean()] == approx([30, 8], abs=0.15)
    assert laws.shape.mean() == approx(0.1, abs=0.015)
    for name in ("location", "scale", "shape"):
        assert getattr(laws, f"{name}_se").mean() == approx(getattr(laws, name).std(), rel=0.15)


def test_a_trend_is_recovered_and_its_profile_covers():
    years = np.arange(1951, 2021)
    x = pd.DataFrame(sample(0.1, 70, 60) + 0.2 * (years[:, None] - 1951), years)
    pooled = jp.fit_gev(x, varying="trend", common_slopes=True, common_shape=True)
    assert pooled.table()["location:trend"].to_numpy() == approx(0.2, abs=0.02)
    assert pooled.when({"trend": 2020}).location.mean() == approx(43.8, abs=0.7)
    truth = 13.8 + stats.genextreme.isf(0.05, -0.1, 30, 8)
    for laws in (pooled, jp.fit_gev(x, varying="trend")):
        table = laws.return_levels(20, when={"trend": 2020})
        assert np.mean((table["lower"] < truth) & (truth < table["upper"])) > 0.85
        assert np.median(table["upper"] - table["lower"]) < 6 * table["level"].std()


def test_trend_surfaces_give_the_laws_at_new_places():
    rng = np.random.default_rng(0)
    coords, height = rng.uniform(0, 100, (30, 2)), rng.uniform(0, 2000, 30)
    sites = jp.Sites(coords, covariates={"elevation": height})
    x = (sample(0.1, 80, 30) - 30) * np.exp(height / 4000) + 30 + 0.1 * coords[:, 0] + 0.01 * height
    laws = jp.fit_gev(x, sites, surfaces={"location": ["x", "elevation"], "scale": ["elevation"]})
    new, there = jp.Sites([[50.0, 50.0]]), {"elevation": [2000.0]}
    assert np.hstack(laws.at(new, there)) == approx([55, 8 * np.exp(0.5), 0.1], rel=0.06, abs=0.04)
    row = laws.return_levels(50, sites=new, covariates=there).iloc[0]
    assert row["lower"] < stats.genextreme.isf(0.02, -0.1, 55, 8 * np.exp(0.5)) < row["upper"] < 140
    with pytest.raises(ValueError, match="need 'elevation' at every site"):
        laws.at(new)


def test_bad_maxima_are_named():
    x, dated = sample(-0.3), pd.DataFrame(sample(0.0), range(1961, 2021))
    daily = pd.Series(np.arange(22_000.0), pd.date_range("1961", periods=22_000), name="heat")
    for call, message in [
        (lambda: jp.fit_gev(x[:6]), "6 years of maxima, and a fit needs 10"),
        (
            lambda: jp.fit_gev(np.where(np.arange(60)[:, None] > [99, 4, 99, 99], np.nan, x)),
            "5 years of maxima at site '1'",
        ),
        (lambda: jp.fit_gev(x * [1, 1, 0, 1]), "site '2' is constant"),
        (
            lambda: jp.fit_gev(x).to_frechet([30, 30, 500, 30]),
            "500 at site '2'.*past the end point",
        ),
        (lambda: jp.fit_gev(x).return_levels(1), "must be above 1 year"),
        (lambda: jp.fit_gev(x).when({"trend": 1}), "Nothing varies"),
        (lambda: jp.fit_gev(dated, varying="season"), "no season"),
        (lambda: jp.fit_gev(dated, varying=daily), "'heat' has many rows a year"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("months", [None, [6, 7, 8], [12, 1, 2], [10, 11, 12, *range(1, 10)]])
def test_block_maxima_keep_whole_blocks_and_their_days(months):
    dates, rng = pd.date_range("1990-01-01", "2009-12-31"), np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(len(dates), 2)), dates, ["a", "b"])
    x.loc["1994-12-20":"1995-07-10", "b"] = np.nan
    blocks = jp.block_maxima(x.drop(dates[::40]), months=months)
    chosen = x.drop(dates[::40]).loc[lambda t: t.index.month.isin(months or range(1, 13))]
    last = (months or [12])[-1]
    groups = chosen.groupby(chosen.index.year + (chosen.index.month > last))
    years = list(range(1990 + (last in (2, 9)), 2010))
    expected = groups.max().loc[years]
    expected.loc[1995, "b"] = np.nan
    assert blocks.values.index.year.tolist() == years
    kept = blocks.values.notna().to_numpy()
    assert not kept[years.index(1995), 1] and kept.sum() >= kept.size - 2
    np.testing.assert_array_equal(blocks.values.to_numpy()[kept], expected.to_numpy()[kept])
    assert (
        pd.to_datetime(blocks.days["a"].to_numpy(), unit="D") == groups["a"].idxmax()[years]
    ).all()
