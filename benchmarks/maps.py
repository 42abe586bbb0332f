"""Maps and the levels of cells, for docs/studies.md and docs/performance.md.

python maps.py speed FIT   a map from a saved fit, in a new process; takes --mvpot
python maps.py cells       `cell_return_levels` beside SciPy, and on ten times the cells
python maps.py coverage    intervals at new places, where the true margins are smooth; resumable
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings

import dask.array
import jax
import numpy as np
import pandas as pd
import xarray as xr
from measure import mvpot, print_header, print_row
from replicates import configure, saved
from scipy import special, stats
from totals import DATES
from waiting import TIMER, run

import jaxpareto as jp

CELLS, YEARS, PERIODS = 100_000, 50, np.array([10, 100])
LAW = stats.genextreme(-0.1, 30, 9)


def speed(options: argparse.Namespace) -> None:
    unit = np.median(mvpot(2)[:, 0]) if options.mvpot else np.nan
    gauges = jp.load_fit(options.fit).sites
    lon, lat = np.linspace(gauges.lonlat.min(axis=0), gauges.lonlat.max(axis=0), 317).T
    heights = np.asarray((gauges.covariates or {}).get("elevation", [0.0, 1000.0]))
    hills = heights.mean() + heights.std() * np.sin(9 * lon[None]) * np.cos(7 * lat[:, None])
    print_header("Cells", "Seconds", "Calls", "Peak GB")
    with tempfile.TemporaryDirectory() as folder:
        xr.DataArray(hills, {"lat": lat, "lon": lon}, name="elevation").to_netcdf(f"{folder}/in.nc")
        command = f"map {options.fit} --terrain in.nc --periods 2,10,20,50,100 -o out.nc"
        spent, peak = run(command, folder, folder)
    print_row(hills.size, spent, spent / unit, peak)


def lazy(options: argparse.Namespace) -> None:
    """What `cells` runs in a new process. Only the mean level is kept."""
    uniform = dask.array.random.default_rng(0).random((YEARS, options.cells), chunks=(-1, 16_384))
    maxima = 30 + 90 * ((-np.log(uniform)) ** -0.1 - 1)
    jp.cell_return_levels(maxima, PERIODS)["level"].mean().compute()


def cells(options: argparse.Namespace) -> None:
    maxima = LAW.rvs((YEARS, CELLS), random_state=0)
    start = time.perf_counter()
    found = jp.cell_return_levels(maxima, PERIODS)
    ours = time.perf_counter() - start
    start = time.perf_counter()
    laws = np.array([stats.genextreme.fit(column) for column in maxima.T[:200]])
    theirs = (time.perf_counter() - start) * CELLS / len(laws)
    levels = stats.genextreme.isf(1 / PERIODS[:, None], *laws.T)
    agrees = np.all(np.abs(found["level"].values[:, : len(laws)] / levels - 1) < 1e-3, axis=0)
    truth = LAW.isf(1 / PERIODS[:, None])
    covers = ((found["lower"] < truth) & (truth < found["upper"])).mean("dim_1").values
    print_header("Seconds", "SciPy's", "Times faster", "Agree to 0.1%", "Cover", "Fitted")
    fitted = float(np.mean(found["status"] == 0))
    print_row(ours, theirs, theirs / ours, f"{agrees.mean():.1%}", covers.round(3), f"{fitted:.2%}")
    print_header("Lazy cells", "Seconds", "Peak GB")
    for count in CELLS, 10 * CELLS:
        command = [sys.executable, __file__, "lazy", "--cells", str(count)]
        printed = subprocess.check_output([sys.executable, "-c", TIMER, *command])
        spent, peak = map(float, printed.split())
        print_row(count, spent, peak / 2**20)


def rain(rng: np.random.Generator, points: np.ndarray, days: int) -> np.ndarray:
    """At places of size one."""
    root = np.linalg.cholesky(np.exp(-jp.Sites(points).distances() / 100))
    z = rng.standard_normal((days, len(points))) @ root.T
    return 60 * (np.minimum(2 * special.ndtr(-z), 1) ** -0.1 - 1)


def replicate(seed: int) -> list[list[float]]:
    """For the 2- and the 50-year level: how often the intervals hold at some points and for a
    basin's mean, and their log widths at three distances from the nearest gauge."""
    rng = np.random.default_rng(seed)
    waves, phases = rng.normal(0, 1 / 25, (2, 30)), rng.uniform(0, 2 * np.pi, 30)

    def size(points: np.ndarray) -> np.ndarray:
        return np.exp(0.2 * np.sqrt(2 / 30) * np.cos(points @ waves + phases).sum(axis=1))

    gauges, points = rng.uniform(0, 100, (25, 2)), rng.uniform(0, 100, (6, 2))
    basin = rng.uniform(10, 60, 2) + 10.0 * np.indices((4, 4)).reshape(2, -1).T
    x = (rain(rng, gauges, len(DATES)) * size(gauges)).round(1)
    x[rng.random(x.shape) < 0.03] = np.nan
    options: dict = {"model": "gaussian", "likelihood": "pairwise", "shrink_shapes": True}
    fit = jp.fit(pd.DataFrame(x, DATES), jp.Sites(gauges), **options)
    key, periods = jax.random.key(seed), np.array([2, 50])
    daily = 1 - (1 - 1 / periods) ** (1 / 92)
    each = pd.DataFrame(np.eye(len(points)))
    at_points = jp.return_level(key, fit, periods, of=each, sites=jp.Sites(points))
    truths = np.outer(size(points), 60 * ((2 * daily) ** -0.1 - 1)).ravel()
    holds = ((at_points["lower"] < truths) & (truths < at_points["upper"])).groupby("period").mean()
    in_basin = jp.return_level(key, fit, periods, sites=jp.Sites(basin))
    truth = np.quantile(rain(rng, basin, 92 * 5000) @ size(basin) / len(basin), 1 - daily)
    east = gauges[gauges[:, 0].argmax()] + np.outer([2, 10, 25], [1, 0])
    line = jp.return_level_map(key, fit, periods, jp.Sites(east))
    widths = np.log(line["upper"] / line["lower"]).values.T
    basin_holds = (in_basin["lower"] < truth) & (truth < in_basin["upper"])
    return np.vstack([holds, basin_holds, widths]).tolist()


def coverage(options: argparse.Namespace) -> None:
    configure()
    rows = [
        saved(f"maps-{seed}", lambda s=seed: replicate(s)) for seed in range(options.replicates)
    ]
    print_header("Period", "A point", "A basin", "Width at 2 km", "At 10 km", "At 25 km")
    for period, row in zip((2, 50), np.mean(rows, axis=0).T, strict=True):
        print_row(period, *(f"{value:.1%}" for value in row))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    studies = {one.__name__: one for one in (speed, cells, lazy, coverage)}
    parser.add_argument("what", choices=studies)
    parser.add_argument("fit", nargs="?", help="with its whole path")
    parser.add_argument("--cells", type=int, default=CELLS)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--mvpot", action="store_true")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    studies[arguments.what](arguments)
