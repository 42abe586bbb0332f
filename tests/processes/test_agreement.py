"""For every kind of fit, a level, its period, simulated years and the event set agree."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.processes.kinds import KINDS, NAMES, fitted
from tests.support import KEY, approx

pytestmark = pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")

PERIODS, YEARS = np.array([1.2, 2, 10, 30]), 2000
DAYS = {"lasting": 3, "lasting mixture": 3, "cold": 2, "one month": 31, "season": 14, "trend": 5}
CASES = [(kind, 1) for kind in KINDS] + list(DAYS.items()) + [("auto", 3)]
QUICK = {("lasting", 3), ("river", 1)}


def assert_passed_as_often_as_due(tops, levels):
    """Within four standard errors of the years, and 4% for the sample behind the levels."""
    seen, due = np.mean(tops[:, None] > levels, axis=0), 1 / PERIODS
    room = 4 * np.sqrt(due * (1 - due) / len(tops)) + 0.04 * due
    assert np.all(np.abs(seen - due) < room), seen * PERIODS


@pytest.mark.parametrize(
    ("kind", "days"),
    [pytest.param(*case, marks=[pytest.mark.slow] * (case not in QUICK)) for case in CASES],
)
def test_levels_periods_years_and_events_agree(kind, days):
    fit, sign = fitted(kind), -1 if kind == "cold" else 1
    weights = pd.DataFrame({"mean": 0.2, "b": [0, 1, 0, 0, 0]}, NAMES)
    table = jp.return_level(KEY, fit, PERIODS, of=weights, days=days)
    levels = table.loc["mean", "level"].to_numpy()
    regions = pd.DataFrame(0.2, NAMES, ["common", "rare"])
    asked = {"common": levels[0], "rare": levels[2]}
    answers = jp.exceedance_probability(
        jax.random.key(1), fit, asked, of=regions, days=days, n=25_000
    )
    np.testing.assert_allclose(answers["period"], PERIODS[::2], rtol=0.12)
    assert answers.eval("period_lower < period < period_upper").all()

    years = sign * jp.simulate_years(KEY, fit, YEARS).to_numpy().reshape(YEARS, -1, 5)
    sums = np.lib.stride_tricks.sliding_window_view(years, days, axis=1).sum(axis=-1)
    assert_passed_as_often_as_due(sums.mean(axis=2).max(axis=1), sign * levels)

    # A footprint is each place's own worst sum, so one station has the same level in both.
    own = table.loc["b", "level"].to_numpy()
    events = jp.event_set(KEY, fit, YEARS, days=days, levels={"b": own[0] - sign * 1e-6})
    tops = (sign * events.intensity["b"]).groupby(events.table["year"]).max()
    assert_passed_as_often_as_due(tops.reindex(range(1, YEARS + 1)).to_numpy(), sign * own)


@pytest.mark.slow
def test_those_of_maxima_agree():
    fit = fitted("maxima")
    levels = jp.return_level(KEY, fit, PERIODS, of="max")["level"].to_numpy()
    assert_passed_as_often_as_due(jp.simulate_events(KEY, fit, 5000).max(axis=1).to_numpy(), levels)
    for period, level in zip(PERIODS, levels, strict=True):
        assert jp.exceedance_probability(KEY, fit, level)["period"] == approx(period, rel=0.08)


@pytest.mark.parametrize("kind", ["river", pytest.param("trend", marks=pytest.mark.slow)])
def test_a_count_of_places_has_the_period_of_the_same_event_as_a_total(kind):
    fit = fitted(kind)
    level = jp.return_level(KEY, fit, 100, of="min")["level"].item()
    assert jp.exceedance_probability(KEY, fit, level, at_least=5, n=25_000)["period"] == approx(
        100, rel=0.12
    )
