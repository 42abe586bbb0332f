"""The rule of quantile="auto"."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxpareto as jp
from tests.support import NAMED

DATES = pd.date_range("1981-01-01", "2020-12-31")


def pareto(seed, shape=0.1):
    chances = np.random.default_rng(seed).random((len(DATES), 5))
    return pd.DataFrame((chances**-shape - 1) / shape, DATES, NAMED.names)


def bent(seed):
    """Uniform up to the 97% quantile, and exponential from there."""
    chances = np.random.default_rng(seed).random((len(DATES), 5))
    x = np.where(chances > 0.03, 1 - chances, 0.97 - 0.1 * np.log(chances / 0.03))
    return pd.DataFrame(x, DATES, NAMED.names)


def chosen(tails):
    return tails.quantile_choice["chosen"].idxmax()


def test_exact_tails_keep_the_lowest_threshold():
    assert sum(chosen(jp.fit_gpd(pareto(seed), "auto")) == 0.9 for seed in range(5)) >= 4


def test_the_threshold_goes_above_a_bend_and_is_the_one_that_is_fitted():
    x = bent(0)
    tails = jp.fit_gpd(x, "auto")
    assert chosen(tails) in (0.97, 0.98)
    np.testing.assert_allclose(tails.shape, jp.fit_gpd(x, chosen(tails)).shape)
    assert abs(tails.shape.mean()) < 0.06
    assert f"The threshold is the {chosen(tails)} quantile" in tails.summary()
    lower = jp.fit_gpd(-x, "auto", tail="lower")
    pd.testing.assert_frame_equal(lower.quantile_choice, tails.quantile_choice)

    ax = jp.plots.quantile_choice(lower, ax=Figure().add_subplot())
    assert ax.get_xticklabels()[0].get_text().startswith("0.9\n146")


def test_a_season_is_taken_out_before_the_shapes_are_compared():
    x = pareto(1).mul(np.exp(np.cos(2 * np.pi * DATES.day_of_year.to_numpy() / 365.25)), axis=0)
    assert jp.fit_gpd(x, "auto").quantile_choice.loc[0.95, "shape"] > 0.14
    tails = jp.fit_gpd(x, "auto", varying="season2")
    assert tails.quantile == chosen(tails) == 0.95
    np.testing.assert_allclose(tails.quantile_choice["shape"].iloc[:3], 0.1, atol=0.04)


def test_a_short_station_keeps_the_threshold_low():
    x = bent(2)
    x.iloc[400:, 0] = np.nan
    tails = jp.fit_gpd(x, "auto")
    assert chosen(tails) == 0.95 and "the highest that leaves enough" in tails.summary()


def test_what_contradicts_the_rule_is_refused():
    with pytest.raises(ValueError, match="or \"auto\", not 'best'"):
        jp.fit_gpd(pareto(0), "best")
    with pytest.raises(ValueError, match="Leave threshold out"):
        jp.fit_gpd(pareto(0), "auto", threshold=3.0)
    with pytest.raises(ValueError, match="needs margins that are fitted here"):
        jp.fit(1 + pareto(0), NAMED, "auto", margins="pareto")
    with pytest.raises(ValueError, match='needs a fit with quantile="auto"'):
        jp.plots.quantile_choice(jp.fit_gpd(pareto(0)))
