import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxpareto as jp
from jaxpareto.simulation import max_stable
from tests.support import DRAWS, KEY, LIMIT, SITES, both_models, elliptical


def smallest_p_value(z, model, sites=SITES):
    """Under the model, V(1) / max(z) over any set of sites is standard exponential."""
    z, pairs = np.maximum(np.asarray(z), 1e-300), np.asarray(jp.extremal_coefficient(model, sites))
    views = [1 / column for column in z.T]
    views += [pairs[i, j] / z[:, [i, j]].max(axis=1) for i, j in ((0, 1), (0, 3), (2, 4))]
    views.append(float(jp.exponent(model, sites, 1.0, key=KEY)) / z.max(axis=1))
    return min(stats.kstest(view, "expon").pvalue for view in views)


@both_models
@pytest.mark.parametrize("method", ["extremal-functions", "bounded"])
def test_exact_methods_have_the_margins_and_coefficients(model, method):
    assert (
        smallest_p_value(jp.simulate_max_stable(KEY, model, SITES, DRAWS, method=method), model)
        > 1e-4
    )


def test_the_printed_stopping_rule_fails_the_same_check(monkeypatch):
    monkeypatch.setattr(max_stable, "_is_final", lambda top, reach: jnp.max(top, axis=1) >= reach)
    # Another n, so that the patched rule is compiled.
    model = elliptical([1, 0.9, 6.3])
    z = jp.simulate_max_stable(KEY, model, SITES, DRAWS - 1, method="bounded")
    assert smallest_p_value(z, model) < 1e-10


@pytest.mark.parametrize("p", [[1, 0.9, 2.5], [0.5, 2.0, 6.0]], ids=["rough", "singular"])
@pytest.mark.slow
def test_screened_proposals_at_many_sites(p):
    model, grid = elliptical(p), SITES.grid(11)
    z = np.asarray(jp.simulate_max_stable(KEY, model, grid, 6000))
    chosen = [120, 119, 60, 7, 97]
    assert smallest_p_value(z[:, chosen], model, grid[chosen]) > 1e-4


@both_models
@pytest.mark.slow
def test_the_truncated_method_is_too_small_until_it_has_many_points(model):
    few, many = (
        jp.simulate_max_stable(KEY, model, SITES, 4000, method="truncated", num_points=k)
        for k in (3, 1000)
    )
    assert smallest_p_value(few, model) < 1e-10 < 1e-4 < smallest_p_value(many, model)


def test_a_hopeless_bound_is_refused():
    with pytest.raises(ValueError, match="extremal-functions"):
        jp.simulate_max_stable(KEY, elliptical([1, 1, 400.0]), SITES, DRAWS, method="bounded")


def test_vmap_and_cuda_lowering():
    def draw(key):
        return jp.simulate_max_stable(key, LIMIT, SITES, 2000)

    batch = jax.vmap(draw)(jax.random.split(KEY, 2))
    assert smallest_p_value(batch.reshape(-1, 5), LIMIT) > 1e-4
    assert jax.export.export(jax.jit(draw), platforms=["cuda"])(KEY).out_avals[0].shape == (2000, 5)
