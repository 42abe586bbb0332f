"""Models as vectors, and as pytrees that Equinox's filters see."""

import copy
import json
import pickle

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxpareto as jp
from tests.support import COORDS, ELLIPTICAL, KEY, LIMIT, SITES, daily_fit, days


class Own(jp.Correlation):
    above: float = jp.parameter(lower=1)
    below: float = jp.parameter(upper=-2)
    free: float = 0.5

    def __call__(self, distance):
        return self.above ** (self.below * distance)


MODELS = [
    ELLIPTICAL,
    LIMIT,
    jp.ScaleMixture(jp.Nugget(jp.Anisotropic(jp.Matern(30.0, 1.5))), 0.5, 1.3),
    jp.ExtremalT(jp.FreeCorrelation([0.5, -0.2, 0.1]), 2.0),
    jp.ExtremalT(Own(2.0, -3.0), 2.0),
]


@pytest.mark.parametrize("model", MODELS)
def test_every_finite_vector_is_a_valid_model(model):
    theta, to_model = jp.unconstrain(model)
    np.testing.assert_allclose(*(np.hstack(jax.tree.leaves(m)) for m in (to_model(theta), model)))
    draws = np.random.default_rng(0).normal(size=(200, len(theta)))
    for dtype, top in (np.float64, 300), (np.float32, 30):
        vectors = (draws * 10.0 ** np.linspace(0, top**0.5, 200)[:, None] ** 2).astype(dtype)
        assert jax.jit(jax.vmap(lambda one: to_model(one).in_domain()))(vectors).all()
        to_model(vectors[-1]).check()


def test_fixed_parameters_stay_out_of_the_vector():
    theta, to_model = jp.unconstrain(ELLIPTICAL, fixed={"alpha": 1.0})
    np.testing.assert_allclose(theta, [np.log(150), np.log(0.9 / 1.1)])
    assert to_model(theta + 1).alpha == 1
    for wrong, message in [(np.zeros(3), r"shape \(2,\)"), ([0, np.nan], "position 1")]:
        with pytest.raises(ValueError, match=message):
            to_model(wrong)


def test_filtered_gradients_see_python_floats(tmp_path):
    loglik = jp.pairwise_likelihood(days(1), SITES, 20.0)
    jp.save_fit(daily_fit(), tmp_path / "a.fit")
    copies = pickle.loads(pickle.dumps(ELLIPTICAL)), copy.deepcopy(ELLIPTICAL)
    for model in (ELLIPTICAL, *copies, daily_fit().model, jp.load_fit(tmp_path / "a.fit").model):
        found, expected = (jax.tree.leaves(f(loglik)(model)) for f in (eqx.filter_grad, jax.grad))
        assert len(found) == 3
        np.testing.assert_array_equal(found, expected)


def test_parameters_still_act_as_python_floats():
    assert type(ELLIPTICAL.alpha) is float
    assert json.dumps(jax.tree.leaves(ELLIPTICAL)) == "[150.0, 0.9, 2.5]"
    assert repr(LIMIT) == "BrownResnick(variogram=PowerVariogram(range=40.0, smoothness=0.8))"
    single = jp.Sites(np.float32(COORDS))
    draw = jax.jit(lambda model: jp.simulate_pareto(KEY, model, single, 4, "sum"))
    assert draw.eval_shape(ELLIPTICAL).dtype == np.float32
