"""The options of XLA's compiler, which come and go between its releases."""

import jax
import numpy as np
import pytest

from jaxpareto.runtime import compiling


def options_given_to_xla(monkeypatch):
    """Those of the last `jax.jit` that a call under `unoptimised` makes."""
    given = []
    jit = jax.jit

    def recording(function, **options):
        given.append(options.get("compiler_options"))
        return jit(function, **options)

    monkeypatch.setattr(jax, "jit", recording)
    doubled = compiling.tuned_jit()(lambda x: 2 * x)
    with compiling.unoptimised():
        np.testing.assert_array_equal(doubled(np.arange(3.0)), [0, 2, 4])
    return given[-1]


def test_unoptimised_turns_optimisation_off(monkeypatch):
    assert options_given_to_xla(monkeypatch)["xla_backend_optimization_level"] == 0


def test_an_option_that_xla_has_dropped_does_not_take_the_others_with_it(monkeypatch):
    options = ("xla_of_a_former_release", False), ("xla_backend_optimization_level", 0)
    monkeypatch.setattr(compiling, "_UNOPTIMISED", options)
    assert options_given_to_xla(monkeypatch) == {"xla_backend_optimization_level": 0}


@pytest.mark.parametrize("name", ["_CHUNKED", "_UNOPTIMISED"])
def test_this_jax_knows_every_option_that_is_meant_for_it(name):
    # Users lose an unknown option in silence, so this is where a new release shows it.
    options = getattr(compiling, name)
    assert compiling._known(options) == dict(options)
