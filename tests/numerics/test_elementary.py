import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxpareto.numerics import draws, lattice, normal, stream, student
from jaxpareto.numerics.linalg import factorise
from jaxpareto.numerics.radius import draw_radius
from jaxpareto.numerics.special import box_cox, log_from_box_cox, log_gamma_ratio
from tests.support import KEY, approx, check_derivatives


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 4e-6), (np.float64, 1e-11)])
def test_truncated_normal_matches_scipy_far_into_the_tail(dtype, tolerance):
    c = np.linspace(-60, 8, 3001).astype(dtype)
    u = np.random.default_rng(0).uniform(size=len(c)).astype(dtype)
    z, log_mass, _, _ = jax.jit(normal.draw_below)(c, u)
    exact = special.log_ndtr(c.astype(float))
    assert z.dtype == dtype
    np.testing.assert_allclose(log_mass, exact, rtol=tolerance, atol=tolerance)
    expected = special.ndtri_exp(exact + np.log(u.astype(float)))
    np.testing.assert_allclose(z, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("df", [1.0, 1.3, 7.3, 1e3, 1e18])
def test_student_matches_scipy(df):
    x, p = np.array([-25, -4, -0.3, 0, 0.2, 3, 9.0]), np.array([1e-10, 0.02, 0.3, 0.5, 0.99])
    np.testing.assert_allclose(jax.jit(student.log_cdf)(x, df), stats.t.logcdf(x, df), atol=1e-10)
    np.testing.assert_allclose(jax.jit(student.quantile)(p, df), stats.t.ppf(p, df), 1e-9, 1e-10)


@pytest.mark.parametrize("x", [-2.0, 0.4])
def test_student_derivatives(x):
    check_derivatives(lambda p: student.log_cdf(p[0], p[1]), [x, 3.3])


@pytest.mark.parametrize("df", [0.05, 0.8, 7.3, 1e18])
def test_weighted_radii_have_the_chi_law(df):
    u = (np.arange(2**16) + 0.5) / 2**16
    radius, log_weight = jax.jit(draw_radius)(u, np.log(df), 0.0)
    moments = [np.mean(np.exp(log_weight) * radius**power) for power in (0, 2, 4)]
    np.testing.assert_allclose(moments, [1, 1, 1 + 2 / df], rtol=1e-3)


@pytest.mark.parametrize("df", [0.3, 1.7, 30.0])
def test_exact_radii_have_the_chi_law(df):
    radius = jax.jit(draws.radius, static_argnums=2)(KEY, jnp.array(df), 100_000)
    assert stats.kstest(df * np.asarray(radius) ** 2, stats.chi2(df).cdf).pvalue > 1e-3


def test_stream_is_threefry_and_its_normals_are_normal():
    seed, counter = stream.seed_from(KEY), jnp.arange(8, dtype=jnp.uint32)
    ours = jnp.concatenate(jax.jit(stream.threefry)(seed, counter[:4], counter[4:]))
    np.testing.assert_array_equal(ours, jax.extend.random.threefry_2x32(seed, counter))
    values = np.asarray(jax.jit(lambda: stream.normal(seed, 3, (2, 200_000), jnp.float64))())
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(values**2)[0, 1]) < 0.01


def test_offset_copies_make_the_finer_lattice():
    shift = lattice.random_shift(KEY, (3,))
    whole = lattice.Lattice.along(jnp.arange(3), shift).uniform(2, 64, jnp.float64)
    parts = [
        lattice.Lattice.along(jnp.arange(3), shift, offset).uniform(2, 16, jnp.float64)
        for offset in lattice.offsets(16, 4)
    ]
    np.testing.assert_array_equal(np.sort(whole), np.sort(np.ravel(parts)))


def test_gamma_ratio():
    a = np.array([0.01, 0.6, 7.9, 8.0, 50.0])
    exact = special.gammaln(a + 2.5) - special.gammaln(a) - 2.5 * np.log(a)
    np.testing.assert_allclose(jax.jit(log_gamma_ratio)(a, 2.5), exact, atol=1e-12)


def test_box_cox_is_smooth_through_zero_and_right_at_its_ends():
    shape = np.array([-0.5, -1e-9, 0, 1e-9, 0.01, 0.5])
    np.testing.assert_allclose(box_cox(1.3, shape), special.boxcox(np.exp(1.3), shape), rtol=1e-14)
    np.testing.assert_allclose(log_from_box_cox(box_cox(1.3, shape), shape), 1.3, rtol=1e-14)
    assert jax.grad(box_cox, 1)(1.3, 0.0) == approx(1.3**2 / 2)
    assert (box_cox(-np.inf, 0.5), log_from_box_cox(3.0, -0.5)) == (-2, np.inf)


def test_batched_factors_give_lapack_one_matrix_at_a_time():
    # Concurrent batched LAPACK calls deadlock jaxlib's CPU thread pool.
    batch = np.tile(np.eye(3), (7, 1, 1))
    text = jax.jit(jax.vmap(jax.jacfwd(factorise))).lower(batch).as_text()
    calls = [line for line in text.splitlines() if "lapack" in line]
    assert calls
    assert not any("7x3x3" in line for line in calls)
