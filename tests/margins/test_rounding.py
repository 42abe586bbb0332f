import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxpareto as jp
from jaxpareto.margins.rounding import detect_step
from tests.support import KEY, SHARED, SITES, approx, needs_colorado


def sample(shape, step, size=(20_000, 100)):
    return step * np.round(stats.genpareto.rvs(shape, scale=3, size=size, random_state=0) / step)


@pytest.mark.parametrize(
    ("shape", "step"), [(0, 1), (0, 1.5), (0, 3), (0.2, 1.5), (0.2, 3), (-0.1, 1.5), (-0.1, 3)]
)
@pytest.mark.slow
def test_shapes_from_rounded_data_are_unbiased(shape, step):
    x = sample(shape, step)
    fit = jp.fit_gpd(x)
    assert np.all(fit.resolution == step)
    assert fit.shape.mean() == approx(shape, abs=0.02)
    assert np.median(fit.shape_se) == approx(fit.shape.std(), rel=0.3)
    np.testing.assert_allclose(fit.threshold / step % 1, 0.5)
    np.testing.assert_array_equal(x > fit.threshold, jp.to_pareto(x) > 20)


def test_the_fit_is_the_maximum_of_the_interval_likelihood():
    x = sample(0.1, 2, 4000)
    fit = jp.fit_gpd(x, threshold=6.3)
    assert fit.threshold[0] == 7

    def loss(p):
        law, excess = stats.genpareto(p[1], scale=p[0]), x[x > 7] - 7
        return -np.log((law.sf(excess - 1) - law.sf(excess + 1)) / 2).sum()

    best = optimize.minimize(loss, [3, 0.1], method="Nelder-Mead", options={"xatol": 1e-6})
    assert (fit.scale[0], fit.shape[0], fit.loglik) == approx((*best.x, -best.fun), abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_steps_are_found_through_units_offsets_and_gaps(seed):
    rng = np.random.default_rng(seed)
    exact = np.maximum(rng.exponential(8, 3000) - 6, 0)
    exact[rng.random(3000) < 0.1] = np.nan
    step, offset = np.exp(rng.uniform(-2, 1.5)), rng.normal(0, 100)
    assert detect_step(offset + step * np.round(exact / step)) == approx(step, rel=1e-6)
    assert detect_step(np.float32(1e-5 * np.round(exact)).astype(float)) == approx(1e-5, rel=1e-5)
    assert detect_step(np.round(2.54 * np.round(exact / 2.54), 1)) == approx(2.54, abs=0.01)
    assert detect_step(exact) == detect_step(np.repeat(exact, 3)) == 0


def test_a_tail_that_ends_inside_its_last_step_keeps_finite_values():
    x = sample(-0.25, 1.5, (20_000, 5))
    fit = jp.fit_gpd(x, 0.9)
    assert fit.shape.mean() == approx(-0.25, abs=0.03)
    assert np.isfinite(fit.margins.to_pareto(x)).all()


def test_steps_can_be_given_and_bad_ones_are_refused():
    x = pd.DataFrame(sample(0, 1, (4000, 2)), columns=["a", "b"])
    fit = jp.fit_gpd(x, resolution={"b": 1, "a": 0})
    assert list(fit.resolution) == [0, 1]
    assert fit.threshold[0] == x["a"].quantile(0.95)
    for wrong in (-1, np.nan, "detect"):
        with pytest.raises(ValueError, match="resolution"):
            jp.fit_gpd(x, resolution=wrong)
    with pytest.raises(ValueError, match="at site 'a' lie in one step"):
        jp.fit_gpd(np.minimum(x, 9), threshold=8)


def test_the_joint_likelihood_counts_a_rounded_value_by_its_cell():
    x, tails = sample(0.1, 2, (600, 5)), jp.Tails(np.zeros(5), np.full(5, 3.0), 0.1)
    joint = jp.joint_likelihood(x, SITES, pilot=None, key=KEY)
    law, peaks = stats.genpareto(0.1, scale=3), x[jp.to_pareto(x) > 20]
    expected = np.log((law.sf(peaks - 1) - law.sf(peaks + 1)) / 2) - 2 * law.logsf(peaks)
    assert joint._transformed(tails)[1].sum() == approx(expected.sum())


@needs_colorado
def test_the_coarse_colorado_gauges_are_found():
    x = pd.read_csv(SHARED / "colorado_summer_25.csv", index_col=0)
    fit = jp.fit_gpd(x)
    np.testing.assert_allclose(
        fit.resolution, np.where(x.columns.str[2] == "S", 2.54, 0.1), atol=0.01
    )
    np.testing.assert_array_equal(x > fit.threshold, jp.to_pareto(x) > 20)
