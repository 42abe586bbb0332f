import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxpareto as jp
from tests.support import (
    COORDS,
    ELLIPTICAL,
    KEY,
    LIMIT,
    SITES,
    approx,
    both_models,
    check_derivatives,
    correlation_at,
    elliptical,
    paper_intensity,
    paper_partial,
)

Y, NAN = np.array([3.0, 0.7, 12.0, 5.0, 1.5]), np.nan
EXCEEDS = np.array([True, False, True, False, False])


@pytest.mark.parametrize("signs", [[1, 1, 1, 1, 1], [1, -1, -1, 1, 1]])
def test_intensity_is_the_papers(signs):
    exact = paper_intensity(correlation_at(COORDS), 2.5, signs * Y)
    assert jp.log_intensity(ELLIPTICAL, SITES, signs * Y) == approx(exact, abs=1e-10)


def test_brown_resnick_intensity_is_lognormal():
    gamma = (SITES.distances() / 40) ** 0.8
    law = stats.multivariate_normal(-gamma[0, 1:], gamma[0, 1:] + gamma[1:, :1] - gamma[1:, 1:])
    exact = law.logpdf(np.log(Y[1:] / Y[0])) - np.log(Y[0]) - np.log(Y).sum()
    assert jp.log_intensity(LIMIT, SITES, Y) == approx(exact, abs=1e-10)


@both_models
@pytest.mark.parametrize("factor", [1e-3, 7.0])
def test_homogeneity(model, factor):
    change = jp.log_intensity(model, SITES, factor * Y) - jp.log_intensity(model, SITES, Y)
    assert change == approx(-6 * np.log(factor))
    scaled = factor * jp.exponent(model, SITES, factor * Y, key=KEY)
    assert scaled == approx(jp.exponent(model, SITES, Y, key=KEY), rel=1e-9)


@pytest.mark.parametrize("y", [Y, np.where(EXCEEDS, Y, 0)], ids=["censored", "boundary"])
def test_partial_exponent_is_the_papers(y):
    exact = paper_partial(correlation_at(COORDS), 2.5, y, EXCEEDS)
    value = jp.log_partial_exponent(ELLIPTICAL, SITES, y, EXCEEDS, key=KEY)
    assert value == approx(exact, abs=3e-3)


def test_exponent_is_the_papers_sum_over_the_largest_site():
    terms = [paper_partial(correlation_at(COORDS), 2.5, Y, own) for own in np.eye(5, dtype=bool)]
    assert jp.exponent(ELLIPTICAL, SITES, Y, key=KEY) == approx(Y @ np.exp(terms), rel=2e-4)


@both_models
def test_missing_sites_are_marginalised(model):
    pair = jp.exponent(model, SITES, [1, NAN, np.inf, 1, NAN], key=KEY)
    assert pair == approx(jp.extremal_coefficient(model, SITES)[0, 3], abs=2e-5)
    assert jp.log_intensity(model, SITES, [NAN, 4, NAN, NAN, NAN]) == approx(np.log(1 / 16))


def test_pair_coefficients_have_their_closed_forms():
    h = np.array([0.0, 10.0, 300.0])
    rho = np.exp(-((h / 150) ** 0.9))
    schlather = jp.extremal_coefficient(jp.ExtremalT(ELLIPTICAL.correlation, 1), h)
    np.testing.assert_allclose(schlather, 1 + np.sqrt((1 - rho) / 2), rtol=1e-10)
    exact = 2 * stats.norm.cdf(np.sqrt((h / 40) ** 0.8 / 2))
    np.testing.assert_allclose(jp.extremal_coefficient(LIMIT, h), exact, rtol=1e-10)


def test_large_alpha_tends_to_brown_resnick():
    near = jp.ExtremalT(jp.Stable(40 * 1e8 ** (1 / 0.8), 0.8), 1e8)
    assert jp.log_intensity(near, SITES, Y) == approx(jp.log_intensity(LIMIT, SITES, Y), abs=1e-6)


def test_conditional_density_and_the_mass_at_zero_sum_to_one():
    log_y = np.linspace(-60, 20, 4001)
    given = {"given_sites": SITES[1:], "given_y": Y[1:]}
    density = jp.log_conditional_intensity(ELLIPTICAL, SITES[0], np.exp(log_y)[:, None], **given)
    face = jp.log_partial_exponent(ELLIPTICAL, SITES, np.r_[0, Y[1:]], np.arange(5) > 0, key=KEY)
    at_zero = np.exp(face - jp.log_intensity(ELLIPTICAL, SITES, np.r_[NAN, Y[1:]]))
    assert at_zero > 0.001
    assert integrate.trapezoid(np.exp(density + log_y), log_y) + at_zero == approx(1, abs=1e-5)


KERNELS = {
    "intensity": lambda model, sites, y: jp.log_intensity(model, sites, y),
    "conditional": lambda model, sites, y: jp.log_conditional_intensity(
        model, sites[:1], y[:1], given_sites=sites[1:], given_y=y[1:]
    ),
    "partial": lambda model, sites, y: jp.log_partial_exponent(
        model, sites, y, EXCEEDS[:3], key=KEY, num_points=32
    ),
    "exponent": lambda model, sites, y: jp.exponent(model, sites, y, key=KEY, num_points=32),
    "coefficient": lambda model, sites, y: jp.extremal_coefficient(
        model, jnp.array([0, y[0] * sites.coords[1, 0]])
    ).sum(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KERNELS)
def test_derivatives_in_every_argument(name):
    def value(p):
        return KERNELS[name](elliptical(p), jp.Sites(COORDS[:3] * p[3]), Y[:3] ** p[4])

    check_derivatives(value, [1.0, 0.9, 2.5, 1.1, 0.8])


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_follow_their_dtype_and_lower_for_cuda(name):
    def value(y):
        return KERNELS[name](ELLIPTICAL, jp.Sites(np.float32(COORDS[:3])), y)

    exported = jax.export.export(jax.jit(value), platforms=["cuda"])(np.float32(Y[:3]))
    assert exported.out_avals[0].dtype == np.float32
    assert "lapack" not in exported.mlir_module()


def test_the_exponent_is_plus_infinity_outside_the_domain_so_that_minus_it_loses():
    def values(p):
        model = elliptical(p)
        return jp.exponent(model, SITES[:2], p[3], key=KEY), jp.extremal_coefficient(model, p[3])

    compiled = jax.jit(values)
    for p in ([-1, 1, 2, 1], [1, 2.1, 2, 1], [1, 1, NAN, 1], [1, 1, 2, -1]):
        assert compiled(np.array(p, float)) == (np.inf, np.inf)


def test_traced_parameters_outside_their_domain_give_minus_infinity():
    value = jax.jit(lambda p: jp.log_intensity(elliptical(p), SITES, Y))
    for p in ([-1, 1, 2], [1, 2.1, 2], [1, 1, -0.5], [1, NAN, 2]):
        assert value(np.array(p, float)) == -np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.log_intensity(ELLIPTICAL, SITES, Y[:4]), "there are 5 sites"),
        (lambda: jp.log_intensity(ELLIPTICAL, SITES, Y * EXCEEDS), "site 1 is zero"),
        (lambda: jp.log_intensity(LIMIT, SITES, -Y), "negative"),
        (lambda: jp.log_intensity(ELLIPTICAL, COORDS, Y), "must be a Sites"),
        (lambda: jp.log_intensity(ELLIPTICAL.correlation, SITES, Y), "must be an ExtremalT"),
        (lambda: jp.log_partial_exponent(LIMIT, SITES, Y, Y < 0, key=KEY), "at least one"),
        (lambda: jp.extremal_coefficient(LIMIT, -1.0), "not negative"),
        (lambda: jp.exponent(LIMIT, jp.Sites(np.arange(501)), 1.0, key=KEY), "at most 500"),
        (
            lambda: jp.log_intensity(jp.BrownResnick(jp.PowerVariogram(40, 2)), SITES, Y),
            "not positive definite",
        ),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
