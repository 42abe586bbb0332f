import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.runtime.compiling import tuned_jit, unoptimised
from jaxpareto.runtime.programs import kept_in

TRACED = []


@pytest.fixture(autouse=True)
def even_quick_programs_are_cached():
    name = "jax_persistent_cache_min_compile_time_secs"
    before = getattr(jax.config, name)
    jax.config.update(name, 0.0)
    yield
    jax.config.update(name, before)


@tuned_jit("power")
def scaled(model, x, power):
    TRACED.append(power)
    return {"value": model.range * x**power}


def test_a_kept_program_is_not_traced_again_and_serves_only_its_own_arguments(tmp_path):
    x, stable = np.arange(3.0), jp.Stable(2.0, 1.0)
    with kept_in(tmp_path):
        np.testing.assert_allclose(scaled(stable, x, 2)["value"], 2 * x**2)
    jax.clear_caches()
    with kept_in(tmp_path):
        np.testing.assert_allclose(scaled(jp.Stable(5.0, 1.0), x + 1, 2)["value"], 5 * (x + 1) ** 2)
        assert TRACED == [2]
        np.testing.assert_allclose(scaled(stable, x, 3)["value"], 2 * x**3)
        assert scaled(stable, x[:2], 2)["value"].shape == (2,)
        np.testing.assert_allclose(scaled(jp.Exponential(7.0), x, 2)["value"], 7 * x**2)
    assert TRACED == [2, 3, 2, 2]


def test_a_program_compiled_later_keeps_the_options_that_it_was_lowered_with(tmp_path, monkeypatch):
    @tuned_jit()
    def doubled(x):
        return 2 * x

    x = np.arange(3.0)
    with kept_in(tmp_path):
        with unoptimised(True):
            lowered = doubled.lower(x)
        monkeypatch.setattr(doubled, "_for", lambda _: pytest.fail("It was lowered again."))
        np.testing.assert_array_equal(lowered.compile()(x), 2 * x)


def test_help_imports_nothing_slow():
    code = (
        "import sys; from jaxpareto.cli.main import parser; parser().format_help(); "
        "assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@tuned_jit()
def moved(sites):
    return jax.tree.map(lambda leaf: leaf + 1, sites)


def test_a_program_that_returns_a_module_works_in_every_run(tmp_path):
    for _ in range(2):
        with kept_in(tmp_path):
            assert moved(jp.Sites([0.0, 1.0], ["a", "b"])).names == ("a", "b")


@tuned_jit()
def above(x):
    return (x > 1.25) * x


def test_a_program_from_the_cache_of_jax_is_not_written_again(tmp_path):
    above(np.arange(3.0))
    jax.clear_caches()
    for _ in range(2):
        with kept_in(tmp_path):
            np.testing.assert_array_equal(above(np.arange(3.0)), [0, 0, 2])
    assert not list(tmp_path.iterdir())
