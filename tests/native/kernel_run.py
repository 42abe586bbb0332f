"""Run by test_kernels: print what the compiled kernels take part in, at the chosen vector width."""

import json

import jax
import numpy as np

import jaxpareto as jp
from jaxpareto.runtime.native import vector_bits

jax.config.update("jax_enable_x64", True)
rng, key = np.random.default_rng(0), jax.random.key(0)
sites = jp.Sites(rng.uniform(size=(11, 2)))
y = np.exp(rng.exponential(size=(150, 1)) + rng.normal(size=(150, 11)) / 2)
y[rng.random(y.shape) < 0.05], y[0], y[1, 1:] = np.nan, 30 + np.arange(11), np.nan
models = [
    jp.ExtremalT(jp.Stable(1.5, 0.9), 2.5),
    jp.BrownResnick(jp.PowerVariogram(0.5, 1.2)),
    jp.ScaleMixture(jp.Stable(1.5, 0.9), 1.5, 0.7),
]


@jax.jit
def evaluate(loglik, model):
    def total(model, change):
        values = loglik.shifted(change).contributions(model)
        return values.sum(), values

    gradient = jax.grad(total, (0, 1), has_aux=True)
    return jax.jvp(lambda model: gradient(model, np.zeros((151, 11))), (model,), (model,))


results = {"bits": vector_bits()}
for number, (model, points) in enumerate(zip(models, (256, 8, 64), strict=True)):
    loglik = jp.censored_likelihood(y, sites, 12.0, pilot=None, key=key, num_points=points)
    for factor in (1, 1.4):  # at the pilot, and where its proposals are fading
        pilot = jax.tree.map(lambda value, factor=factor: factor * value, model)
        ((gradient, slopes), values), ((bend, turns), _) = evaluate(loglik.refresh(pilot), model)
        parts = values, np.array(jax.tree.leaves(gradient)), slopes
        parts += np.array(jax.tree.leaves(bend)), turns
        for name, part in zip("vgsbt", parts, strict=True):
            results[f"{name} {number} {factor}"] = part.tolist()
maxima = jp.maxima_likelihood(y, sites)
for number, model in enumerate(models[:2]):
    (gradient, slopes), values = evaluate(maxima, model)[0]
    results[f"maxima {number}"] = [*values.tolist(), *map(float, jax.tree.leaves(gradient))]
for n in (99, 1200):  # in one group of lanes, and in three
    results[f"fields {n}"] = np.log(jp.simulate_max_stable(key, models[0], sites, n)).tolist()
print(json.dumps(results))
