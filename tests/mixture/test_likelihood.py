import jax
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.mixture.drawing import MAX_WEIGHT, radius_given
from jaxpareto.mixture.marginal import Marginal
from jaxpareto.mixture.radius import Radius
from tests.mixture import oracle
from tests.support import KEY, SITES, approx, check_derivatives, correlation_at, reference

CASES = {case["name"]: case for case in reference("scale_mixture")}
EDGES = [(0.3, 0.0), (4.0, 0.0), (900.0, 0.0), (0.5, 1.3), (0.01, 2.0), (180.0, 5.7), (1.0, 900.0)]
MIX = jp.ScaleMixture(jp.Stable(150.0, 0.9), 2.0, 0.7)
Y = jp.to_pareto(oracle.latent_days(MIX, 200))


def mixture(p):
    return jp.ScaleMixture(jp.Stable(150 * p[0], p[1]), p[2], p[3])


def case_model(case):
    return jp.ScaleMixture(jp.Exponential(case["range"]), case["alpha"], case["beta"])


@jax.jit
def margin(alpha, beta, y):
    z, f, h = Marginal.of(radius := Radius(alpha, beta)).latent(jax.numpy.log(y))
    u = jax.nn.sigmoid(np.linspace(-16, 16, 300))
    return z, f, h, jax.vmap(lambda *one: radius_given(radius, *one, u)[1].max())(z, f, h)


@pytest.mark.parametrize(("alpha", "beta"), EDGES)
def test_quantiles_and_densities_match_quadrature(alpha, beta):
    y, model = np.array([1.05, 2.5, 5, 20, 1e3, 1e6, 1e14]), mixture([1, 1, alpha, beta])
    z, f, h, log_weight = map(np.asarray, margin(alpha, beta, y))
    x, density = z * np.exp(f), np.exp(h - f - z * z / 2) / np.sqrt(2 * np.pi)
    np.testing.assert_allclose(oracle.survival(model, x), 1 / y, rtol=1e-4)
    np.testing.assert_allclose(oracle.density(model, x), density, rtol=3e-4)
    assert log_weight.max() < np.log(MAX_WEIGHT)


@pytest.mark.parametrize("name", CASES)
def test_log_likelihoods_match_the_reference(name):
    case = CASES[name]
    y, model = np.array(case["y"], float), case_model(case)
    options = {"pilot": model, "key": KEY, "num_points": 4096}
    loglik = jp.censored_likelihood(y, jp.Sites(case["coords"]), case["threshold"], **options)
    assert loglik(model) == approx(case["loglik"], abs=0.05)


@pytest.mark.long
@pytest.mark.parametrize(("alpha", "beta"), EDGES)
def test_pairs_match_quadrature(alpha, beta):
    model, u = mixture([1, 0.9, alpha, beta]), np.array([20.0, 12.0])
    y, rho = (
        np.array([[300, 40], [2000, 3], [5, 13], [3, 4.0]]),
        correlation_at(SITES.coords[:2])[0, 1],
    )
    # The chance of an event: site 0 exceeds, or site 1 does while site 0 is below.
    nodes, weights = np.polynomial.legendre.leggauss(40)
    logs, weights = 4.5 * (nodes + 1) ** 2, weights * (nodes + 1)
    alone = [oracle.pair_term(model, rho, [u[1] * np.exp(t), u[0]], False) + t for t in logs]
    mass = 1 / u[0] + 9 * u[1] * weights @ np.exp(alone)
    expected = [
        oracle.pair_term(model, rho, [300, 40], True),
        oracle.pair_term(model, rho, [2000, 12], False),
        oracle.pair_term(model, rho, [13, 20], False),
    ]
    found = jp.pairwise_likelihood(y, SITES[:2], u).contributions(model)
    np.testing.assert_allclose(found[:3], expected, atol=5e-4)
    assert -np.expm1(found[3]) == approx(mass, rel=1e-4)
    full = jp.censored_likelihood(y, SITES[:2], u, pilot=model, key=KEY, num_points=4096)
    np.testing.assert_allclose(full.contributions(model), found, atol=3e-3)


@pytest.mark.long
@pytest.mark.parametrize("beta", [0.8, 2e-4])
def test_derivatives(beta):
    loglik = jp.censored_likelihood(
        Y, SITES, 10.0, pilot=MIX, key=KEY, num_points=16, precision="double"
    )
    check_derivatives(lambda p: loglik(mixture(p)), [1.1, 0.9, 2.0, beta])


@pytest.mark.long
def test_pairwise_derivatives_and_smoothness_through_zero():
    loglik = jp.pairwise_likelihood(Y, SITES, 10.0)
    check_derivatives(lambda p: loglik(mixture(p)), [1.1, 0.9, 2.0, 0.8], tolerance=1e-4)
    slope = jax.jit(jax.grad(lambda p: loglik(mixture(p))))
    at_zero, beside = (slope(np.array([1.1, 0.9, 2.0, beta])) for beta in (0, 1e-7))
    np.testing.assert_allclose(at_zero, beside, rtol=1e-4)


@pytest.mark.long
def test_the_kernels_and_blocks_agree_with_the_likelihood():
    y = np.array([[30, 5, 25, np.nan, 8], [2, 3, 4, 5, 6.0]])
    options = {"pilot": MIX, "key": KEY, "num_points": 4096}
    event, quiet = jp.censored_likelihood(y, SITES, 20.0, **options).contributions(MIX)
    term = jp.log_partial_exponent(MIX, SITES, np.maximum(y[0], 20), y[0] > 20, key=KEY)
    assert term == approx(event, abs=3e-3)
    assert jp.exponent(MIX, SITES, 20.0, key=KEY) == approx(-np.expm1(quiet), rel=1e-3)
    assert jp.exponent(MIX, SITES[0], 20.0, key=KEY) == approx(0.05, rel=1e-3)
    pairs = [[i, j] for i in range(5) for j in range(i)]
    blocks = jp.block_likelihood(Y, SITES, 10.0, blocks=pairs, **options)
    assert blocks(MIX) == approx(jp.pairwise_likelihood(Y, SITES, 10.0)(MIX), abs=0.05)


def test_at_beta_zero_high_levels_have_the_extremal_t_coefficient():
    distance, limit = np.array([0.0, 20, 200]), jp.ExtremalT(MIX.correlation, 2.0)
    found = jp.extremal_coefficient(mixture([1, 0.9, 2.0, 0.0]), distance, level=1e6)
    np.testing.assert_allclose(found, jp.extremal_coefficient(limit, distance), rtol=1e-4)


def with_value(value):
    return np.where(np.arange(200)[:, None] == 3, value, Y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mixture([1, 1, 1.0, -0.1]), r"beta must lie in \[0, inf\)"),
        (lambda: jp.ScaleMixture(jp.PowerVariogram(1.0, 1.0), 1.0, 1.0), "a correlation function"),
        (lambda: jp.pairwise_likelihood(Y, SITES, 10.0, counts="poisson")(MIX), "binomial"),
        (lambda: jp.uncensored_likelihood(Y, SITES, 10.0, key=KEY)(MIX), "needs a censored"),
        (lambda: jp.pairwise_likelihood(with_value(1e16), SITES, 10.0)(MIX), "above 1e\\+15"),
        (lambda: jp.pairwise_likelihood(Y[:20], SITES, 1.5)(MIX), "above the median"),
        (lambda: jp.extremal_coefficient(MIX, 10.0), "changes with the level"),
        (lambda: jp.simulate_pareto(KEY, MIX, SITES, 5), "no Pareto process"),
        (lambda: jp.log_intensity(MIX, SITES, np.ones(5)), "needs an ExtremalT"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
