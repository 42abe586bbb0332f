"""A fit that is corrected against its record, beside a truth that is known."""

import dataclasses
import functools

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.cli.choice_report import choice_sections
from jaxpareto.cli.headline import answers_html
from tests.processes.kinds import DATES, NAMES, SITES, SUMMER, field, rain
from tests.support import KEY, approx

pytestmark = pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")

OPTIONS = {"model": "gaussian", "likelihood": "pairwise", "persistence": True, "calibrate": True}
MONTHS, PERIODS = [5, 6, 7, 8], np.array([2, 10, 50])


def showers(rows, seed):
    """Wide rain that is moderate, and local showers that make the largest values."""
    generator = np.random.default_rng(seed)
    wide = 10 * np.tanh(np.maximum(field(0.4, rows, seed), 0) / 2)
    local = generator.exponential(6, (rows, 5)) * (generator.random((rows, 5)) < 0.03)
    return wide + local


@functools.cache
def fitted(sign=1):
    x = pd.DataFrame(sign * showers(len(DATES), 0), DATES, NAMES)
    return jp.fit(x, SITES, months=MONTHS, tail="upper" if sign > 0 else "lower", **OPTIONS)


def true_levels(days):
    means = showers(123 * 3000, 1).mean(axis=1).reshape(3000, 123)
    sums = np.lib.stride_tricks.sliding_window_view(means, days, axis=1).sum(axis=-1)
    return np.quantile(sums.max(axis=1), 1 - 1 / PERIODS)


@pytest.mark.slow
@pytest.mark.parametrize("days", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_wrong_model_comes_nearer_the_truth_and_its_interval_holds_it(days):
    table = jp.return_level(KEY, fitted(), PERIODS, days=days)
    truth = true_levels(days)
    assert np.all((table["lower"] < truth) & (truth < table["upper"]))
    errors = table[["level", "uncorrected"]].div(truth, axis=0).sub(1).abs().mean()
    assert errors["level"] < errors["uncorrected"] / 3
    assert table["level"].is_monotonic_increasing
    plain = dataclasses.replace(fitted(), calibration=None)
    np.testing.assert_allclose(
        table["uncorrected"], jp.return_level(KEY, plain, PERIODS, days=days)["level"]
    )


@pytest.mark.slow
def test_a_level_has_its_own_period_and_a_saved_fit_answers_as_it_did(tmp_path):
    jp.save_fit(fitted(), tmp_path / "a.fit")
    again = jp.load_fit(tmp_path / "a.fit")
    table = jp.return_level(KEY, fitted(), 20)
    pd.testing.assert_frame_equal(jp.return_level(KEY, again, 20), table)
    answer = jp.exceedance_probability(KEY, again, table["level"].item(), of="mean", n=25_000)
    assert answer["period"] == approx(20, rel=0.1)
    assert answer["period_lower"] < 20 < answer["period_upper"]
    assert again.summary() == fitted().summary()
    checks = again.calibration.table()
    assert list(checks.index) == [1, 3, 7]
    assert np.log(checks["after"]).abs().mean() < np.log(checks["before"]).abs().mean()
    assert "Answers move the range from" in again.summary()


@pytest.mark.slow
def test_a_count_of_places_is_refined_as_the_same_total_is():
    levels = jp.return_level(KEY, fitted(), 2, of=lambda x: np.sort(x, axis=1)[:, -2]).loc[2]
    answer = jp.exceedance_probability(KEY, fitted(), levels["level"], at_least=2)
    assert answer["period"] == approx(2, rel=0.15)
    assert abs(levels["level"] / levels["uncorrected"] - 1) > 0.03


@pytest.mark.slow
def test_a_refined_count_states_its_noise_and_no_lower_end_falls_with_the_period():
    keys = jax.random.split(KEY, 8)
    answers = pd.DataFrame([jp.exceedance_probability(k, fitted(), 45.0, n=5000) for k in keys])
    assert answers["probability"].std() < 2 * answers["error"].mean()
    levels = jp.return_level(KEY, fitted(), [10, 100, 1e4, 1e6], of="max")
    assert levels["lower"].is_monotonic_increasing


@pytest.mark.slow
def test_the_lower_tail_is_the_mirror_of_the_upper():
    upper, lower = (jp.return_level(KEY, fitted(sign), PERIODS) for sign in (1, -1))
    columns = ["level", "lower", "upper", "uncorrected"]
    np.testing.assert_allclose(-lower[["level", "upper", "lower", columns[-1]]], upper[columns])


@pytest.mark.slow
def test_places_with_no_gauge_years_and_the_process_have_the_correction():
    fit = fitted()
    near = jp.Sites(SITES.coords + 0.01, NAMES)
    between = jp.return_level(KEY, fit, 10, sites=near).loc[10]
    years = jp.simulate_years(KEY, fit, 3000).mean(axis=1).groupby("year").max()
    assert years.quantile(0.9) == approx(between["level"], rel=0.03)
    assert jp.process(fit).level(KEY, 10.0) == approx(between["level"], rel=0.03)
    assert between["level"] < 0.97 * between["uncorrected"]


@pytest.mark.slow
def test_a_right_model_keeps_its_levels_and_its_years_agree_with_them():
    fit = jp.fit(pd.DataFrame(rain(), DATES, NAMES), SITES, months=MONTHS, **OPTIONS)
    table = jp.return_level(KEY, fit, PERIODS)
    np.testing.assert_allclose(table["level"], table["uncorrected"], rtol=0.06)
    years = jp.simulate_years(KEY, fit, 3000).mean(axis=1).groupby("year").max()
    np.testing.assert_allclose(years.quantile(1 - 1 / PERIODS), table["level"], rtol=0.05)


@pytest.mark.slow
def test_auto_finds_the_season_and_that_storms_are_wider_in_winter():
    share = 0.5 + 0.45 * SUMMER
    local = np.random.default_rng(3).standard_normal((len(DATES), 5))
    z = np.sqrt(1 - share) * field(0.0) + np.sqrt(share) * local
    x = pd.DataFrame(np.exp(0.5 * z + 0.2 * SUMMER), DATES, NAMES)
    fit = jp.fit(x, SITES, model="auto", warp=False)
    assert fit.data.tails.covariates.seasonal and 'took varying="season3"' in fit.summary()
    assert not [problem for problem in fit.problems if problem.code == "rate-changes"]
    assert fit.data.quantile == fit.quantile_choice["chosen"].idxmax()
    years = np.log(jp.simulate_years(KEY, fit, 200))
    winter, summer = (years.xs(day, level="day").corr().loc["a", "b"] for day in (17, 200))
    assert winter > summer + 0.25
    assert "<img" in "".join(section() for section in choice_sections(fit))


@pytest.mark.slow
def test_the_report_sets_the_best_estimate_beside_the_uncorrected_one():
    page = answers_html(KEY, fitted(), ["mean"])
    assert "best estimate" in page and "uncorrected" in page
    (section,) = choice_sections(fitted())
    assert "Calibrated against the means" in section()


@pytest.mark.slow
def test_a_posterior_says_that_it_lacks_the_calibration():
    run = {"num_samples": 10, "num_warmup": 10, "num_chains": 1, "max_tree_depth": 2}
    with pytest.warns(jp.FitWarning) as caught:
        jp.sample_posterior(jax.random.key(1), fitted(), **run)
    assert "not-calibrated" in [one.message.problem.code for one in caught]


@pytest.mark.slow
def test_a_fit_that_chose_its_thresholds_answers_for_levels_below_them():
    x = pd.DataFrame(rain(), DATES, NAMES)
    fit = jp.fit(x, SITES, "auto", months=MONTHS, **OPTIONS)
    level = x.quantile(0.9).mean()
    answer = jp.exceedance_probability(KEY, fit, level, at_least=3, n=20_000)
    seen = np.mean(np.sum(x[DATES.month.isin(MONTHS)] > level, axis=1) >= 3)
    assert answer["probability"] == approx(seen, rel=0.1)
    assert answer["lower"] < seen < answer["upper"] < 1.5 * seen


@pytest.mark.slow
def test_the_intervals_of_a_slow_river_are_neither_empty_nor_negative():
    def river(rows, seed):
        return 100 * np.exp(0.7 * field(0.97, rows, seed))

    tops = river(365 * 1000, 9)[:, 0].reshape(1000, 365).max(axis=1)
    periods = np.array([1.2, 10, 100, 1000])
    common = np.quantile(tops, 1 - 1 / periods[0])
    for seed in range(3):
        data = jp.read_data(pd.DataFrame(river(len(DATES), seed), DATES, NAMES), SITES)
        fit = jp.fit(data, quantile=0.97, **OPTIONS)
        table = jp.return_level(KEY, fit, periods, of="a")
        assert table["lower"].min() > 100
        assert table["lower"].iloc[0] < common < table["upper"].iloc[0]
    there = jp.return_level(KEY, fit, periods, of="a", sites=SITES, record=data)
    np.testing.assert_allclose(there["level"], table["level"], rtol=0.05)


def test_calibrate_is_refused_where_it_cannot_act():
    x = pd.DataFrame(rain(), DATES, NAMES)
    with pytest.raises(ValueError, match="needs all days"):
        jp.fit(x, SITES, calibrate=True, counts="conditional")
    with pytest.raises(ValueError, match="compared before they are calibrated"):
        jp.cross_validate(KEY, x, SITES, {"a": OPTIONS})
    with pytest.raises(ValueError, match="nor calibrate"):
        jp.threshold_stability(x, SITES, **OPTIONS)
    with pytest.raises(ValueError, match="calibrate"):
        jp.fit(x, SITES, calibrate="yes")
