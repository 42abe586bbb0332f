import jax
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.bayes.nuts import convergence
from tests.support import ELLIPTICAL, KEY, NAMED, SITES, approx, assert_recovers, days

HEIGHT = np.array([0.0, 1.0, 2.0, 0.5, 1.5])
TAILS = jp.Tails(1 + 2 * HEIGHT, 5 * np.exp(0.2 * HEIGHT), 0.1)
short_runs = pytest.mark.filterwarnings("ignore:(R-hat|The effective):jaxpareto.FitWarning")


def in_units(y, tails=TAILS):
    return tails.location + tails.scale * (np.maximum(y, 1) ** tails.shape - 1) / tails.shape


def covered(draws, truth, level=0.995):
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return (low < truth) & (truth < high)


def test_the_joint_likelihood_is_the_censored_one_times_the_jacobian():
    x = in_units(days(4, 600))
    model = jp.JointModel(ELLIPTICAL, TAILS)
    joint = jp.joint_likelihood(x, SITES, 0.95, pilot=model, key=KEY)
    threshold = np.quantile(x, 0.95, axis=0)
    y, u = ((1 + 0.1 * (v - TAILS.location) / TAILS.scale) ** 10 for v in (x, threshold))
    censored = jp.censored_likelihood(y, SITES, u, pilot=ELLIPTICAL, key=KEY)
    jacobian = np.log(y**0.9 / TAILS.scale)[x > threshold].sum()
    assert joint(model) == approx(censored(ELLIPTICAL) + jacobian, abs=0.02)
    with pytest.raises(ValueError, match="beyond the end point"):
        joint(jp.JointModel(ELLIPTICAL, jp.Tails(TAILS.location, TAILS.scale, -0.3)))


@pytest.mark.slow
def test_the_joint_maximum_recovers_margins_and_dependence():
    x = in_units(days(4))
    start = jp.JointModel(ELLIPTICAL, jp.fit_gpd(x, common_shape=True).margins.tails)
    start = jp.JointModel(ELLIPTICAL, jp.Tails(start.tails.location, start.tails.scale, 0.1))
    result = jp.maximize(jp.joint_likelihood(x, SITES, pilot=None, key=KEY, num_points=64), start)
    assert_recovers(result, jp.JointModel(ELLIPTICAL, TAILS))


@pytest.mark.slow
@short_runs
def test_latent_margins_cover_the_truth_at_gauges_and_held_out_sites():
    rng = np.random.default_rng(1)
    sites, height = jp.Sites(rng.uniform(0, 100, (20, 2))), rng.uniform(500, 2500, 20)
    noise = np.linalg.cholesky(np.exp(-sites.distances() / 40)) @ rng.normal(size=(20, 2))
    truth = np.array([height / 500 + 2 * noise[:, 0], 1.5 + height / 5000 + 0.2 * noise[:, 1]])
    x = in_units(1 / rng.uniform(size=(3000, 20)), jp.Tails(truth[0], np.exp(truth[1]), 0.1))
    options = {"covariates": {"height": height[:12]}, "num_samples": 300, "num_warmup": 50}
    posterior = jp.sample_latent_margins(KEY, x[:, :12], sites[:12], **options)
    assert max(posterior.r_hat.values()) < 1.05
    assert covered(posterior.samples["shape"].ravel(), 0.1)
    assert covered(posterior.margins.latent.fields, truth[:, :12]).all()
    held_out = posterior.margins.at(sites[12:], {"height": height[12:]}, key=KEY)
    assert covered(held_out.latent.fields, truth[:, 12:]).all()
    assert np.all(held_out.latent.fields.std(axis=0).mean(axis=1) < np.array([3, 0.3]))
    assert posterior.to_arviz().posterior["shape"].shape == (4, 300)
    with pytest.raises(ValueError, match=r"covariates \['height'\]"):
        posterior.margins.at(sites[12:])


@pytest.mark.slow
@short_runs
def test_the_joint_posterior_covers_the_truth_and_predicts(tmp_path):
    x, gauges = in_units(days(4)), NAMED[:4]
    options = {"covariates": HEIGHT[:4], "num_samples": 150, "num_chains": 2, "num_warmup": 30}
    posterior = jp.sample_joint_posterior(
        KEY, x[:, :4], gauges, num_points=32, target_acceptance=0.9, **options
    )
    assert max(posterior.r_hat.values()) < 1.1
    for draws, truth in zip(*map(jax.tree.leaves, (posterior.draws, ELLIPTICAL)), strict=True):
        assert covered(draws.ravel(), truth)
    truth = np.array([TAILS.location, np.log(TAILS.scale)])
    assert covered(posterior.margins.latent.fields, truth[:, :4]).all()
    assert covered(
        posterior.margins.at(NAMED[4], HEIGHT[4:], key=KEY).latent.fields, truth[:, 4:]
    ).all()

    jp.save_fit(posterior, tmp_path / "joint.fit")
    options = {"covariates": HEIGHT[4:], "n": 100, "parameter_draws": 5}
    first, second = (
        jp.prediction_coverage(KEY, one, x[:, 4:], NAMED[4], **options)
        for one in (posterior, jp.load_fit(tmp_path / "joint.fit"))
    )
    assert first.equals(second)
    assert first.loc["e", "coverage_above"] > 0.8

    # Two places a hair apart get the same summaries, whose threshold is the whole posterior's.
    twins, day = jp.Sites([[20.0, 20], [20, 20 + 1e-9]]), x[x[:, 0].argmax(), :4]
    whole = posterior.margins.at(twins, [1.0, 1.0], key=KEY)
    assert whole.tails.location == approx(whole.latent.fields[:, 0].mean(axis=0), abs=0.3)
    for draws in (0, 5):
        options = {"covariates": [1.0, 1.0], "joint": False, "parameter_draws": draws}
        prediction = jp.predict(KEY, posterior, day, twins, 100, **options)
        assert prediction.mean[0] == approx(prediction.mean[1], rel=1e-3)
        np.testing.assert_array_equal(prediction.threshold, whole.threshold)


def test_diagnostics_agree_with_theory_and_see_a_stray_chain():
    noise = np.random.default_rng(0).normal(size=(4, 4000, 2))
    for step in range(1, 4000):
        noise[:, step, 0] += 0.6 * noise[:, step - 1, 0]
    noise[0, :, 1] += 1
    r_hat, size = convergence(noise)
    assert r_hat[0] < 1.01 < 1.05 < r_hat[1]
    assert size[0] == approx(16_000 * 0.4 / 1.6, rel=0.15)
