"""The timings of docs/performance.md, each beside its peer in the same run. For Linux."""

import argparse
import functools
import json
import os
import tempfile
import time
import warnings

import jax
import numpy as np
import pandas as pd
from cases import summer
from measure import (
    HERE,
    MODEL,
    in_new_process,
    mvpot,
    print_header,
    print_row,
    run_r,
    seconds,
    workload,
)
from scipy import stats

import jaxpareto as jp

KEY = jax.random.key(0)


def _unit(options: argparse.Namespace) -> float:
    """The seconds of one mvPot call."""
    return float(np.median(mvpot(options.mvpot_calls)[:, 0]))


def likelihood(options: argparse.Namespace) -> None:
    unit, values = _unit(options), mvpot(options.mvpot_calls)[:, 1]
    print_header("Call", "Seconds", "Times faster", "Mean", "Standard deviation", "With gradient")
    print_row(
        "mvPot",
        unit,
        1,
        f"{values.mean():.2f}",
        values.std(ddof=1) if len(values) > 1 else "-",
        "-",
    )
    one_core = {min(os.sched_getaffinity(0))}
    for name, setting in [
        ("", {}),
        (", one core", {"cores": one_core}),
        (", JAX alone", {"JAXPARETO_VECTOR_BITS": "0"}),
    ]:
        for count, row in in_new_process("calls", **setting)["calls"].items():
            value, both, mean, spread = row
            cost = f"{both:.3f} s, {both / value:.2f} times"
            print_row(
                f"{count} points{name}", value, round(unit / value), f"{mean:.2f}", spread, cost
            )


def _time_to(target: float, estimates: list[tuple[float, np.ndarray]], truth: float) -> float:
    """Seconds to a root mean square error of `target`, by the log-log line through the runs."""
    times, errors = np.log(
        [(spent, np.sqrt(np.mean((values - truth) ** 2))) for spent, values in estimates]
    ).T
    if errors[0] <= np.log(target):
        return float(np.exp(times[0]))
    return float(np.exp(np.polyval(np.polyfit(errors, times, 1), np.log(target))))


def logcdf(_: argparse.Namespace) -> None:
    """On reference cases with whole degrees of freedom, as mvtnorm takes no others."""
    cases = json.loads((HERE.parent / "tests" / "data" / "logcdf.json").read_text())
    print_header("Dimension", "df", "log P", "jaxpareto (ms)", "SciPy (ms)", "mvtnorm (ms)")
    for case in (cases[i] for i in (11, 12, 7)):
        upper, loading, df = (
            np.array(case["upper"]),
            np.array(case["loading"]),
            case["df"] or np.inf,
        )
        scale, runs = np.outer(loading, loading) + np.diag(1 - loading**2), ([], [], [])
        for count in (512, 8192):
            keys = list(jax.random.split(KEY, 12))
            float(jp.mvt_logcdf(upper, scale, df, key=keys[0], num_points=count))
            start = time.perf_counter()
            values = [
                float(jp.mvt_logcdf(upper, scale, df, key=key, num_points=count)) for key in keys
            ]
            runs[0].append(((time.perf_counter() - start) / 12, np.array(values)))
        for count in (4000, 32_000):
            start = time.perf_counter()
            laws = [
                stats.multivariate_t(shape=scale, df=df, seed=seed).cdf(upper, maxpts=count)
                if case["df"]
                else stats.multivariate_normal(
                    cov=scale, seed=seed, maxpts=count, abseps=0, releps=0
                ).cdf(upper)
                for seed in range(8)
            ]
            runs[1].append(((time.perf_counter() - start) / 8, np.log(laws)))
        for count in (25_000, 150_000):
            rows = run_r(f"""
loading <- c({", ".join(map(str, loading))}); scale <- outer(loading, loading); diag(scale) <- 1
rule <- mvtnorm::GenzBretz(maxpts = {count}, abseps = 0)
for (i in 1:8) say(timed(log(mvtnorm::pmvt(upper = c({", ".join(map(str, upper))}), corr = scale,
  df = {int(case["df"] or 0)}, algorithm = rule)[1])))
""")
            runs[2].append((np.median(rows[:, 0]), rows[:, 1]))
        print_row(
            len(upper),
            df,
            case["logcdf"],
            *(1e3 * _time_to(5e-4, run, case["logcdf"]) for run in runs),
        )


def simulation(_: argparse.Namespace) -> None:
    sites = workload()[1]
    grid = jp.Sites([(x, y) for x in np.linspace(0, 70, 20) for y in np.linspace(0, 70, 20)])
    on_grid = "sites <- as.matrix(expand.grid(seq(0, 70, length = 20), seq(0, 70, length = 20)))\n"
    peers = {
        jp.simulate_pareto: 'mev::rparp(n, shape = 1, risk = "max", param = 6.3, '
        'sigma = sigma, model = "xstud")',
        jp.simulate_max_stable: 'SpatialExtremes::rmaxstab(n, sites, "tpowexp", nugget = 0, '
        'range = 520, smooth = 0.63, DoF = 6.3, control = list(method = "exact"))',
    }
    print_header("Simulator", "Sites", "Draws", "jaxpareto (s)", "Peer (s)", "Times faster")
    for simulate, peer in peers.items():
        for places, n, setup, calls in ((sites, 10_000, "", 9), (grid, 100, on_grid, 1)):
            setup += f"n <- {n}; sigma <- exp(-(as.matrix(dist(sites)) / 520)^0.63)\n"
            load = f'loadNamespace("{peer.split("::")[0]}")\n'
            theirs = np.median(
                run_r(f"{load}{setup}for (i in 1:{calls}) say(timed(length({peer})))")[:, 0]
            )
            (ours,) = seconds(lambda f=simulate, s=places, n=n: f(KEY, MODEL, s, n))
            print_row(simulate.__name__, len(places), n, ours, theirs, theirs / ours)
    print("\n1000 conditional fields on a 100 x 100 grid:", in_new_process("conditional"))


def _fit_row(name: str, facts: dict, unit: float) -> None:
    estimates = ", ".join(f"{value:.3g}" for value in facts["estimates"].values())
    cost = facts["seconds"], facts["seconds"] / unit, facts["gigabytes"]
    print_row(
        name, facts["events"], *cost, estimates + ("" if facts["converged"] else " (not converged)")
    )


_FIT_COLUMNS = "Fit", "Events", "Seconds", "mvPot calls", "Peak GB", "Estimates"


def fit(options: argparse.Namespace) -> None:
    unit = _unit(options)
    print_header(*_FIT_COLUMNS)
    values, sites = (f"{options.colorado}/colorado_summer_25{end}.csv" for end in ("", "_sites"))
    with tempfile.TemporaryDirectory() as home:
        other = f"{home}/other.csv"
        pd.read_csv(values).iloc[200:].to_csv(other, index=False)
        for name, *data in [
            ("empty cache", values),
            ("full cache", values),
            ("other days and threshold, full cache", other, "--quantile", "0.94"),
            ("scale mixture, empty cache", values, "--model", "scale-mixture"),
        ]:
            facts = in_new_process("command", "fit", *data, "--sites", sites, XDG_CACHE_HOME=home)
            _fit_row(f"Colorado, {name}", facts, unit)
    facts = in_new_process("batch")
    print(f"\nA batch at 16 sites: {facts}; {facts['each'] / unit:.3f} mvPot calls a fit")


def mixture(options: argparse.Namespace) -> None:
    """The scale mixture beside the extremal-t model, each at its estimate for the Colorado data."""
    x, sites = summer(options.colorado)
    print_header("Model", "Cold fit (s)", "Peak GB", "Call (s)", "Standard deviation")
    rows, calls = [], []
    for name, family in (("extremal-t", jp.ExtremalT), ("scale-mixture", jp.ScaleMixture)):
        facts = in_new_process("colorado", options.colorado, name)
        values = list(facts["estimates"].values())
        model = family(jp.Stable(*values[:2]), *values[2:])
        loglik = jp.censored_likelihood(jp.to_pareto(x), sites, 20.0, pilot=model, key=KEY)
        rows.append((name, facts["seconds"], facts["gigabytes"], loglik.standard_error(model, 100)))
        calls.append(functools.partial(loglik, model))
    for row, spent in zip(rows, seconds(*calls), strict=True):
        print_row(*row[:3], spent, row[3])


def scale(options: argparse.Namespace) -> None:
    unit = _unit(options)
    print_header(*_FIT_COLUMNS)
    sizes = [("censored", 25, 1000), ("censored", 25, 10_000), ("censored", 100, 1000)]
    for name, count, events in [*sizes, ("block", 500, 1000), ("gradient-score", 2000, 1000)]:
        _fit_row(f"{name}, {count} sites", in_new_process("simulated", name, count, events), unit)
    _fit_row("Colorado, 64 stations", in_new_process("colorado_all", options.colorado), unit)


def vecchia(options: argparse.Namespace) -> None:
    unit = _unit(options)
    print_header(*_FIT_COLUMNS)
    for count in (1000, 10_000):
        in_new_process("store_days", count)
        _fit_row(f"Vecchia, {count} sites", in_new_process("vecchia", count), unit)


def limits(options: argparse.Namespace) -> None:
    print("\n100 fields at 12,000 sites:", in_new_process("fields", 12_000))
    print_header(*_FIT_COLUMNS)
    _fit_row(
        "censored, 200 sites", in_new_process("simulated", "censored", 200, 1000), _unit(options)
    )


def seasonal(_: argparse.Namespace) -> None:
    print_header("Irish wind", "In a new process (s)", "Once compiled (s)")
    wind, choices = jp.datasets.irish_wind(), (None, "season")
    warnings.simplefilter("ignore", jp.FitWarning)
    warm = seconds(*(lambda v=v: jp.fit(wind, varying=v).loglik for v in choices), repeats=5)
    for varying, spent in zip(choices, warm, strict=True):
        print_row(varying or "plain", in_new_process("irish", varying or "")["seconds"], spent)


def maxima(options: argparse.Namespace) -> None:
    """On the Swiss maxima with rank margins. R is given the ranks, and we take the raw values."""
    files = [f"{options.colorado}/swiss_summer_maxima{end}.csv" for end in ("", "_sites")]
    data = jp.read_data(*files)
    print_header(
        "Model",
        "fitmaxstab (s)",
        "Once compiled (s)",
        "Times faster",
        "With GEV margins (s)",
        "New process (s)",
        "Log-likelihoods",
    )
    for model, peer, calls in (
        ("brown-resnick", '"brown"', 5),
        ("extremal-t", '"tpowexp", nugget = 0', 1),
    ):
        theirs = run_r(f"""
z <- -1 / log(apply(as.matrix(read.csv("{files[0]}")[, -1]), 2, rank) / 48)
xy <- as.matrix(read.csv("{files[1]}")[, 2:3]); loadNamespace("SpatialExtremes")
for (i in 1:{calls}) say(timed(SpatialExtremes::fitmaxstab(z, xy, {peer})$logLik))
""")
        fits = [
            functools.partial(jp.fit_maxima, data, model=model, margins=m) for m in ("ranks", "gev")
        ]
        ours, with_laws = seconds(*(lambda f=f: f().loglik for f in fits))
        cold, unit = in_new_process("maxima", model, *files)["seconds"], np.median(theirs[:, 0])
        print_row(
            model,
            unit,
            ours,
            unit / ours,
            with_laws,
            cold,
            f"{theirs[0, 1]:.2f}, {fits[0]().loglik:.2f}",
        )


def _posterior(options: argparse.Namespace, *case: str) -> None:
    unit, facts = _unit(options), in_new_process(*case)
    print_header("Posterior", "Seconds", "mvPot calls", "Least ESS", "Largest R-hat", "Divergences")
    row = round(facts["size"]), f"{facts['r_hat']:.4f}", facts["divergences"]
    print_row(case[0], facts["seconds"], facts["seconds"] / unit, *row)


def bayes(options: argparse.Namespace) -> None:
    _posterior(options, "dependence_posterior", options.colorado)


def joint(options: argparse.Namespace) -> None:
    _posterior(options, "joint_posterior")


if __name__ == "__main__":
    sections = {
        f.__name__: f
        for f in (
            likelihood,
            logcdf,
            simulation,
            fit,
            mixture,
            scale,
            vecchia,
            limits,
            seasonal,
            maxima,
            bayes,
            joint,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--mvpot-calls", type=int, default=5)
    parser.add_argument(
        "--colorado", help="a folder with the Colorado and Swiss files; see docs/performance.md"
    )
    arguments = parser.parse_args()
    if arguments.colorado is None and {"fit", "mixture", "scale", "bayes", "maxima"} & set(
        arguments.sections
    ):
        parser.error("fit, mixture, scale, bayes and maxima need --colorado")
    jax.config.update("jax_enable_x64", True)
    print(f"JAX {jax.__version__} on {len(os.sched_getaffinity(0))} cores; R on one")
    for section in arguments.sections:
        sections[section](arguments)
