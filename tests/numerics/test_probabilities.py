import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxpareto as jp
from tests.support import KEY, approx, check_derivatives, reference

SCALE = np.array([[1.0, 0.5, -0.2], [0.5, 2.0, 0.6], [-0.2, 0.6, 1.5]])
UPPER, INF = np.array([0.3, 1.4, -0.6]), np.inf


def one_factor(loading):
    return np.outer(loading, loading) + np.diag(1 - np.square(loading))


@pytest.mark.parametrize("case", reference("logcdf"), ids=lambda case: f"{case['logcdf']:.1f}")
def test_reference_values(case):
    # Unbounded variables fill each case up to one of two sizes, which saves compilations.
    size = len(case["upper"])
    extra = (30 if size <= 30 else 100) - size
    upper, scale = case["upper"] + [INF] * extra, one_factor(case["loading"] + [0.5] * extra)
    if case["df"] is None:
        value = jp.mvn_logcdf(upper, scale, key=KEY, num_points=4096)
    else:
        value = jp.mvt_logcdf(upper, scale, case["df"], key=KEY, num_points=4096)
    assert abs(value - case["logcdf"]) < 0.01


@pytest.mark.parametrize("df", [0.1, 0.8, 4.5, INF])
@pytest.mark.parametrize("x", [-30.0, -1.0, 2.0])
def test_one_bound_is_the_univariate_law(x, df):
    value = jp.mvt_logcdf([INF, x * 2**0.5, INF], SCALE, df, key=KEY)
    assert value == approx(stats.t.logcdf(x, df), abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_orthant_has_its_closed_form_for_any_df(seed):
    rng = np.random.default_rng(seed)
    scale = np.corrcoef(rng.normal(size=(3, 5)))
    exact = 1 / 8 + np.arcsin(scale[np.triu_indices(3, 1)]).sum() / (4 * np.pi)
    value = jp.mvt_logcdf(np.zeros(3), scale, np.exp(2 * rng.normal()), key=KEY)
    assert value == approx(np.log(exact), abs=1e-3)


def box_by_quadrature(lower, upper, loading, df):
    w, weights = np.polynomial.legendre.leggauss(400)
    w, weights = 15 * w[:, None], 15 * weights * stats.norm.pdf(15 * w)

    def given(radius):
        a, b = (
            (radius * np.array(end) - loading * w) / np.sqrt(1 - loading**2)
            for end in (lower, upper)
        )
        mass = np.where(
            a > 0, special.ndtr(-a) - special.ndtr(-b), special.ndtr(b) - special.ndtr(a)
        )
        return mass.prod(axis=1) @ weights

    if df == INF:
        return np.log(given(1.0))
    law = stats.chi(df, scale=df**-0.5)
    return np.log(
        integrate.quad(lambda r: given(r) * law.pdf(r), 0, 12, epsabs=0, points=[0.1, 1])[0]
    )


@pytest.mark.parametrize("df", [2.5, INF])
@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ([-1, -0.5, 0], [1, 2, 0.7]),
        ([0.5, -INF, -INF], [INF, 0.2, INF]),
        ([7, 8, 6], [9, INF, 6.5]),
        ([1, -2, 0.1], [1.001, -1.999, 0.101]),
    ],
)
def test_boxes_match_quadrature(lower, upper, df):
    loading = np.array([0.7, -0.3, 0.5])
    value = jp.mvt_logcdf(upper, one_factor(loading), df, lower=lower, key=KEY)
    assert value == approx(box_by_quadrature(lower, upper, loading, df), abs=3e-3)


@pytest.mark.parametrize(("b", "exact"), [(30, 6.862e-5), (100, 1.860e-6), (300, 6.891e-8)])
def test_a_probability_near_one_keeps_its_complement(b, exact):
    for kind in (np.float64, np.float32):
        value = jp.mvt_logcdf(kind([b, b]), kind([[1, 0.5], [0.5, 1]]), 3.0, key=KEY)
        assert -np.expm1(value) == approx(exact, rel=1e-3)


@pytest.mark.parametrize(("df", "size"), [(2.5, 12), (2.5, 80), (INF, 3), (INF, 5)])
def test_boxes_near_one_match_quadrature(df, size):
    loading, lower, upper = (
        np.array([0.9, -0.8, 0.7]),
        [-1.1 * size, -INF, -size],
        [size, size, INF],
    )
    value = jp.mvt_logcdf(upper, one_factor(loading), df, lower=lower, key=KEY)

    def outside(radius):
        w = np.linspace(-12, 12, 2001)[:, None]
        a, b = (
            (radius * np.array(end) - loading * w) / np.sqrt(1 - loading**2)
            for end in (lower, upper)
        )
        inside = np.log1p(-np.minimum(special.ndtr(a) + special.ndtr(-b), 1 - 1e-16)).sum(axis=1)
        return -np.expm1(inside) @ stats.norm.pdf(w[:, 0]) * 0.012

    exact = outside(1.0)
    if df < INF:
        exact = integrate.quad(
            lambda r: outside(r) * stats.chi.pdf(r, df, scale=df**-0.5), 0, 10 / size
        )[0]
    assert -np.expm1(value) == approx(exact, rel=2e-3)


@pytest.mark.long
def test_derivatives_near_one():
    def value(p):
        scale = SCALE + p[2] * jnp.array([[1, 1, 0], [1, 0, 0], [0, 0, 0]])
        return jp.mvt_logcdf(jnp.array([p[0], 14, INF]), scale, p[1], key=KEY, num_points=64)

    check_derivatives(value, [9.0, 3.7, 0.1])


def test_sure_and_impossible_events():
    assert jp.mvt_logcdf([INF] * 3, SCALE, 3.0, key=KEY) == 0
    assert -1e-7 < jp.mvt_logcdf([1e4] * 3, SCALE, 3.0, key=KEY) <= 0
    assert jp.mvt_logcdf([1, -INF, 1], SCALE, 3.0, key=KEY) == -INF
    assert jp.mvt_logcdf(UPPER, SCALE, 3.0, lower=[-1, 1.4, -2], key=KEY) == -INF


def test_error_estimate_matches_the_spread_over_keys():
    values, errors = np.transpose(
        [
            jp.mvt_logcdf(UPPER, SCALE, 3.0, key=key, num_points=128, return_error=True)
            for key in jax.random.split(KEY, 100)
        ]
    )
    assert np.sqrt(np.mean(errors**2)) == approx(values.std(), rel=0.25)


@pytest.mark.slow
def test_derivatives_in_every_argument():
    def value(p):
        scale = SCALE + p[2] * jnp.array([[1, 1, 0], [1, 0, 0], [0, 0, 0]])
        return jp.mvt_logcdf(jnp.array([p[0], 1.4, INF]), scale, p[1], key=KEY, num_points=64)

    check_derivatives(value, [0.3, 3.7, 0.1])


@pytest.mark.slow
def test_gaussian_derivatives_with_lower_bounds():
    def value(p):
        lower = jnp.array([p[0], -INF, -2.0])
        return jp.mvn_logcdf(UPPER + p[1], SCALE * p[2], lower=lower, key=KEY, num_points=64)

    check_derivatives(value, [-0.9, 0.1, 1.2])


def equicorrelated_orthant(size, correlation):
    scale = (1 - correlation) * jnp.eye(size) + correlation
    return jp.mvn_logcdf(jnp.zeros(size), scale, key=KEY)


@pytest.mark.slow
def test_a_long_orthant_and_its_slope_match_quadrature():
    def exact(r):
        def density(z):
            return stats.norm.pdf(z) * special.ndtr(z * np.sqrt(r / (1 - r))) ** 70

        return np.log(integrate.quad(density, -10, 10)[0])

    value, slope = jax.value_and_grad(equicorrelated_orthant, 1)(70, 0.5)
    assert value == approx(-np.log(71), abs=0.02)
    assert slope == approx((exact(0.501) - exact(0.499)) / 0.002, rel=0.02)


@pytest.mark.slow
def test_the_gradient_at_the_size_limit_fits_in_memory():
    gradient = jax.jit(jax.grad(equicorrelated_orthant, 1), static_argnums=0)
    assert gradient.lower(1000, 0.5).compile().memory_analysis().temp_size_in_bytes < 4e9


def test_float32_stays_float32():
    value = jp.mvt_logcdf(np.float32(UPPER), np.float32(SCALE), 3.0, key=KEY)
    assert value.dtype == np.float32
    assert value == approx(jp.mvt_logcdf(UPPER, SCALE, 3.0, key=KEY), abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scale": np.ones((3, 3)) - np.eye(3) / 2}, "not positive definite"),
        ({"scale": np.triu(SCALE)}, "not symmetric"),
        ({"scale": np.eye(2)}, "shape"),
        ({"df": 0.0}, "df must be"),
        ({"upper": [0, np.nan, 0]}, "NaN"),
        ({"lower": [0, 2, -1]}, "position 1"),
        ({"num_points": 0}, "num_points"),
        ({"upper": np.zeros(1001)}, "limit is 1000"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        jp.mvt_logcdf(**({"upper": UPPER, "scale": SCALE, "df": 3.0, "key": KEY} | change))


def test_traced_input_outside_the_domain_gives_minus_infinity():
    value = jax.jit(lambda scale, df: jp.mvt_logcdf(UPPER, scale, df, key=KEY))
    assert value(SCALE, -1.0) == value(-SCALE, 3.0) == -INF
