"""How long three programs take to compile in JAX alone, for docs/performance.md.

python compiling.py                  each program in a new process, with an empty cache
python compiling.py --beside FOLDER  also with the package in another checkout, and the ratios
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable

import jax
import numpy as np
from measure import MODEL, print_header, print_row

import jaxpareto as jp

Program = tuple[Callable, tuple]

SITES = jp.Sites(np.random.default_rng(0).uniform(0, 70, (6, 2)))


def probability() -> Program:
    """The Hessian of mvt_logcdf at 6 dimensions, in all its arguments, under vmap"""

    def log_probability(arguments: tuple) -> jax.Array:
        return jp.mvt_logcdf(*arguments, key=jax.random.key(0))

    upper = np.random.default_rng(0).normal(size=(8, 6))
    arguments = upper, (np.eye(6) + 1) / 2, 5.0
    return jax.vmap(jax.hessian(log_probability), ((0, None, None),)), (arguments,)


def exponent() -> Program:
    """The Hessian of exponent at 6 sites"""
    return jax.hessian(lambda model: jp.exponent(model, SITES, 1.0, key=jax.random.key(0))), (
        MODEL,
    )


def density() -> Program:
    """The value and gradient of distribution.log_prob for 100 traced events at 6 sites"""

    def total(model: jp.Model, y: jax.Array) -> jax.Array:
        return jp.distribution(model, SITES, 20.0, key=jax.random.key(0)).log_prob(y).sum()

    jp.distribution(MODEL, SITES, key=jax.random.key(0))  # importing its library is not compiling
    return jax.value_and_grad(total), (MODEL, 20 / np.random.default_rng(0).uniform(size=(100, 6)))


PROGRAMS = {program.__name__: program for program in (probability, exponent, density)}


def timed(name: str) -> dict[str, float]:
    """The seconds of tracing with lowering, of XLA, and of a run."""
    function, arguments = PROGRAMS[name]()
    start = time.perf_counter()
    lowered = jax.jit(function).lower(*arguments)
    traced = time.perf_counter()
    compiled = lowered.compile()
    ready = time.perf_counter()
    jax.block_until_ready(compiled(*arguments))
    return {"trace": traced - start, "xla": ready - traced, "run": time.perf_counter() - ready}


def in_new_process(name: str, checkout: str | None) -> dict[str, float]:
    environment = {key: value for key, value in os.environ.items() if "_CACHE" not in key}
    environment["JAXPARETO_VECTOR_BITS"] = "0"
    if checkout is not None:
        environment["PYTHONPATH"] = checkout
    command = [sys.executable, __file__, "--only", name]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(output)


def compare(checkout: str | None) -> None:
    others = [] if checkout is None else ["There (s)", "Its run (s)", "Ratio of compiling"]
    print_header("Program", "Compiling (s)", "A run (s)", *others)
    for name, program in PROGRAMS.items():
        here = in_new_process(name, None)
        cells = [here["trace"] + here["xla"], here["run"]]
        if checkout is not None:
            there = in_new_process(name, checkout)
            before = there["trace"] + there["xla"]
            cells += [before, there["run"], cells[0] / before]
        print_row(program.__doc__, *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--beside", metavar="FOLDER", help="another checkout")
    parser.add_argument("--only", choices=PROGRAMS, help="time one program in this process")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if options.only:
        print(json.dumps(timed(options.only)))
    else:
        compare(options.beside)
