import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxpareto as jp
from tests.support import COORDS, ELLIPTICAL, NAMED, SITES, approx, check_derivatives


@pytest.mark.parametrize("order", [0.05, 0.5, 1.0, 2.7, 20.0])
def test_matern_matches_the_bessel_function(order):
    x = np.geomspace(1e-5, 40, 30)
    exact = 2 ** (1 - order) / special.gamma(order) * x**order * special.kv(order, x)
    np.testing.assert_allclose(
        jax.jit(lambda f: f(3 * x))(jp.Matern(3.0, order)), exact, atol=1e-10
    )


def test_closed_forms():
    h = np.array([0.0, 1.0, 5.0])
    np.testing.assert_allclose(jp.Exponential(2)(h), np.exp(-h / 2))
    np.testing.assert_allclose(jp.Cauchy(2, 0.7)(h), (1 + h**2 / 4) ** -0.7)
    np.testing.assert_allclose(jp.Stable(2, 0.7)(h), np.exp(-((h / 2) ** 0.7)))


def test_derivatives_of_a_matern_with_nugget_and_anisotropy():
    def value(p):
        structure = jp.Nugget(jp.Anisotropic(jp.Matern(60 * p[0], p[1]), p[2], p[3]), p[4])
        return jp.extremal_coefficient(jp.ExtremalT(structure, 2.0), SITES).sum()

    check_derivatives(value, [1.0, 0.8, 0.6, 0.4, 0.1])


def test_anisotropy_and_nugget_have_their_stated_meaning():
    base, origin = jp.PowerVariogram(2.0, 1.0), np.zeros(2)
    turned = jp.Anisotropic(base, ratio=0.5, angle=np.pi / 4)
    assert turned.dissimilarity(np.array([1.0, 1]), origin) == approx(2**0.5 / 2)
    assert turned.dissimilarity(np.array([1.0, -1]), origin) == approx(2**0.5)
    lags = np.array([[0.0, 0], [2, 0]])
    np.testing.assert_allclose(jp.Nugget(base, 3.0).dissimilarity(lags, origin), [0, 4])
    rough = jp.Nugget(jp.Exponential(2.0), 0.25).dissimilarity(lags, origin)
    np.testing.assert_allclose(rough, [0, 1 - 0.75 / np.e])


def test_free_correlation_round_trips():
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(5, 9)))
    np.testing.assert_allclose(jp.FreeCorrelation.from_matrix(matrix).matrix, matrix, atol=1e-12)


def test_lonlat_gives_chords_with_east_and_north_axes():
    quarter = jp.Sites.from_lonlat([0, 90], [0, 0]).distances()[0, 1]
    assert quarter == approx(6371.0088 * 2**0.5)
    cross = jp.Sites.from_lonlat([-105.1, -104.9, -105, -105], [40, 40, 39.9, 40.1])
    steps = np.diff(cross.points, axis=0)[::2, :2]
    np.testing.assert_allclose(steps, [[17.04, 0], [0, 22.24]], atol=0.02)
    np.testing.assert_allclose(cross.lonlat[0], [-105.1, 40])


def test_frames_are_matched_to_sites_by_name():
    frame = pd.DataFrame([[3.0, 1, 5, 2, 4]], columns=list("caebd"))
    np.testing.assert_array_equal(NAMED.columns("y", frame), [[1, 2, 3, 4, 5]])
    with pytest.raises(ValueError, match=r"Missing: \['c'\]; unknown: \['z'\]"):
        NAMED.columns("y", frame.rename(columns={"c": "z"}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.Sites(COORDS[[0, 1, 0]], "abc"), "Duplicate sites: site 'a' and site 'c'"),
        (lambda: jp.Sites.from_lonlat([-10, 350], [5, 5]), "Duplicate sites"),
        (lambda: jp.Sites([[0, np.nan], [1, 1]]), "site 0 has a missing"),
        (lambda: jp.Sites.from_lonlat([40], [-105]), "swapped"),
        (lambda: jp.Stable(-1, 1), "range must lie in"),
        (lambda: jp.Stable(1, 2.5), r"smoothness must lie in \(0, 2\]"),
        (lambda: jp.Stable(np.ones(2), 1), "one number"),
        (lambda: jp.Nugget(jp.Exponential(1), 1.5), "nugget must lie in"),
        (lambda: jp.ExtremalT(jp.Stable(1, 1), 0), "alpha must lie in"),
        (lambda: jp.ExtremalT(jp.PowerVariogram(1, 1), 1), "goes with BrownResnick"),
        (lambda: jp.BrownResnick(jp.Stable(1, 1)), "goes with ExtremalT"),
        (lambda: jp.FreeCorrelation.from_matrix([[1, 2], [2, 1]]), "not positive definite"),
        (lambda: jp.extremal_coefficient(ELLIPTICAL, jp.Sites.unlocated(3)), "needs coordinates"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
