"""Models and correlations from outside the package, sites with covariates, and signed blocks."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.support import COORDS, ELLIPTICAL, KEY, NAMED, PAIRWISE, SITES, approx, days, in_units

# The classes of the manual's page, without the fits that follow them there.
_page = (Path(__file__).parents[2] / "docs" / "contributing.md").read_text()
_names = {"__name__": __name__, "jax": jax, "jp": jp, "np": np}
for _block in re.findall(r"^```python\n(.*?)^```", _page, re.MULTILINE | re.DOTALL):
    if "\nclass " in _block:
        exec(_block, _names)
Storms = _names["Storms"]
STORMS, SQUARE = Storms(0.3, 0.4), jp.Sites(COORDS / 60)


def exponent_by_hand(z):
    weights = np.exp(-np.sum((SQUARE.coords[:, None] - _names["KNOTS"]) ** 2, axis=-1) / 0.18)
    weights /= weights.sum(axis=1, keepdims=True)
    return jnp.sum(jnp.sum((weights / z[:, None]) ** 2.5, axis=0) ** 0.4)


def minus_derivative(z, exact):
    function = exponent_by_hand
    for site in np.flatnonzero(exact):
        function = (lambda f, j: lambda z: jax.grad(f)(z)[j])(function, site)
    return -function(z)


def test_a_new_models_likelihoods_are_the_derivatives_of_its_exponent_function():
    y = np.array([[30, 5, 25, 2, 8], [3, np.nan, 50, 1, 2], [2, 3, 4, 5, 6.0]])
    u = np.full(5, 20.0)
    levels = np.nan_to_num(np.maximum(y, u), nan=1e60)
    expected = [np.log(minus_derivative(levels[day], y[day] > 20)) for day in (0, 1)]
    full = jp.censored_likelihood(y, SQUARE, u, pilot=STORMS, key=KEY, counts="poisson")
    masses = [exponent_by_hand(np.where(np.isnan(day), 1e60, u)) for day in y]
    np.testing.assert_allclose(
        full.contributions(STORMS), np.append(expected, 0) - np.array(masses)
    )
    pairs = [[i, j] for i in range(5) for j in range(i)]
    y = np.nan_to_num(y, nan=7.0)  # a block with a gap still counts its other site
    blocks = jp.block_likelihood(y, SQUARE, u, pilot=None, key=KEY, blocks=pairs)
    assert jp.pairwise_likelihood(y, SQUARE, u)(STORMS) == approx(blocks(STORMS))
    assert jp.exponent(STORMS, SQUARE, 2.0, key=KEY) == approx(exponent_by_hand(np.full(5, 2.0)))
    pair = exponent_by_hand(np.array([1, 1, 1e60, 1e60, 1e60]))
    assert jp.extremal_coefficient(STORMS, SQUARE)[0, :2] == approx([1, float(pair)])


@pytest.mark.slow
def test_a_new_model_is_fitted_saved_and_answers(tmp_path):
    y = jp.simulate_pareto(KEY, STORMS, SQUARE, 8000) * exponent_by_hand(np.ones(5))
    x = in_units(np.asarray(y))
    fit = jp.fit(x, SQUARE, model=Storms(0.5, 0.6))
    assert list(fit.estimates.values()) == approx([0.3, 0.4], rel=0.1)
    jp.save_fit(fit, tmp_path / "storms.fit")
    fit = jp.load_fit(tmp_path / "storms.fit", [Storms])
    answer = jp.exceedance_probability(KEY, fit, 30.0, at_least=2, n=4000)
    assert answer["lower"] < np.mean((x > 30).sum(axis=1) >= 2) < answer["upper"]
    assert (jp.simulate_events(KEY, fit, 100) > np.quantile(x, 0.95, axis=0)).any(axis=1).all()
    with pytest.raises(ValueError, match="Storms cannot predict"):
        jp.predict(KEY, fit, x[x[:, 0].argmax()], SQUARE[0])


def test_what_is_written_for_the_elliptical_models_refuses_others():
    for call in (
        lambda: jp.simulate_max_stable(KEY, STORMS, SQUARE, 5),
        lambda: jp.simulate_pareto(KEY, STORMS, SQUARE, 5, method="rejection"),
        lambda: jp.log_intensity(STORMS, SQUARE, np.ones(5)),
        lambda: jp.gradient_score(days(1) + 1, SQUARE, 20.0)(STORMS),
    ):
        with pytest.raises(ValueError, match="needs an ExtremalT or a BrownResnick"):
            call()


class Climbing(jp.Correlation):
    """Exponential, in a distance that counts the difference in height too."""

    range: float = jp.parameter(0)

    def __call__(self, distance):
        return jnp.exp(-distance / self.range)

    def between(self, a, b):
        a, b = (
            p.moved(jnp.concatenate([p.coords, p.covariate("height")[..., None]], axis=-1))
            for p in (a, b)
        )
        return super().between(a, b)


HEIGHT = np.array([0.0, 40, 10, 25, 70])


@pytest.mark.slow
def test_a_correlation_sees_the_covariates_of_both_sites(tmp_path):
    table = pd.DataFrame({"height": HEIGHT, "other": 1.0}, NAMED.names).iloc[::-1]
    hilly, solid = jp.Sites(COORDS, NAMED.names, table), jp.Sites(np.c_[COORDS, HEIGHT])
    own, plain = (jp.ExtremalT(jp.Nugget(base(90.0)), 2.0) for base in (Climbing, jp.Exponential))
    assert jp.pairwise_likelihood(days(1), hilly, 20.0)(own) == approx(
        jp.pairwise_likelihood(days(1), solid, 20.0)(plain)
    )
    quantiles = [
        jp.conditional_quantile(model, sites[3:], 0.7, given_sites=sites[:3], given_y=[30, 9, 4.0])
        for model, sites in ((own, hilly), (plain, solid))
    ]
    np.testing.assert_allclose(*quantiles)
    with pytest.raises(ValueError, match="needs 'height' at every site"):
        jp.extremal_coefficient(own, SITES)
    jp.save_fit(jp.fit(days(1), hilly, margins="pareto", **PAIRWISE), tmp_path / "hilly.fit")
    np.testing.assert_array_equal(
        jp.load_fit(tmp_path / "hilly.fit").sites.covariates["height"], HEIGHT
    )


def test_blocks_with_signs_telescope_to_the_full_likelihood():
    y, options = days(1, 400), {"pilot": ELLIPTICAL, "key": KEY}
    blocks = [[0, 1], [0, 1, 2], [0, 1], [0, 1, 2, 3], [0, 1, 2]]
    signed = jp.block_likelihood(
        y, SITES, 20.0, blocks=blocks, weights=[1, 1, -1, 1, -1], **options
    )
    full = jp.censored_likelihood(y[:, :4], SITES[:4], 20.0, **options)
    np.testing.assert_allclose(
        signed.contributions(ELLIPTICAL), full.contributions(ELLIPTICAL), atol=0.02
    )
    with pytest.raises(ValueError, match="weights must be 5 finite numbers"):
        jp.block_likelihood(y, SITES, 20.0, blocks=blocks, weights=[1, -1], **options)
