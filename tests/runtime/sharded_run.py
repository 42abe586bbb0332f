"""Run by test_sharding: print results on one device and on a mesh of two, as JSON."""

import json
import sys

import jax

jax.config.update("jax_enable_x64", True)
if len(sys.argv) > 1:
    jax.distributed.initialize(
        sys.argv[1], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[1]
    )
else:
    jax.config.update("jax_num_cpu_devices", 2)

import numpy as np  # noqa: E402

import jaxpareto as jp  # noqa: E402

rng, key = np.random.default_rng(0), jax.random.key(0)
sites, model = jp.Sites(rng.uniform(size=(4, 2))), jp.BrownResnick(jp.PowerVariogram(0.5, 0.9))
y = np.exp(rng.exponential(size=(300, 1)) + rng.normal(size=(300, 4)) / 2)
mesh = jax.make_mesh((jax.device_count(),), ("days",))
gradient = jax.jit(lambda loglik: jax.value_and_grad(loglik)(model))
logliks = {"censored": jp.censored_likelihood(y, sites, 10.0, pilot=None, key=key, num_points=32)}
if len(sys.argv) == 1:
    logliks["pairwise"] = jp.pairwise_likelihood(y, sites, 10.0)
    logliks["vecchia"] = jp.vecchia_likelihood(y, sites, 10.0, neighbours=2, pilot=None, key=key)
    logliks["maxima"] = jp.maxima_likelihood(y, sites)
    logliks["score"] = jp.gradient_score(y, sites, 10.0)
results = {
    name: [
        [float(leaf) for leaf in jax.tree.leaves(gradient(one.refresh(model)))]
        for one in (loglik, loglik.shard(mesh))
    ]
    for name, loglik in logliks.items()
}
fit = jp.maximize(jp.gradient_score(y, sites, 10.0).shard(mesh), model, fixed="smoothness")
sample = np.asarray(jp.simulate_pareto(key, model, sites, 4001, "sum", mesh=mesh))
facts = {"distinct": len(np.unique(sample[:, 0])), "tail": np.mean(sample.sum(axis=1) > 2)}
print(json.dumps({"devices": mesh.size, "results": results, "converged": fit.converged, **facts}))
