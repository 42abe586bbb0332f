"""The compiled CPU kernels against the JAX path, and derivatives in every mode on both."""

import functools
import importlib.util
import json
import os
import platform
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jaxlib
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


@pytest.fixture
def not_built(monkeypatch, tmp_path):
    """An installation whose compiler built nothing, and a user who has yet to hear of it."""
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if "_jaxpareto_" in name else find(name)
    )
    monkeypatch.delenv("JAXPARETO_VECTOR_BITS", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def warnings_of_a_run():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert native.vector_bits.__wrapped__() == 0
    return [str(warning.message) for warning in caught]


def test_kernels_that_could_not_be_built_are_mentioned_once_and_with_no_rebuild(not_built):
    (message,) = warnings_of_a_run()
    assert "several times slower" in message and "pip install" not in message
    assert warnings_of_a_run() == []


def test_another_installation_without_kernels_says_so_too(not_built, monkeypatch, tmp_path):
    assert len(warnings_of_a_run()) == 1
    monkeypatch.setattr(native, "__file__", shutil.copy(native.__file__, tmp_path))
    assert len(warnings_of_a_run()) == 1
    assert warnings_of_a_run() == []


def test_a_notice_that_cannot_be_remembered_stops_nothing(not_built, tmp_path):
    (tmp_path / "state").write_text("a file in place of the folder")
    for _ in range(2):
        (message,) = warnings_of_a_run()
        assert "pip install" not in message


def test_a_missing_wide_library_gives_way_to_a_narrower_one(monkeypatch):
    if native.vector_bits() < 256:
        pytest.skip("this processor or installation has no wider kernel")
    widest, find = native.vector_bits(), importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name.endswith(str(widest)) else find(name)
    )
    monkeypatch.setattr(jax.ffi, "register_ffi_target", lambda *_: None)
    assert native.vector_bits.__wrapped__() == widest // 2


def test_kernels_that_jaxlib_refuses_come_with_the_command_to_rebuild_them(monkeypatch):
    if not native.vector_bits():
        pytest.skip("the kernels are off")

    def refuse(*_):
        raise jax.errors.JaxRuntimeError("the handler's API version is incompatible.")

    monkeypatch.setattr(jax.ffi, "register_ffi_target", refuse)
    with pytest.warns(RuntimeWarning, match="incompatible.*pip install --no-build-isolation"):
        assert native.vector_bits.__wrapped__() == 0


@pytest.mark.slow
@pytest.mark.skipif(
    not shutil.which("clang++") or platform.machine() != "x86_64", reason="needs Clang on x86-64"
)
def test_clang_compiles_the_widest_kernels(tmp_path):
    source = Path(native.__file__).parents[1] / "native" / "entry.cc"
    flags = [
        "-std=c++17",
        "-O2",
        "-w",
        "-c",
        "-DSOURCE_DIGEST=0",
        "-mavx512f",
        "-mavx512dq",
        "-mavx512vl",
        "-mfma",
    ]
    headers = Path(jaxlib.__file__).parent / "include"
    command = ["clang++", *flags, f"-I{headers}", source, "-o", tmp_path / "kernels.o"]
    assert subprocess.run(command).returncode == 0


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
