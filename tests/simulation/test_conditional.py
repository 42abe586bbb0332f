import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxpareto as jp
from tests.support import DRAWS, ELLIPTICAL, KEY, LIMIT, SITES, approx, both_models, days

GIVEN, NAN = SITES[:3], np.nan
TARGETS = SITES[[3, 4, 1]]  # the last is a given site


def draw(model, y, threshold=1e-9, **options):
    arguments = {"given_sites": GIVEN, "given_y": np.array(y, float), "threshold": threshold}
    return np.asarray(jp.simulate_conditional(KEY, model, TARGETS, DRAWS, **arguments, **options))


def cdf(model, y, exceeds, levels):
    """P(targets <= levels | given), as a ratio of partial derivatives of V."""
    mask = np.r_[exceeds, False, False]
    top, bottom = (
        jp.log_partial_exponent(model, SITES, np.r_[y, rest], mask, key=KEY)
        for rest in (levels, [NAN, NAN])
    )
    return float(np.exp(top - bottom))


@pytest.mark.slow
@both_models
def test_exact_conditioning_has_the_conditional_density_and_quantiles(model):
    y, q = [30.0, 4.0, 11.0], np.array([0.1, 0.5, 0.97])
    given = {"given_sites": GIVEN, "given_y": np.array(y)}
    sample, levels = draw(model, y), np.asarray(jp.conditional_quantile(model, TARGETS, q, **given))
    assert np.all(sample[:, 2] == 4)
    assert np.all(levels[:, 2] == 4)
    for probability, level in zip(q, levels[:, 1], strict=True):
        log_y = np.linspace(np.log(level), 25, 4001)
        density = jp.log_conditional_intensity(model, SITES[4], np.exp(log_y)[:, None], **given)
        assert integrate.simpson(np.exp(density + log_y), x=log_y) == approx(
            1 - probability, abs=1e-5
        )
        assert np.mean(sample[:, 1] <= level) == approx(probability, abs=0.01)


@both_models
@pytest.mark.parametrize("y", [[30, 25, 90], [30, 2, 5], [NAN, 3, 60], [3, NAN, 5000]])
def test_the_joint_law_given_censored_and_missing_values(model, y):
    sample = draw(model, y, 20.0)
    for levels in np.quantile(sample[:, :2], [[0.5, 0.8], [0.95, 0.6]], axis=0)[:, [0, 1], [0, 1]]:
        exact = cdf(model, np.maximum(y, 20), np.array(y) > 20, levels)
        assert np.mean((sample[:, :2] <= levels).all(axis=1)) == approx(exact, abs=0.01)
    assert np.all(sample[:, 2] <= 20) == (y[1] < 20)


@pytest.mark.slow
def test_sitewise_draws_have_the_same_margins():
    joint, alone = (draw(ELLIPTICAL, [30, NAN, 5], 20.0, joint=joint) for joint in (True, False))
    for a, b in zip(joint[::2].T, alone[1::2].T, strict=True):
        assert stats.ks_2samp(a, b).pvalue > 1e-4


@pytest.mark.slow
def test_censored_intervals_are_calibrated():
    y = days(5, DRAWS, LIMIT)
    y = y[(y[:, :3] > 20).any(axis=1)][:3000]
    given = {"given_sites": GIVEN, "given_y": y[:, :3], "threshold": 20.0}
    sample = np.sort(jp.simulate_conditional(KEY, LIMIT, SITES[3:], 199, **given), axis=1)
    assert sample.shape == (3000, 199, 2)
    assert 0.94 <= np.mean((y[:, 3:] > sample[:, 4]) & (y[:, 3:] < sample[:, 194])) <= 0.96


@pytest.mark.slow
def test_jit_and_vmap_with_a_day_that_has_no_exceedance():
    def one(y):
        return jp.simulate_conditional(
            KEY, ELLIPTICAL, TARGETS, 8, given_sites=GIVEN, given_y=y, threshold=20.0
        )

    batch = jax.jit(jax.vmap(one))(np.array([[30.0, 25, 1], [1, 2, 3]]))
    assert np.all(batch[0, :, 2] == 25)
    assert np.isneginf(batch[1]).all()


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, 2, 3], "no value above"),
        ([np.inf, 2, 3], "infinite"),
        ([30, -1, 3], "negative"),
        ([30, 1], "3 sites"),
    ],
)
def test_bad_input_names_its_cause(y, message):
    with pytest.raises(ValueError, match=message):
        draw(ELLIPTICAL, y, 20.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model_of",
    [
        lambda reach, shape: jp.ExtremalT(jp.Stable(reach, 1.0), 5 * shape),
        lambda reach, shape: jp.BrownResnick(jp.PowerVariogram(reach, shape)),
    ],
    ids=["t", "brown-resnick"],
)
def test_a_conditional_quantile_has_the_gradient_of_its_differences(model_of):
    @jax.jit
    def total(numbers):
        reach, shape, q, value = numbers
        y = jax.numpy.array([[value, 25.0, NAN], [NAN, NAN, value]])
        model = model_of(100 * reach, shape)
        return jp.conditional_quantile(model, TARGETS, q, given_sites=GIVEN, given_y=y).sum()

    numbers = np.array([1.0, 1.0, 0.9, 30.0])
    differences = [(total(numbers + h) - total(numbers - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    assert np.asarray(jax.grad(total)(numbers)) == approx(np.array(differences), rel=1e-5)
