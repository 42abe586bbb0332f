"""What a GPU or a later JAX would stumble on."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.numerics.lattice import Lattice
from jaxpareto.numerics.sweep import Integrand, log_integral
from jaxpareto.runtime.platforms import PLATFORMS, targeting
from tests.support import COORDS, ELLIPTICAL, KEY, LIMIT, SITES, days

SINGLE = jp.Sites(np.float32(COORDS[:3]))


def censored():
    return jp.censored_likelihood(days(1, 200), SITES, 20.0, pilot=None, key=KEY, num_points=16)


def near_one(upper):
    return jp.mvt_logcdf(upper, np.eye(2, dtype=np.float32), 3.0, key=KEY)


@pytest.mark.parametrize(
    "call",
    [
        lambda: (jax.hessian(censored()), ELLIPTICAL),
        lambda: (jax.grad(near_one), np.float32([1, 2])),
        lambda: (lambda key: jp.simulate_max_stable(key, LIMIT, SINGLE, 9), KEY),
        lambda: (lambda y: jp.exponent(LIMIT, SINGLE, y, key=KEY), np.float32(1)),
    ],
    ids=["likelihood", "probability", "simulator", "kernel"],
)
def test_every_product_asks_for_full_precision(call):
    function, argument = call()
    code = jax.jit(function).trace(argument).lower(lowering_platforms=("cuda",)).as_text()
    products = re.findall(r"stablehlo.dot_general.*", code)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert "@jaxpareto" not in code


def test_a_likelihood_keeps_its_tables_on_the_device():
    y = days(1, 200, LIMIT)
    others = jp.pairwise_likelihood(y, SITES, 20.0), jp.gradient_score(y, SITES, 20.0)
    for loglik in (censored(), censored().refine(), *censored().replicates(1), *others):
        assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(loglik))


def test_the_package_uses_no_batching_shim():
    code = (
        "import equinox; from jax.interpreters import batching;"
        "vars(batching).pop('primitive_batchers', None);"
        "import jax, jaxpareto.numerics.normal as normal;"
        "print(jax.vmap(normal.log_cdf_and_hazard)(jax.numpy.zeros(2))[0][0])"
    )
    value = float(subprocess.check_output([sys.executable, "-c", code]))
    assert value == pytest.approx(np.log(0.5), abs=1e-5)


@pytest.mark.slow
def test_hessians_at_the_optimisation_level_that_users_get():
    plain = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    script = Path(__file__).with_name("optimised_run.py")
    assert float(subprocess.check_output([sys.executable, script], env=plain)) < 2e-3


ARCTANGENT = """
import jax, jax.numpy as jnp, numpy as np, jaxpareto as jp
jax.config.update("jax_enable_x64", True)
class Angle(jp.Correlation):
    range: float = jp.parameter(lower=0)
    def __call__(self, distance):
        return 1 - 2 * jnp.arctan(distance / self.range) / np.pi
rng = np.random.default_rng(0)
sites, model = jp.Sites(rng.uniform(size=(12, 2))), jp.ExtremalT(Angle(1.0), 2.0)
loglik = jp.pairwise_likelihood(1 / rng.random((100, 12)), sites, 10.0)
print(loglik(model) - jax.jit(lambda model: loglik(model))(model))
"""


@pytest.mark.slow
def test_a_users_arctangent_is_right_under_our_compiler_options():
    plain = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    assert abs(float(subprocess.check_output([sys.executable, "-c", ARCTANGENT], env=plain))) < 1e-8


def largest_step(function, platform):
    """The most numbers that one `log1p` takes, which is in the innermost work of each function."""
    code = jax.jit(function).trace(ELLIPTICAL).lower(lowering_platforms=(platform,)).as_text()
    shapes = re.findall(r"stablehlo.log_plus_one.*tensor<([\dx]+)xf", code)
    return max(np.prod(list(map(int, shape.split("x")))) for shape in shapes)


def test_chunks_follow_the_platform_that_is_compiled_for():
    y = days(1, 30_000)
    for function in (
        jp.censored_likelihood(y, SITES, 20.0, pilot=None, key=KEY, precision="double"),
        jp.pairwise_likelihood(y, SITES, 20.0),
    ):
        assert largest_step(function, "cuda") > 4 * largest_step(function, "cpu")
    draws = jax.jit(lambda model: jp.simulate_pareto(KEY, model, SITES, 10**5)).trace(ELLIPTICAL)
    for platform, has_it in ("cuda", True), ("cpu", False):
        assert ("<800000x5x" in draws.lower(lowering_platforms=(platform,)).as_text()) == has_it


@pytest.mark.parametrize("two_sided", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_sweep_in_blocks_is_the_sweep_by_steps(two_sided):
    rng, size = np.random.default_rng(0), 19
    bound = np.tril(rng.normal(size=(2, size, 3 + size)), 2) / 3
    tilt = rng.normal(size=(2, 3 + size, 3 + size)) / 50
    width = rng.uniform(1, 2, (2, size, 3)) if two_sided else None
    integrand = Integrand(bound, tilt + tilt.mT, rng.random((2, 3, 8)), rng.random((2, 8)), width)
    points = Lattice(*rng.integers(2**32, size=(2, 2, size), dtype=np.uint32))
    results = [
        jax.jit(jax.value_and_grad(targeting(one, lambda own: log_integral(own, points).sum())))(
            integrand
        )
        for one in PLATFORMS
    ]
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-10), *results)
