"""Timing, child processes, and calls to peers that are already installed in R."""

import functools
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxpareto as jp

HERE = Path(__file__).parent
MODEL = jp.ExtremalT(jp.Stable(520.0, 0.63), 6.3)

_R_SETUP = f"""
sites <- as.matrix(read.csv("{(HERE / "data" / "workload_sites.csv").as_posix()}")[, 2:3])
timed <- function(call) {{
  start <- Sys.time(); value <- call
  c(as.numeric(Sys.time() - start, units = "secs"), value)
}}
say <- function(row) cat("ROW", format(row, digits = 15), "\\n")
set.seed(1)
"""


def workload() -> tuple[np.ndarray, jp.Sites]:
    """The paper-size workload: 986 events at 25 sites, simulated from `MODEL` above 20."""
    sites = pd.read_csv(HERE / "data" / "workload_sites.csv")[["x", "y"]]
    return pd.read_csv(HERE / "data" / "workload_events.csv").to_numpy(), jp.Sites(sites)


def seconds(*calls: Callable[[], Any], repeats: int = 15) -> np.ndarray:
    """The median time of each call after a first one. They take turns, to share any drift."""
    times = np.zeros((repeats + 1, len(calls)))
    for row in times:
        for i, call in enumerate(calls):
            start = time.perf_counter()
            jax.block_until_ready(call())
            row[i] = time.perf_counter() - start
    return np.median(times[1:], axis=0)


def run_r(code: str) -> np.ndarray:
    """The rows that `code` passes to say(). R runs on one core."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            ["Rscript", "-"], input=_R_SETUP + code, text=True, capture_output=True, env=environment
        )
    except FileNotFoundError:
        sys.exit("This benchmark needs R, with the peer's package installed.")
    if done.returncode:
        sys.exit(f"R failed; is the peer's package installed?\n{done.stderr}")
    return np.array(
        [line.split()[1:] for line in done.stdout.splitlines() if line[:3] == "ROW"], float
    )


@functools.cache
def mvpot(calls: int) -> np.ndarray:
    """Seconds and log-likelihood of mvPot on the workload at its defaults, a row for each call."""
    return run_r(f"""
y <- as.matrix(read.csv("{(HERE / "data" / "workload_events.csv").as_posix()}"))
rule <- mvPot::genVecQMC(499L, 24)
correlation <- function(h) exp(-(sqrt(sum(h^2)) / 520)^0.63)
for (i in 1:{calls}) say(timed(-as.numeric(mvPot::censoredLikelihoodXS(
  split(y, row(y)), as.data.frame(sites), correlation, 6.3, rep(20, 25),
  rule$primeP, rule$genVec))))
""")


def in_new_process(*arguments: Any, cores: set[int] | None = None, **variables: str) -> dict:
    """Run a case of `cases.py`: its facts, with wall time from start to exit and peak memory."""
    environment = {name: value for name, value in os.environ.items() if "_CACHE" not in name}
    pinned = [] if cores is None else ["taskset", "-c", ",".join(map(str, cores))]
    command = [*pinned, sys.executable, HERE / "cases.py", *map(str, arguments)]
    if arguments[0] == "command":
        command = [sys.executable, HERE / "command.py", *arguments[1:]]
    start = time.perf_counter()
    output = subprocess.run(
        command, env=environment | variables, stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    return json.loads(output.splitlines()[-1]) | {"seconds": time.perf_counter() - start}


def print_row(*cells: Any) -> None:
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print("|---" * len(names) + "|")
