import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxpareto as jp
from jaxpareto.margins.regression import Pattern, quantile_regression
from tests.support import approx, reference

DATES = pd.date_range("1980-01-01", periods=14_610)
ANGLE = 2 * np.pi * np.arange(len(DATES)) / 365.25
WARMING = pd.Series(np.linspace(0, 1, 40), range(1980, 2020), name="warming")


def seasonal(seed=0, sites=3, shape=0.0):
    """Generalized Pareto values with a seasonal scale, on a base that warming raises by two."""
    z = np.random.default_rng(seed).exponential(size=(len(DATES), sites))
    excess = z if shape == 0 else np.expm1(shape * z) / shape
    base = 2 * WARMING[DATES.year].to_numpy()
    return pd.DataFrame(10 + base[:, None] + (3 + np.cos(ANGLE))[:, None] * excess, DATES)


def test_the_irish_seasons_match_quantreg_and_evgam():
    cases = reference("gpd_seasonal")
    x = jp.datasets.irish_wind().values[[case["site"] for case in cases]]
    angle = 2 * np.pi * np.arange(len(x)) / 365.25
    frame = pd.DataFrame({"cos": np.cos(angle), "sin": np.sin(angle)}, x.index)
    for varying in ("season", frame.iloc[::-1]):
        tails = jp.fit_gpd(x, varying=varying, resolution=0)
        table, winter = tails.coefficients(), tails.when({"cos": 1.0, "sin": 0.0})
        for site, case in enumerate(cases):
            own = table.loc[case["site"]]
            expected = [*case["threshold"], *case["log_scale"], case["shape"]]
            assert own["estimate"].to_numpy() == approx(expected, abs=0.02)
            assert own["std. error"].to_numpy()[3:] == approx(case["std_errors"], rel=0.35)
            assert winter.threshold[site] == approx(sum(case["threshold"][:2]), abs=0.02)
            assert np.log(winter.scale[site]) == approx(sum(case["log_scale"][:2]), abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_quantile_regression_solves_its_linear_programme(seed):
    rng, shared = np.random.default_rng(seed), np.array([[False, seed % 2 == 1, False]])
    design = np.column_stack([np.ones(300), rng.normal(size=(300, 2))])
    x = design @ rng.normal(size=(3, 2)) + rng.standard_t(3, (300, 2)) * [1, 100.0 ** (seed // 2)]
    x[rng.random(x.shape) < 0.1] = np.nan
    line = quantile_regression(x, design, 0.9, Pattern(np.ones((1, 3), bool), shared))
    whole, seen = np.kron(np.eye(2), design), ~np.isnan(x.T.ravel())
    if shared.any():
        whole = np.column_stack([whole[:, [0, 2, 3, 5]], whole[:, 1] + whole[:, 4]])
        assert line[0, 1] == line[1, 1]
    whole, y = whole[seen], x.T.ravel()[seen]
    best = optimize.linprog(-y, A_eq=whole.T, b_eq=0.1 * whole.sum(axis=0), bounds=(0, 1))
    residual = x - design @ line.T
    assert np.nansum(residual * (0.9 - (residual < 0))) == approx(
        -best.fun - 0.1 * y.sum(), rel=1e-5
    )


def test_shared_slopes_recover_a_yearly_covariate_with_gaps():
    x = seasonal(sites=8).mask(np.random.default_rng(1).random((len(DATES), 8)) < 0.2)
    own, pooled = (
        jp.fit_gpd(x, varying=["season", WARMING], common_slopes=slopes).coefficients()
        for slopes in (False, "warming")
    )
    slope = pooled.xs(("threshold", "warming"), level=(1, 2))
    assert slope["estimate"].nunique() == 1 or np.ptp(slope["estimate"]) < 1e-9
    assert abs(slope["estimate"].iloc[0] - 2) < 3 * slope["std. error"].iloc[0]
    alone = own.xs(("threshold", "warming"), level=(1, 2))["std. error"].mean()
    assert alone / slope["std. error"].iloc[0] == approx(8**0.5, rel=0.2)
    season = pooled.xs(("threshold", "cos"), level=(1, 2))["estimate"]
    assert season.mean() == approx(np.log(20), abs=0.25)


@pytest.mark.parametrize("step", [1.5, 3.0])
@pytest.mark.slow
def test_rounded_values_leave_shapes_and_return_levels_unbiased(step):
    tails = jp.fit_gpd(step * np.round(seasonal(sites=30) / step), varying=["season", WARMING])
    assert tails.resolution == approx(step)
    assert abs(tails.shape.mean()) < 0.02
    levels = tails.return_levels(2, when={"warming": 0.5})["level"].to_numpy()
    rate = np.exp(-(levels[:, None] - 11) / (3 + np.cos(ANGLE[:1461]))).mean()
    assert 2 * 365.25 * rate == approx(1, abs=0.12)


@pytest.mark.slow
def test_return_level_intervals_cover():
    table = jp.fit_gpd(seasonal(2, 60), varying=["season", WARMING]).return_levels(
        5, when={"warming": 1.0, "season": "01-01"}
    )
    truth = 12 + 4 * np.log(5 * 365.25)
    assert np.mean((table["lower"] < truth) & (truth < table["upper"])) >= 0.85
    assert np.mean(table["upper"] - table["lower"]) / 3.92 == approx(table["level"].std(), rel=0.3)


def test_a_varying_shape_is_recovered():
    shape = 0.1 + 0.15 * np.cos(ANGLE)[:, None]
    x = pd.DataFrame(stats.genpareto.rvs(shape, size=(len(DATES), 12), random_state=0), DATES)
    table = jp.fit_gpd(x, varying="season", varying_shape=True).coefficients()["estimate"]
    assert table.xs(("shape", "cos"), level=(1, 2)).mean() == approx(0.15, abs=0.05)


def test_a_model_calendar_has_its_own_season():
    xarray = pytest.importorskip("xarray")
    dates = xarray.date_range("2001", periods=7200, calendar="360_day", use_cftime=True)
    x = (
        np.random.default_rng(0).normal(size=(7200, 2))
        + 5 * np.cos(np.arange(7200) * np.pi / 180)[:, None]
    )
    tails = jp.fit_gpd(pd.DataFrame(x, dates), varying="season")
    assert tails.when("2019-07-01").threshold == approx(stats.norm.ppf(0.95) - 5, abs=0.15)


DAILY = WARMING[DATES.year].set_axis(DATES)


@pytest.mark.parametrize(
    ("varying", "message"),
    [
        (0 * WARMING, "'warming' is constant"),
        (
            ["season", WARMING, (2 * WARMING + 1).rename("twice")],
            "'warming', 'twice' are collinear",
        ),
        (
            DAILY.mask(DATES.year == 1990),
            "'warming' is missing or infinite on 365 days, first on 1990",
        ),
        (WARMING[:30], "'warming' does not cover 3652 of the dates, from 2010-01-01"),
        (pd.concat([DAILY, DAILY[:1]]), "two rows for 1980-01-01"),
        ([WARMING, WARMING], "'warming' is given twice"),
        (DAILY.astype(str), "'warming' is not numeric"),
        ("seasons", "not 'seasons'"),
    ],
)
def test_bad_covariates_are_named(varying, message):
    with pytest.raises(ValueError, match=message):
        jp.fit_gpd(seasonal(), varying=varying)


def test_bad_requests_are_named():
    x = seasonal()
    tails = jp.fit_gpd(x, varying=["season", WARMING])
    with pytest.warns(jp.DataWarning, match="warming = 3 is beyond the range seen, 0 to 1"):
        tails.when({"warming": 3.0})
    for call, message in [
        (lambda: tails.when({"heat": 1.0}), "when names 'heat'"),
        (lambda: tails.when({"warming": np.nan}), "must be a finite number"),
        (lambda: tails.when("2050-01-01"), "'warming' does not cover"),
        (lambda: tails.when("soon"), "must be a date"),
        (lambda: jp.fit_gpd(x.to_numpy(), varying="season"), "needs values with dates"),
        (lambda: jp.fit_gpd(x, common_slopes=True), "common_slopes needs covariates"),
        (lambda: jp.fit_gpd(x, varying="trend", common_slopes="cos"), "common_slopes names 'cos'"),
        (lambda: jp.fit_gpd(x[:200], varying="season"), r"\d+ exceedances at site 0.*needs 20"),
        (lambda: jp.fit_gpd(x * (np.cos(ANGLE) > 0.6)[:, None], varying="season"), "dry season"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
