"""Fitting 5 - x with tail="lower" mirrors every answer for x."""

import functools

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.support import COORDS, KEY, NAMED, PAIRWISE, rainfall

PLACES = jp.Sites(COORDS[:2] + 4)
slow = functools.partial(pytest.param, marks=pytest.mark.slow)
pytestmark = pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
KINDS = {
    "plain": (jp.fit, PAIRWISE | {"margins": "gpd"}),
    "varying": (jp.fit, PAIRWISE | {"varying": "season"}),
    "maxima": (jp.fit_maxima, {"model": "brown-resnick", "common_shape": True}),
}


def close(a, b):
    np.testing.assert_allclose(np.asarray(a, float), np.asarray(b, float), rtol=2e-3, atol=2e-3)


@functools.cache
def record():
    return rainfall(count=8000) + np.random.default_rng(0).normal(size=(8000, 5))


@functools.cache
def fits(kind):
    fit, options = KINDS[kind]
    return fit(record(), NAMED, **options), fit(5 - record(), NAMED, tail="lower", **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_answer_is_mirrored_also_after_saving(kind, tmp_path):
    high, low = fits(kind)
    jp.save_fit(low, tmp_path / "low.fit")
    low = jp.load_fit(tmp_path / "low.fit")
    assert "the lower tail" in low.summary() and low.estimates == pytest.approx(
        high.estimates, 1e-3
    )
    close(low.data.x, 5 - high.data.x)
    swapped = ["level", "upper", "lower", "direct", "direct_upper", "direct_lower"]
    for of, mirrored in [("max", "min"), (lambda x: x[:, 1], lambda x: x[:, 1])]:
        above, below = (
            jp.return_level(KEY, f, [5, 50], of=q) for f, q in [(high, of), (low, mirrored)]
        )
        close(below.iloc[:, :6], 5 - above[swapped])
        close(
            *(
                list(t.attrs["record"].values()) * np.array(s) + c
                for t, s, c in [(below, 1, 0), (above, -1, 5)]
            )
        )
    for options in ({"at_least": 2}, {"of": "a"}):
        close(
            *(
                np.log(jp.exceedance_probability(KEY, f, v, **options))
                for f, v in [(high, 45), (low, -40)]
            )
        )
    some = [jp.exceedance_probability(KEY, f, {"a": v}) for f, v in [(high, 45), (low, -40)]]
    close(*(np.log(one.drop("error")) for one in some))
    events = [jp.simulate_events(KEY, one, 500, sites=PLACES) for one in (high, low)]
    close(events[1], 5 - events[0])
    assert events[1].attrs["rate"] == pytest.approx(events[0].attrs["rate"], 1e-3)
    if kind == "maxima":
        close(low.margins.location, 5 - high.margins.location)
        return
    day = record()["a"].idxmax()
    above, below = (jp.predict(KEY, one, day, PLACES, 200) for one in (high, low))
    close(
        np.vstack([below.samples, below.threshold]), 5 - np.vstack([above.samples, above.threshold])
    )
    close(below.given, 5 - above.given)
    with pytest.raises(ValueError, match=r"level 4 at site 'a' is above the threshold.*Lower it"):
        jp.exceedance_probability(KEY, low, 4.0)
    if kind == "varying":
        times = {"of": "mean", "when": {"season": "01-15"}, "against": {"season": "07-15"}}
        close(*(jp.risk_ratio(KEY, f, v, **times) for f, v in [(high, 35), (low, -30)]))
        close(
            *(
                jp.plots.season(f, "a").get_lines()[2].get_ydata() * s + c
                for f, s, c in [(high, -1, 5), (low, 1, 0)]
            )
        )


@pytest.mark.slow
def test_records_resamples_and_posteriors_keep_the_tail():
    (high, low), x = fits("plain"), record()[["a", "b"]].to_numpy()
    close(
        *(
            s * jp.simulate_events(KEY, f, 50, sites=PLACES, record=r) + c
            for f, r, s, c in [(high, x, -1, 5), (low, 5 - x, 1, 0)]
        )
    )
    close(*(jp.prediction_coverage(KEY, f, r, PLACES, n=50) for f, r in [(high, x), (low, 5 - x)]))
    close(*(jp.bootstrap(KEY, one, 2, method="days").estimates for one in (high, low)))
    posterior = jp.sample_posterior(KEY, low, num_samples=20, num_warmup=10, num_chains=1)
    levels = [jp.return_level(KEY, one, 20, n=10_000).iloc[0] for one in (posterior, low)]
    assert levels[0]["lower"] < levels[1]["level"] < levels[0]["upper"] < 0


@pytest.mark.parametrize(
    ("fit", "options"),
    [(jp.fit_gpd, {}), (jp.fit_gev, {}), slow(jp.fit_gpd, {"varying": "season"})],
)
def test_margins_have_the_users_signs(fit, options):
    x = record()[["a", "b"]]
    high, low = fit(x, **options), fit(5 - x, tail="lower", **options)
    close(low.table().iloc[:, 0], 5 - high.table().iloc[:, 0])
    close(low.shape, high.shape)
    close(
        low.return_levels([10, 50]), 5 - high.return_levels([10, 50])[["level", "upper", "lower"]]
    )
    assert "of the lower tail" in repr(low)
    if fit is jp.fit_gev:
        close(low.to_frechet(low.x), high.to_frechet(high.x))
        close(low.when().location, 5 - high.location)
        close(low.coefficients().iloc[0, 0], 5 - high.location[0])
        return
    close(low.margins.to_pareto(5 - x), high.margins.to_pareto(x))
    close(low.margins.from_pareto(np.full(2, 99.0)), 5 - high.margins.from_pareto(np.full(2, 99.0)))
    close(
        jp.marginal_qq(low.margins, 5 - x),
        5 - jp.marginal_qq(high.margins, x).iloc[:, [0, 1, 3, 2]],
    )


def test_tails_that_do_not_match_are_refused():
    x = record()
    for call, message in [
        (lambda: jp.fit(x, NAMED, tail="left"), "tail must be one of"),
        (lambda: jp.fit(x, NAMED, tail="lower", margins="pareto"), "all extremes are high"),
        (lambda: jp.fit(x, NAMED, margins=jp.fit_gpd(x, tail="lower").margins), "the lower tail"),
        (lambda: jp.fit_gev(jp.block_maxima(x), tail="lower"), "of the upper tail"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    minima = jp.block_maxima(x, tail="lower").values
    np.testing.assert_array_equal(minima, x.groupby(pd.DatetimeIndex(x.index).year).min())
