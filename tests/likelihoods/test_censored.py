import jax
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.likelihoods.stacking import common_padding
from tests.support import (
    ELLIPTICAL,
    KEY,
    LIMIT,
    SITES,
    approx,
    check_derivatives,
    days,
    elliptical,
    limit,
    reference,
)


def build(y, threshold=20.0, **options):
    return jp.censored_likelihood(
        y, SITES, threshold, **({"pilot": ELLIPTICAL, "key": KEY} | options)
    )


@pytest.fixture(scope="module")
def y():
    values = days(1, 400)
    values[np.random.default_rng(0).uniform(size=values.shape) < 0.15] = np.nan
    values[7] = np.nan
    return values


@pytest.mark.parametrize("case", reference("censored_loglik"), ids=lambda case: str(case["loglik"]))
def test_reference_values(case):
    if case["model"] == "extremal_t":
        model = jp.ExtremalT(jp.Stable(case["range"], case["smoothness"]), case["alpha"])
    else:
        model = jp.BrownResnick(jp.PowerVariogram(case["range"], case["smoothness"]))
    y, sites = np.array(case["y"], float), jp.Sites(case["coords"])
    loglik = jp.censored_likelihood(
        y, sites, case["threshold"], pilot=model, key=KEY, counts="conditional"
    )
    assert abs(loglik(model) - case["loglik"]) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("counts", ["binomial", "poisson", "conditional"])
def test_each_day_is_a_partial_derivative_and_a_count_term(y, counts):
    u = np.array([20.0, 25, 15, 30, 20])
    values = np.asarray(build(y, u, counts=counts).contributions(ELLIPTICAL))
    assert values[7] == 0
    for day, value in zip(y[8:120], values[8:], strict=False):
        mass = float(jp.exponent(ELLIPTICAL, SITES, u + 0 * day, key=KEY))
        quiet, event = {
            "binomial": (np.log1p(-mass), 0),
            "poisson": (-mass, -mass),
            "conditional": (0, -np.log(mass)),
        }[counts]
        if (day > u).any():
            partial = jp.log_partial_exponent(
                ELLIPTICAL, SITES, np.maximum(day, u), day > u, key=KEY
            )
            assert value == approx(partial + event, abs=0.01)
        else:
            assert value == approx(quiet, abs=2e-4)


@pytest.mark.slow
def test_derivatives(y):
    loglik = build(y[:60], precision="double", num_points=32)
    check_derivatives(lambda p: loglik(elliptical(p)), [1.1, 0.8, 2.2])


def test_brown_resnick_derivatives_are_finite_in_mixed_precision(y):
    loglik, step = build(y, pilot=LIMIT), 0.1
    hessian = jax.jit(jax.hessian(loglik))(LIMIT)
    low, middle, high = (loglik(limit([1 + shift / 4, 0.8])) for shift in (-step, 0, step))
    assert hessian.variogram.range.variogram.range == approx(low - 2 * middle + high, rel=0.02)


def test_hessian_of_a_model_in_mixed_precision(y):
    loglik, step = build(y), 0.02
    hessian = jax.jit(jax.hessian(loglik))(ELLIPTICAL)
    low, middle, high = (loglik(elliptical([1, 0.9, 2.5 + shift])) for shift in (-step, 0, step))
    assert hessian.alpha.alpha == approx((low - 2 * middle + high) / step**2, rel=0.01)


def test_standard_error_is_the_spread_over_keys(y):
    values = [build(y, key=key)(ELLIPTICAL) for key in jax.random.split(KEY, 40)]
    assert build(y).standard_error(ELLIPTICAL, 40) == approx(np.std(values), rel=0.4)
    assert build(y)(ELLIPTICAL) == build(y)(ELLIPTICAL)


def test_the_pilot_does_not_bias_the_value(y):
    far = build(y, pilot=elliptical([0.4, 1.3, 5.0]))
    assert far(ELLIPTICAL) == approx(build(y)(ELLIPTICAL), abs=0.1)


def test_padding_changes_nothing(y):
    short, long = build(y[:50]), build(y)
    padded = common_padding([short, long])(short)
    assert padded(ELLIPTICAL) == approx(short(ELLIPTICAL), abs=1e-4)


def test_one_block_is_the_full_likelihood_and_blocks_of_two_are_pairwise(y):
    options = {"pilot": ELLIPTICAL, "key": KEY}
    assert jp.block_likelihood(y, SITES, 20.0, block_size=5, **options)(ELLIPTICAL) == build(y)(
        ELLIPTICAL
    )
    y = days(1, 400)  # a block would keep a value whose partner is missing
    pairs = jp.block_likelihood(
        y, SITES, 20.0, blocks=np.transpose(np.triu_indices(5, 1)), **options
    )
    assert pairs(ELLIPTICAL) == approx(jp.pairwise_likelihood(y, SITES, 20.0)(ELLIPTICAL), abs=0.05)


def test_automatic_blocks_are_compact_and_hold_each_site_once():
    rng = np.random.default_rng(0)
    cluster = rng.permutation(np.repeat(np.arange(3), 4))
    sites = jp.Sites(100 * cluster[:, None] + rng.uniform(size=(12, 2)))
    loglik = jp.block_likelihood(
        1 / rng.uniform(size=(99, 12)), sites, 20.0, block_size=4, pilot=None, key=KEY
    )
    assert sorted(loglik.layout.members.ravel()) == list(range(12))
    assert not np.ptp(cluster[loglik.layout.members], axis=1).any()


def test_traced_models_outside_the_domain_give_minus_infinity(y):
    loglik = build(days(1, 400), 2.0, pilot=elliptical([30, 1, 1]))
    value = jax.jit(lambda loglik, p: loglik(elliptical(p)))
    for p in ([-1, 1, 2], [30, 2.5, 2], [0.01, 1, 9]):  # the last has V(u) > 1
        assert value(loglik, np.array(p, float)) == -np.inf


def test_value_and_gradient_lower_for_cuda(y):
    function = jax.jit(jax.value_and_grad(build(y)))
    assert "lapack" not in jax.export.export(function, platforms=["cuda"])(ELLIPTICAL).mlir_module()


def with_value(y, index, value):
    y = y.copy()
    y[index] = value
    return y


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: build(y[:, :4]), "there are 5 sites"),
        (lambda y: build(y, [20.0, 20.0]), "threshold has shape"),
        (lambda y: build(y, -1.0), "threshold at site 0 must be positive"),
        (lambda y: build(y, 1e9), "no exceedances"),
        (lambda y: build(with_value(y, (3, 2), np.inf)), "site 2 in row 3 is infinite"),
        (lambda y: build(with_value(y, (3, 2), -1)), "to_pareto"),
        (lambda y: build(with_value(y, (..., 1), np.nan)), "site 1 is empty"),
        (lambda y: build(with_value(y, (..., 1), 2)), "site 1 is constant"),
        (lambda y: build(days(1, 400), 2.0), r"V\(u\) = 1.* >= 1"),
        (lambda y: build(y, counts="normal"), "counts must be one of"),
        (
            lambda y: build(y, pilot=jp.BrownResnick(jp.PowerVariogram(9, 2))),
            "not positive definite",
        ),
        (
            lambda y: jp.block_likelihood(y, SITES, 20, blocks=[[0, 7]], pilot=LIMIT, key=KEY),
            r"blocks\[0\]",
        ),
        (
            lambda y: jp.censored_likelihood(y, jp.Sites(np.arange(201)), 20, pilot=LIMIT, key=KEY),
            "at most 200 sites.*vecchia_likelihood, pairwise_likelihood, gradient_score or block",
        ),
    ],
)
def test_bad_input_names_its_cause(y, call, message):
    with pytest.raises(ValueError, match=message):
        call(y)


def test_double_precision_in_32_bit_mode_is_refused_with_the_line_to_add(y):
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="jax_enable_x64"):
        build(y, precision="double")


def test_the_exponent_stays_precise_under_strong_dependence_and_heavy_tails():
    strong = elliptical([20, 1, 1])
    masses = [
        one.event_mass(strong)[0, 0] for one in build(days(1, 400), pilot=strong).replicates(100)
    ]
    assert np.std(masses) < 3e-4 * np.mean(masses)
