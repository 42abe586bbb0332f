"""How long a user waits, for docs/performance.md. With --mvpot, beside one call of mvPot.

python waiting.py commands FOLDER   whole commands on the Colorado files, each in a new process
python waiting.py readme FOLDER     building the package, and the README's commands
python waiting.py networks          the exponent function at 200 sites, and an answer at 1000
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from measure import HERE, MODEL, mvpot, print_header, print_row, seconds
from totals import DATES, rain

import jaxpareto as jp

KEY = jax.random.key(0)

#: A small process starts the command, which would otherwise inherit this one's peak of memory.
TIMER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], capture_output=True, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(command: str, folder: str, cache: str, module: str = "jaxpareto") -> tuple[float, float]:
    """The seconds from start to exit, and the peak of memory in GB."""
    environment = {name: value for name, value in os.environ.items() if "_CACHE" not in name}
    words = [sys.executable, "-c", TIMER, sys.executable, "-m", module, *command.split()]
    printed = subprocess.check_output(
        words, cwd=folder, env=environment | {"XDG_CACHE_HOME": cache}
    )
    spent, peak = map(float, printed.split())
    return spent, peak / 2**20


def commands(options: argparse.Namespace, unit: float) -> None:
    start = Path(options.folder).resolve() / "colorado_summer_25"
    files, mixture = f"{start}.csv --sites {start}_sites.csv", "--model scale-mixture"
    print_header("Command", "Seconds", "Calls", "Peak GB", "Again: seconds", "Calls")
    with tempfile.TemporaryDirectory() as folder:
        for command in [
            "--help",
            "fit FILES --save a.fit",
            "probability a.fit --levels 40 --at-least 3",
            "simulate a.fit -n 10000 -o a.csv",
            "return-level a.fit",
            f"fit FILES {mixture}",
            f"fit FILES {mixture} --likelihood pairwise",
            "fit FILES --compare --report a.html",
        ][: options.rows]:
            with tempfile.TemporaryDirectory() as cache:
                whole = command.replace("FILES", files)
                (cold, peak), (warm, _) = (run(whole, folder, cache) for _ in range(2))
            print_row(f"`{command}`", cold, cold / unit, peak, warm, warm / unit)


def readme(options: argparse.Namespace, unit: float) -> None:
    start = Path(options.folder).resolve() / "trentino_rain"
    print_header("Command", "Seconds", "Calls", "Peak GB")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(HERE.parent / "jaxpareto", f"{folder}/checkout/jaxpareto")
        for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
            shutil.copy(HERE.parent / name, f"{folder}/checkout")
        spent, peak = run("wheel --no-deps ./checkout", folder, folder, "pip")
        print_row("`pip wheel --no-deps .`", spent, spent / unit, peak)
        for command in [
            "fit FILES --units mm --model auto --save rain.fit",
            "return-level rain.fit --days 3 --plot levels.png",
            "demo",
        ]:
            whole = command.replace("FILES", f"{start}.csv.gz --sites {start}_sites.csv")
            with tempfile.TemporaryDirectory() as cache:
                spent, peak = run(whole, folder, cache)
            print_row(f"`{command}`", spent, spent / unit, peak)


def networks(options: argparse.Namespace, unit: float) -> None:
    generator = np.random.default_rng(0)
    sites, keys = jp.Sites(generator.uniform(0, 70, (200, 2))), jax.random.split(KEY, 5)
    (spent,) = seconds(lambda: jp.exponent(MODEL, sites, 1.0, key=KEY), repeats=2)
    values = [float(jp.exponent(MODEL, sites, 1.0, key=key)) for key in keys]
    print_header("Call", "Seconds", "Calls", "Besides")
    error = f"{np.mean(values):.5f}, with a standard deviation of {np.std(values, ddof=1):.1e}"
    print_row("`exponent` at 200 sites, once compiled", spent, spent / unit, error)
    sites = jp.Sites(generator.uniform(0, 300, (1000, 2)))
    x = pd.DataFrame(np.round(rain(KEY, "scale-mixture", sites, len(DATES)), 1), DATES)
    with tempfile.TemporaryDirectory() as folder:
        jp.save_fit(jp.fit(x, sites, likelihood="vecchia", neighbours=2), f"{folder}/a.fit")
        spent, peak = run("return-level a.fit", folder, folder)
    print_row("`return-level` of the mean of 1000 sites", spent, spent / unit, f"{peak:.2g} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    studies = {one.__name__: one for one in (commands, readme, networks)}
    parser.add_argument("what", choices=studies)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--rows", type=int, help="only so many of the commands")
    parser.add_argument("--mvpot", action="store_true")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    studies[arguments.what](arguments, np.median(mvpot(2)[:, 0]) if arguments.mvpot else np.nan)
