"""The compiled CPU kernels against the JAX path, and derivatives in every mode on both."""

import functools
import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.runtime import native
from tests.support import ELLIPTICAL, KEY, SITES, days, elliptical


@functools.cache
def results(bits):
    script = Path(__file__).with_name("kernel_run.py")
    environment = os.environ | {"JAXPARETO_VECTOR_BITS": str(bits)}
    return json.loads(subprocess.check_output([sys.executable, script], env=environment))


@pytest.mark.slow
@pytest.mark.parametrize("bits", [128, 256, 512])
def test_each_kernel_agrees_with_jax(bits):
    if bits > native.vector_bits():
        pytest.skip("this processor or installation has no such kernel")
    ours, pure = dict(results(bits)), dict(results(0))
    assert (ours.pop("bits"), pure.pop("bits")) == (bits, 0)
    for name, expected in pure.items():
        scale = np.abs(expected).max()
        np.testing.assert_allclose(ours[name], expected, atol=2e-5 * scale, err_msg=name)


def test_a_library_from_other_sources_is_not_used(monkeypatch):
    if not native.vector_bits():
        pytest.skip("the kernels are off")
    monkeypatch.setattr(native, "_digest", lambda: 1)
    with pytest.warns(RuntimeWarning, match="built from other sources.*Install jaxpareto again"):
        assert native.vector_bits.__wrapped__() == 0


def test_other_devices_get_no_cpu_kernel():
    loglik = jp.censored_likelihood(days(1, 200), SITES, 20.0, pilot=None, key=KEY, num_points=16)
    traced = jax.jit(lambda model: jax.value_and_grad(loglik.refresh(model))(model)).trace(
        ELLIPTICAL
    )
    assert "@jaxpareto_" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    on_cpu = traced.lower(lowering_platforms=("cpu",)).as_text()
    assert ("@jaxpareto_elliptical" in on_cpu) == bool(native.vector_bits())


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["mixed", "double", None])
def test_second_derivatives_work_in_every_mode(precision):
    options = {"pilot": ELLIPTICAL, "key": KEY, "num_points": 16, "precision": precision}
    build = functools.partial(jp.censored_likelihood, **options)
    loglik = (build if precision else jp.pairwise_likelihood)(days(1, 300), SITES, 20.0)

    def value(alpha):
        return loglik(elliptical([1.0, 0.9, alpha]))

    slope = jax.jit(jax.grad(value))
    expected = (slope(2.51) - slope(2.49)) / 0.02
    for outer, inner in ((jax.grad, jax.grad), (jax.jacfwd, jax.jacfwd), (jax.grad, jax.jacfwd)):
        assert float(jax.jit(outer(inner(value)))(2.5)) == pytest.approx(float(expected), rel=1e-3)
