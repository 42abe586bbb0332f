"""Each option of `fit`, from data in their own units back to the truth."""

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.support import ELLIPTICAL as STABLE
from tests.support import KEY, NAMED, PAIRWISE, assert_recovers, days, in_units, rainfall

pytestmark = pytest.mark.slow

SITES = jp.Sites(np.random.default_rng(1).uniform(0, 100, (8, 2)))
BASE = jp.Stable(120.0, 1.2)


def t_days(correlation, alpha, count=20_000):
    """The spectral construction in NumPy: Y = R max(W, 0)**alpha, with a bounded W."""
    rng = np.random.default_rng(0)
    normals = rng.normal(size=(400_000, len(correlation)))
    sphere = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    profile = np.maximum(sphere @ np.linalg.cholesky(correlation).T, 0) ** alpha
    return (profile / profile.mean() / rng.uniform(size=(400_000, 1)))[:count]


def correlations(name):
    h, lag = SITES.distances(), SITES.coords[:, None] - SITES.coords
    along = lag @ [np.cos(0.6), np.sin(0.6)], lag @ [-np.sin(0.6), np.cos(0.6)]
    return {
        "exponential": np.exp(-h / 120),
        "matern": (1 + h / 40) * np.exp(-h / 40),
        "cauchy": (1 + (h / 30) ** 2) ** -0.4,
        "nugget": np.where(h > 0, 0.8 * np.exp(-((h / 120) ** 1.2)), 1),
        "anisotropic": np.exp(-((np.hypot(along[0], along[1] / 0.5) / 120) ** 1.2)),
        "schlather": np.exp(-((h / 120) ** 1.2)),
    }[name]


@pytest.mark.parametrize(
    ("name", "options", "structure"),
    [
        ("exponential", {"correlation": "exponential"}, jp.Exponential(120.0)),
        ("matern", {"correlation": "matern"}, jp.Matern(40.0, 1.5)),
        ("cauchy", {"correlation": "cauchy"}, jp.Cauchy(30.0, 0.4)),
        ("nugget", {"nugget": True}, jp.Nugget(BASE, 0.2)),
        ("anisotropic", {"anisotropic": True}, jp.Anisotropic(BASE, 0.5, 0.6)),
        ("schlather", {"model": "schlather"}, BASE),
    ],
)
def test_each_structure_is_recovered(name, options, structure):
    # The profiles are below 20, so the model is exact above the threshold.
    alpha = 1.0 if name == "schlather" else 1.5
    fit = jp.fit(in_units(t_days(correlations(name), alpha)), SITES, **PAIRWISE, **options)
    assert_recovers(fit, jp.ExtremalT(structure, alpha))


def test_the_block_likelihood_recovers_the_truth():
    blocks = [list("abc"), list("cde"), list("ade")]
    fit = jp.fit(rainfall(count=8000), NAMED, likelihood="block", blocks=blocks, num_points=32)
    assert (fit.criterion, fit.includes_margins) == ("CLIC", True)
    assert_recovers(fit, STABLE)


def test_the_uncensored_likelihood_recovers_the_truth():
    fit = jp.fit(days(1), NAMED, likelihood="uncensored", margins="pareto", num_points=32)
    assert_recovers(fit, STABLE)


@pytest.mark.long
def test_latent_margins_recover_the_truth_from_rounded_values():
    height = np.array([0.0, 1.0, 2.0, 0.5, 1.5])
    x = 2 * np.round((in_units(days(4, 8000)) + 3 * height) / 2)
    stations = pd.DataFrame(
        {
            "id": NAMED.names,
            "x": 1e3 * NAMED.coords[:, 0],
            "y": 1e3 * NAMED.coords[:, 1],
            "h": height,
        }
    )
    x = pd.DataFrame(x, columns=NAMED.names)
    (fit,) = jp.fit_many([x], stations, margins="latent", covariates=["h"], **PAIRWISE)
    assert_recovers(fit, jp.ExtremalT(jp.Stable(150e3, 0.9), 2.5))
    assert np.all(fit.margins.resolution == 2)
    assert abs(fit.margins.tails.shape - jp.fit_gpd(x, common_shape=True).shape[0]) < 0.02
    seen = np.mean(x["c"] > 40)
    answer = jp.exceedance_probability(KEY, fit, {"c": 40}, n=20_000, parameter_draws=5)
    assert answer["lower"] < seen < answer["upper"] < 2 * seen
