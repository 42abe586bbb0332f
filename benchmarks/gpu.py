"""The GPU path, for docs/scaling.md.

python gpu.py run       on a GPU: compare its values with the CPU's, and print the speeds
python gpu.py compile   with no GPU: compile for an A100, and count launches and scratch memory
"""

import argparse
import os
import re
import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import topologies
from measure import HERE, MODEL, print_header, print_row, seconds, workload

import jaxpareto as jp

MIXTURE = jp.ScaleMixture(jp.Stable(520.0, 0.63), 5.0, 0.3)

#: How far a GPU's likelihoods and their derivatives may be from the CPU's, as a share of them.
TOLERANCE = 1e-3

#: Instructions that launch nothing.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "async-done"}


def programs() -> dict[str, tuple[Callable, tuple]]:
    """Functions of the paper-size workload, with their arguments."""
    (y, sites), key = workload(), jax.random.key(0)
    full = jp.censored_likelihood(y, sites, 20.0, pilot=MODEL, key=key, counts="conditional")
    pairs = jp.pairwise_likelihood(y, sites, 20.0, counts="conditional")
    mixed = jp.censored_likelihood(y, sites, 20.0, pilot=MIXTURE, key=key)

    def value(loglik: jp.Likelihood, model: jp.Model) -> Any:
        return loglik(model)

    def simulator(function: Callable, model: jp.Model) -> tuple[Callable, tuple]:
        return lambda key, model: function(key, model, sites, 10_000), (key, model)

    wind = jp.datasets.irish_wind()
    lasting = jp.process(jp.fit(wind, model="gaussian", likelihood="pairwise", persistence=True))
    both = jax.value_and_grad(value, 1)
    return {
        "Censored likelihood": (value, (full, MODEL)),
        "With its gradient": (both, (full, MODEL)),
        "Its Hessian": (jax.hessian(value, 1), (full, MODEL)),
        "Pairwise likelihood, with gradient": (both, (pairs, MODEL)),
        "Mixture's likelihood, with gradient": (both, (mixed, MIXTURE)),
        "10,000 Pareto events": simulator(jp.simulate_pareto, MODEL),
        "10,000 max-stable fields": simulator(jp.simulate_max_stable, MODEL),
        "10,000 days of the mixture": simulator(jp.simulate_days, MIXTURE),
        "1000 simulated years": (lambda key, own: own.years(key, 1000), (key, lasting)),
    }


def launches(text: str) -> tuple[int, bool]:
    """The kernels and library calls of one run of compiled HLO, and whether there may be more.

    A loop counts once for each turn, or once if it has no fixed length; a branch by its longest.
    """
    found = re.findall(r"^(ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.DOTALL | re.MULTILINE)
    bodies, open_loops = {name: body.splitlines() for _, name, body in found}, []

    def of_line(line: str) -> int:
        kind = re.findall(r" = (?:\(.*?\)|\S+) ([\w-]+)\(", line)[0]
        called = re.findall(r"(?:body|condition|calls|to_apply|computations?)=(\{.*?\}|\S+)", line)
        names = re.findall(r"%([\w.-]+)", " ".join(called))
        if kind == "while":
            if turns := re.findall(r'known_trip_count":\{"n":"(\d+)', line):
                return int(turns[0]) * of_body(re.findall(r"body=%([\w.-]+)", line)[0])
            open_loops.append(line)
            return sum(map(of_body, names))
        if kind in ("conditional", "call", "async-start"):
            return max(map(of_body, names))
        return kind not in _FREE

    def of_body(name: str) -> int:
        return sum(map(of_line, bodies[name]))

    return of_body(next(name for entry, name, _ in found if entry)), bool(open_loops)


def compile_for_a100() -> None:
    from one_program import SETS, replicate  # it starts JAX, whose platform must be set first

    description = (HERE / "data" / "a100.txtpb").read_text()
    machine = topologies.get_topology_desc(
        platform="cuda", target_config=description, topology="1x1x1"
    )
    there = jax.sharding.SingleDeviceSharding(machine.devices[0])
    print_header("Program", "Launches", "Scratch MB")
    keys = jax.random.split(jax.random.key(0), SETS)
    study = {f"{SETS} data sets, simulated and fitted": (jax.vmap(replicate), (keys,))}
    for name, (function, arguments) in (programs() | study).items():
        shapes = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(
                np.shape(leaf), jax.typeof(leaf).dtype, sharding=there
            ),
            arguments,
        )
        compiled = jax.jit(function).lower(*shapes).compile()
        count, is_open = launches(compiled.as_text())
        scratch = round(compiled.memory_analysis().temp_size_in_bytes / 1e6)
        print_row(name, f"{count} or more" if is_open else count, scratch)


def gap(ours: Any, theirs: Any) -> tuple[float, float]:
    """How far two results are apart, and how far they may be.

    Samples differ between platforms. Their gap is that of each site's mean of y / (1 + y), in
    standard errors.
    """
    first = jax.tree.leaves(ours)[0]
    if np.ndim(first) == 3:  # years, of which the first days are independent
        first, theirs = first[:, 0], theirs[:, 0]
    if np.ndim(first) == 2:
        a, b = (np.asarray(y) / (1 + np.asarray(y)) for y in (first, theirs))
        return np.max(np.abs(a.mean(0) - b.mean(0)) / np.sqrt((a.var(0) + b.var(0)) / len(a))), 5
    a, b = (np.hstack(list(map(np.ravel, jax.tree.leaves(result)))) for result in (ours, theirs))
    return np.max(np.abs(a - b) / (np.abs(b) + 1e-3)), TOLERANCE


def run(platform: str) -> None:
    try:
        devices = jax.devices(platform)[0], jax.devices("cpu")[0]
    except RuntimeError:
        sys.exit(f'JAX has no {platform} here. For a GPU, pip install ".[cuda]" in the checkout.')
    print_header("Program", f"{devices[0].device_kind} (ms)", "CPU (ms)", "Ratio", "Gap", "Agrees")
    with jax.default_device(devices[1]):
        cases, verdicts = programs(), []
    for name, (function, arguments) in cases.items():
        compiled = jax.jit(function)
        placed = [jax.device_put(arguments, device) for device in devices]
        calls = [lambda own=own, compiled=compiled: compiled(*own) for own in placed]
        (found, allowed), times = gap(*(call() for call in calls)), seconds(*calls)
        verdicts.append(found <= allowed)
        print_row(name, *(1e3 * times), times[1] / times[0], found, "yes" if verdicts[-1] else "NO")
    if not all(verdicts):
        sys.exit("Some values differ from the CPU's. Do not use this device for them.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=("run", "compile"))
    parser.add_argument("--platform", default="gpu", help="for run: what to compare with the CPU")
    parser.add_argument("--cuda", default="/usr/local/cuda", help="for compile: has bin/ptxas")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if options.what == "run":
        run(options.platform)
    else:
        jax.config.update("jax_platforms", "cpu")
        os.environ["XLA_FLAGS"] = (
            f"--xla_gpu_cuda_data_dir={options.cuda} --xla_gpu_autotune_level=0"
        )
        compile_for_a100()
