"""The covariance of an estimate on an edge of the mixture's ridge, from made-up curvatures."""

import jax
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.inference.uncertainty import uncertainty
from jaxpareto.search.ascent import Ascent, Point
from jaxpareto.search.space import Space

MODEL = jp.ScaleMixture(jp.Stable(1.0, 1.0), alpha=3.0, beta=0.0)
CAPS = np.array([0, 0, 1, 4.0])


def errors(bends, information=100.0, on_edge=True, slope=-10.0):
    """Sandwich errors of four independent coordinates, of which the last is the ridge's shape."""
    space, scores = Space.of(MODEL, (), "search"), information**0.5 * np.eye(4)
    gradient = np.array([0, 0, 0, slope * on_edge])
    point = Point(space.start(), 0.0, gradient, scores.T @ scores + np.diag(CAPS), scores)
    ascent = Ascent(point, "converged", gradient != 0, 1)
    return np.diag(uncertainty(space, ascent, np.diag(bends), True, None).covariance) ** 0.5


@pytest.mark.parametrize("slope", [-10.0, -1e-3, 10.0])
@pytest.mark.parametrize("across", [-50.0, -4.001, -3.999, 0.0, 40.0])
def test_a_slight_curvature_across_an_edge_is_raised_to_half_of_that_along_it(across, slope):
    found = errors([100.0, 100, 100, across], slope=slope)
    np.testing.assert_allclose(found[[0, 1, 3]], [0.1, 0.1, 2 / 104**0.5])


def test_a_firm_curvature_across_an_edge_is_kept():
    np.testing.assert_allclose(errors([100.0, 100, 100, 80])[3], 104**0.5 / 84)


def test_the_floor_follows_the_scale_of_a_composite_likelihood():
    found = errors([1e3, 1e3, 1e3, 0], information=1e4)
    np.testing.assert_allclose(found[3], 2 * found[0], rtol=1e-3)


@pytest.mark.parametrize("on_edge", [False, True])
@pytest.mark.parametrize("information", [100.0, 1e6])
def test_the_sandwich_keeps_the_caps_on_the_variances(information, on_edge):
    found = errors([1.0, 1, 1, 1], information, on_edge)
    assert 0.9 < found[2] <= 1
    assert 0.45 < found[3] <= 0.5
    np.testing.assert_allclose(found[:2], information**0.5)


def test_an_edge_does_not_hide_a_saddle_along_it():
    assert np.isnan(errors([100.0, -100, 100, 100])).all()


@pytest.mark.parametrize("held", [{"alpha": 1e-4}, {"alpha": 5e3}, {"beta": 0.0}, {"beta": 2.9}])
def test_with_one_parameter_held_the_box_runs_from_edge_to_edge(held):
    space = Space.of(MODEL, {"range": 1.0, "smoothness": 1.0} | held, "search")
    ends = [space.model(end) for end in space.box()]
    for end, model in zip(space.box(), ends, strict=True):
        values = np.array(jax.tree.leaves(model))
        np.testing.assert_allclose(space.unconstrain(values), end, atol=1e-12)
    least, most = sorted(ends, key=lambda model: model.alpha + model.beta)
    assert most.alpha + 3 * most.beta == pytest.approx(max(1000, 2 * held.get("alpha", 0)))
    if "alpha" in held:
        assert least.beta == 0
    else:
        assert least.alpha == pytest.approx(3 * held["beta"] / 99 or 0.2)
