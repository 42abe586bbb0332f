"""Jobs that `run.py` times in a process of their own. Each prints one line of JSON."""

import functools
import json
import re
import sys
import time
from pathlib import Path

import jax
import numpy as np
from measure import MODEL, seconds, workload

import jaxpareto as jp

KEY = jax.random.key(0)


def _facts(fit: jp.FitResult) -> dict:
    return {"events": fit.num_events, "converged": fit.converged, "estimates": fit.estimates}


def summer(folder: str) -> jp.StationData:
    return jp.read_data(*(Path(folder) / f"colorado_summer_25{end}.csv" for end in ("", "_sites")))


def colorado(folder: str, model: str = "extremal-t") -> dict:
    return _facts(jp.fit(summer(folder), model=model))


def irish(varying: str) -> dict:
    return _facts(jp.fit(jp.datasets.irish_wind(), varying=varying or None))


def maxima(model: str, *files: str) -> dict:
    return _facts(jp.fit_maxima(*files, model=model, margins="ranks"))


def colorado_all(folder: str) -> dict:
    return _facts(jp.fit(jp.datasets.colorado_rainfall(Path(folder) / "COprcp.rda")))


def simulated(likelihood: str, count: str, events: str) -> dict:
    """A fit to about this many events, at sites scattered over the workload's square."""
    sites = jp.Sites(np.random.default_rng(0).uniform(0, 70, (int(count), 2)))
    if likelihood == "gradient-score":
        model = jp.BrownResnick(jp.PowerVariogram(25.0, 0.6))
        y = jp.simulate_pareto(KEY, model, sites, 2 * int(events), "mean")
        return _facts(jp.fit(y, sites, 0.5, likelihood=likelihood, margins="pareto"))
    # A site exceeds in one event in V(1), so V(1) y has standard Pareto tails.
    y = np.asarray(jp.simulate_pareto(KEY, MODEL, sites, 10 * int(events)))
    mass = 1 / np.mean(y > 1)
    return _facts(
        jp.fit(
            mass * y[: round(20 * int(events) / mass)],
            sites,
            likelihood=likelihood,
            margins="pareto",
        )
    )


def calls() -> dict:
    """By points: the seconds of the workload's value, and with its gradient, inside a user's jit;
    and the mean and the standard deviation of the value over 100 keys."""
    (y, sites), rows = workload(), {}
    gradient = jax.jit(lambda loglik, model: jax.value_and_grad(loglik)(model))
    value = jax.jit(lambda loglik, model: loglik(model))
    for count in (256, 128):
        loglik = jp.censored_likelihood(
            y, sites, 20.0, pilot=MODEL, key=KEY, counts="conditional", num_points=count
        )
        values = [value(loglik.reseed(key), MODEL) for key in jax.random.split(KEY, 100)]
        times = seconds(
            *(functools.partial(f, loglik, MODEL) for f in (value, gradient)), repeats=25
        )
        rows[count] = [*times, np.mean(values), np.std(values, ddof=1)]
    return {"calls": rows}


def _scattered(count: str) -> tuple[jp.Sites, Path]:
    """One site for each 25 square units, and the file of their days."""
    coords = np.random.default_rng(0).uniform(0, 5 * int(count) ** 0.5, (int(count), 2))
    return jp.Sites(coords), Path(__file__).parent / "results" / f"days-{count}.npy"


def store_days(count: str) -> dict:
    sites, path = _scattered(count)
    path.parent.mkdir(exist_ok=True)
    if not path.exists():
        np.save(path, np.asarray(jp.simulate_t_process(KEY, MODEL, sites, 3000)))
    return {}


def vecchia(count: str) -> dict:
    sites, path = _scattered(count)
    return _facts(jp.fit(np.load(path), sites, likelihood="vecchia"))


def years(title: str, folder: str) -> dict:
    from storms import CALLS

    start = time.perf_counter()
    CALLS[title](jp.load_fit(Path(folder) / "rain.fit"), Path(folder))
    return {"call": time.perf_counter() - start}


def fields(count: str) -> dict:
    y = jp.simulate_pareto(KEY, MODEL, _scattered(count)[0], 100, "sum")
    return {"finite": bool(np.isfinite(y).all())}


def conditional() -> dict:
    y, sites = workload()
    given = {"given_sites": sites, "given_y": y[0], "threshold": 20.0}
    fields = jp.simulate_conditional(KEY, MODEL, sites.grid(100), 1000, **given)
    return {"finite": bool(np.isfinite(fields).all())}


def batch() -> dict:
    """Seconds a fit in a batch of 80 at 16 sites, compilation included, with default settings."""
    from paper_settings import SITES, true_model

    model = true_model(1.0, 1.4, 5)
    y = jp.simulate_pareto(KEY, model, SITES, 80_000) * jp.exponent(model, SITES, 1.0, key=KEY)
    start = time.perf_counter()
    fits = jp.fit_many(np.split(np.asarray(y), 80), SITES, margins="pareto")
    return {
        "each": (time.perf_counter() - start) / 80,
        "converged": sum(fit.converged for fit in fits),
    }


def _diagnostics(posterior: jp.Posterior) -> dict:
    print(posterior, file=sys.stderr)
    size, r_hat = posterior.effective_sample_size.values(), posterior.r_hat.values()
    return {"size": min(size), "r_hat": max(r_hat), "divergences": posterior.divergences}


def dependence_posterior(folder: str) -> dict:
    fit = jp.fit(summer(folder), num_points=64)
    return _diagnostics(jp.sample_posterior(KEY, fit, num_samples=250, num_warmup=25))


def joint_posterior() -> dict:
    x, sites = jp.datasets.irish_wind()
    return _diagnostics(jp.sample_joint_posterior(KEY, x, sites, num_samples=1000))


def peak_gigabytes() -> float:
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return int(peak) * 1024 / 1e9


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    facts = globals()[sys.argv[1]](*sys.argv[2:])
    print(json.dumps(facts | {"gigabytes": peak_gigabytes()}))
