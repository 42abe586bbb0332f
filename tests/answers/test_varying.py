"""Answers that vary with the season and with warming."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.runtime import chunks
from tests.fitting.test_varying import BY_DAY, COS, DATES, WARMING, fitted, in_units, record, truth
from tests.support import (
    ELLIPTICAL,
    KEY,
    NAMED,
    PAIRWISE,
    SITES,
    approx,
    days,
)


@pytest.mark.slow
def test_probabilities_and_their_ratio_match_counts():
    answer = jp.exceedance_probability(KEY, fitted(), 28.0, at_least=3, when={"warming": 1.0})
    assert answer["lower"] < truth(28.0, 1.0) < answer["upper"] < 2.5 * answer["lower"]
    assert answer.name == "at warming = 1.0, averaged over the record's days"
    summer = jp.exceedance_probability(KEY, fitted(), 20.0, at_least=3, when="2019-07-02")
    exact = jp.joint_exceedance(ELLIPTICAL, SITES, np.exp((20 - 12) / 1.8), at_least=3, key=KEY)
    assert summer["lower"] < exact < summer["upper"]
    assert "averaged over" in jp.exceedance_probability(KEY, fitted(), 28.0).name
    ratio = jp.risk_ratio(
        KEY, fitted(), 28.0, at_least=3, when={"warming": 1}, against={"warming": 0}
    )
    assert (
        ratio["lower"] < truth(28.0, 1.0) / truth(28.0, 0.0) < ratio["upper"] < 4 * ratio["lower"]
    )
    assert ratio["probability"] == answer["probability"]
    with pytest.raises(ValueError, match="below the threshold there on some of these days"):
        jp.exceedance_probability(KEY, fitted(), 20.0)


@pytest.mark.slow
def test_events_and_predictions_follow_their_day():
    fit, place = fitted(), jp.Sites([[28.0, 6.0]])
    for date, cos in (("2019-01-01", 1), ("2019-07-02", -1)):
        events = jp.simulate_events(KEY, fit, 20_000, when=date).to_numpy()
        threshold = in_units(20, cos, 1)
        assert np.median(events[events > threshold]) == approx(in_units(40, cos, 1), abs=0.8)
    assert jp.simulate_events(KEY, fit, 20_000).attrs["when"] == "averaged over the record's days"

    # The same rarity at the gauges means more in winter than in summer.
    dates = pd.to_datetime(["2019-01-01", "2019-07-02"])
    given = pd.DataFrame(
        in_units(np.full((2, 5), 400), np.array([[1], [-1]]), 1), dates, NAMED.names
    )
    medians = jp.predict(KEY, fit, given, place).quantile(0.5)[:, 0]
    assert medians == approx(given["a"].to_numpy(), abs=1.0)
    undated = jp.predict(KEY, fit, given.iloc[1].to_numpy(), place)
    assert "averaged over" in undated.summary()
    assert undated.quantile(0.5)[0] == approx(given["a"].iloc[1], abs=1.0)
    day = record()["b"].idxmax()
    assert jp.predict(KEY, fit, day, NAMED["b"]).mean[0] == approx(record()["b"].max())


@pytest.mark.slow
def test_answers_made_in_pieces_are_the_same_and_need_few_copies(monkeypatch):
    fit, place = fitted(), jp.Sites([[28.0, 6.0]])
    given = pd.DataFrame(40.0, pd.to_datetime(["2019-01-01", "2019-07-02"]), NAMED.names)
    events = jp.simulate_events(KEY, fit, 1_000_000).to_numpy()
    samples = jp.predict(KEY, fit, given, place).samples

    monkeypatch.setattr(chunks, "PIECE", 800)
    assert jp.predict(KEY, fit, given, place).samples == approx(samples, rel=1e-12)
    monkeypatch.setattr(chunks, "PIECE", 125_000)
    tracemalloc.start()
    again = jp.simulate_events(KEY, fit, 1_000_000).to_numpy()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(again, events, rtol=1e-12)
    assert peak < 3 * events.nbytes


@pytest.mark.slow
def test_a_held_out_station_is_covered_and_may_bring_its_own_record():
    x = record()
    fit = jp.fit(x[list("abcd")], NAMED[:4], varying=["season", WARMING], **PAIRWISE)
    table = jp.prediction_coverage(KEY, fit, x[["e"]], NAMED["e"], n=200)
    assert 0.92 < table.loc["e", "coverage"] < 0.995
    options = {"sites": NAMED["e"], "record": 2 * x[["e"]], "when": {"warming": 1.0}}
    own = jp.exceedance_probability(KEY, fit, 56.0, **options)
    assert own["lower"] < np.mean(np.exp(-16 / (3 + 1.2 * COS))) < own["upper"]


def test_a_level_past_the_end_point_makes_the_ratio_infinite():
    y = np.maximum(days(1, len(DATES)), 1)
    x = pd.DataFrame(30 + 2 * BY_DAY - 12 * y**-0.35, DATES, NAMED.names)
    fit = jp.fit(x, NAMED, varying=WARMING, common_slopes=True, **PAIRWISE)
    conditions = {"when": {"warming": 1.0}, "against": {"warming": 0.0}, "at_least": 2}
    with pytest.warns(
        jp.FitWarning, match="ratio is infinite: at warming = 0.0 the level is past the end"
    ):
        answer = jp.risk_ratio(KEY, fit, 30.8, **conditions)
    assert answer["ratio"] == answer["upper"] == np.inf and answer["lower"] > 5
    with pytest.raises(ValueError, match="both probabilities are 0"):
        jp.risk_ratio(KEY, fit, 40.0, **conditions)


@pytest.mark.slow
def test_a_mixture_gives_a_risk_ratio():
    model = jp.ScaleMixture(jp.Stable(150.0, 0.9), 1.5, 0.7)
    x = pd.DataFrame(
        in_units(np.asarray(jp.simulate_days(KEY, model, SITES, len(DATES))), 0), DATES
    )
    fit = jp.fit(x, SITES, model="scale-mixture", varying=WARMING, common_slopes=True)
    answer = jp.risk_ratio(KEY, fit, 26.0, at_least=3, when={"warming": 1}, against={"warming": 0})
    warm, cool = (
        jp.joint_exceedance(model, SITES, np.exp(a / 3), at_least=3, key=KEY) for a in (14, 16)
    )
    assert answer["lower"] < warm / cool < answer["upper"]
