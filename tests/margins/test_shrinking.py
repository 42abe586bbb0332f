import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxpareto as jp
from tests.support import approx

DATES = pd.date_range("2000-01-01", periods=3000)


def tails(shapes, seed=0):
    return pd.DataFrame(
        stats.genpareto.rvs(shapes, size=(3000, len(shapes)), random_state=seed), DATES
    )


def maxima(shapes, seed=0):
    return stats.genextreme.rvs(-shapes, 30, 8, size=(60, len(shapes)), random_state=seed)


KINDS = {
    "tails": lambda shapes, **options: jp.fit_gpd(tails(shapes), **options),
    "varying": lambda shapes, **options: jp.fit_gpd(tails(shapes), varying="trend", **options),
    "maxima": lambda shapes, **options: jp.fit_gev(maxima(shapes), **options),
    "lower": lambda shapes, **options: jp.fit_gpd(-tails(shapes), tail="lower", **options),
}


@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_shapes_are_shrunk_as_far_as_they_are_alike(kind):
    alike, apart = np.full(20, 0.1), np.linspace(-0.3, 0.5, 20)
    own, shrunk = KINDS[kind](alike), KINDS[kind](alike, shrink_shapes=True)
    assert np.std(shrunk.shape) < 0.45 * np.std(own.shape) and own.own_share is None
    assert shrunk.shape.mean() == approx(own.shape.mean(), abs=0.005)
    assert "own_share" in shrunk.summary()
    widths = [one.return_levels(100).eval("upper - lower").median() for one in (own, shrunk)]
    assert 0 < widths[1] < 0.8 * widths[0]
    assert KINDS[kind](apart, shrink_shapes=True).own_share.min() > 0.75


def test_each_scale_is_the_best_for_its_shrunk_shape():
    x = tails(np.linspace(0, 0.2, 6))
    fit = jp.fit_gpd(x, shrink_shapes=True)
    for column, threshold, shape, scale in zip(
        x.T.values, fit.threshold, fit.shape, fit.scale, strict=True
    ):
        excesses = column[column > threshold] - threshold
        assert scale == approx(stats.genpareto.fit(excesses, f0=shape, floc=0)[2], rel=1e-3)


@pytest.mark.slow
def test_intervals_cover_shapes_that_scatter_and_the_errors_fall():
    covered, errors = [], []
    for seed in range(12):
        shapes = np.random.default_rng(seed).normal(0.1, 0.05, 25)
        truth = stats.genpareto.isf(1 / 36525, shapes)
        own, shrunk = (
            jp.fit_gpd(tails(shapes, seed), shrink_shapes=s).return_levels(100)
            for s in (False, True)
        )
        covered += list((shrunk["lower"] <= truth) & (truth <= shrunk["upper"]))
        errors.append([np.mean(np.log(one["level"] / truth) ** 2) for one in (own, shrunk)])
    assert 0.9 <= np.mean(covered) <= 0.99
    assert np.divide(*np.mean(errors, axis=0)) > 2


def test_shapes_that_are_already_shared_are_refused():
    shapes = np.zeros(3)
    for call, message in [
        (lambda: KINDS["tails"](shapes, common_shape=True, shrink_shapes=True), "common_shape"),
        (lambda: KINDS["maxima"](shapes, common_shape=True, shrink_shapes=True), "common_shape"),
        (
            lambda: jp.fit(1 + tails(shapes), margins="pareto", shrink_shapes=True),
            "shrink_shapes needs",
        ),
        (lambda: jp.fit(tails(shapes), shrink_shapes="yes"), "True or False"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
