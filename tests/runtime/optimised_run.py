"""Run by test_devices: print the largest error of Hessians under XLA's normal settings."""

import itertools

import jax
import numpy as np

import jaxpareto as jp
from jaxpareto.search import objective
from jaxpareto.search.space import Space

jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng(0)
sites, model = jp.Sites(rng.uniform(size=(4, 2))), jp.ExtremalT(jp.Stable(1.5, 0.9), 2.5)
y = np.exp(rng.exponential(size=(300, 1)) + rng.normal(size=(300, 4)) / 2)
loglik = jp.censored_likelihood(y, sites, 10.0, pilot=None, key=jax.random.key(0), num_points=32)
loglik, space = loglik.refresh(model), Space.of(model)
theta, still = space.start(), np.zeros((301, 4))


def gradient(likelihood, theta):
    return objective.evaluate(likelihood, space, theta).gradient


steps, change = 0.01 * np.eye(3), 0.003 * rng.normal(size=still.shape)
exact = np.array([gradient(loglik, theta - s) - gradient(loglik, theta + s) for s in steps]) / 0.02
moved = (gradient(loglik.shifted(change), theta) - gradient(loglik.shifted(-change), theta)) / 2
hessians = [-jax.jit(jax.hessian(lambda theta: loglik(space.model(theta))))(theta)]
errors = []
for small, hessian in itertools.product((True, False), ("differences", "autodiff")):
    programs = objective.Objective(loglik, space, True, in_batch=not small, hessian=hessian)
    programs.start(theta)
    hessian, slopes = programs.information(programs(theta))
    hessians.append(hessian)
    errors.append(
        np.abs(np.tensordot(change, slopes[: len(change)], 2) - moved).max() / np.abs(moved).max()
    )
print(max(errors + [np.abs(hessian - exact).max() / np.abs(exact).max() for hessian in hessians]))
