"""Days with many sites above a level: those that were seen, against those that a fit expects."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np
import pandas as pd

from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count, check_probability, generator_from, require_x64
from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Key, Numbers
from jaxpareto.coordinates.blocks import cluster_sums
from jaxpareto.coordinates.sites import Sites
from jaxpareto.elliptical.processes import Elliptical
from jaxpareto.fitting.dependence import Dependence
from jaxpareto.fitting.margin_error import blocks_of
from jaxpareto.fitting.process import DailyProcess, FittedProcess
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.ranks import pareto_level
from jaxpareto.mixture.model import ScaleMixture
from jaxpareto.models.interface import Model
from jaxpareto.runtime.compiling import unoptimised
from jaxpareto.simulation.common import draw
from jaxpareto.simulation.max_stable import simulate_max_stable
from jaxpareto.simulation.pareto import simulate_signed

QUANTILES = (0.95, 0.99, 0.998)

#: The most values in the data, and in the pool of simulated days that records are drawn from.
MAX_VALUES, MAX_POOL = 10**7, 10**8

#: A pool of fewer values is drawn before its sampler could have been optimised.
SMALL_POOL = 4 * 10**6

#: A count misses badly if it is this many standard deviations and this factor from what is
#: expected, and one of the two is at least this many days.
BAD_MISS = 4.0, 1.25, 8

#: The sites and the simulated records of the check that goes with each probability.
QUICK = 30, 100

#: Some days of a record, and simulated days (size, D) to draw them from.
Pool = tuple[np.ndarray, np.ndarray]


def _days(key: Key, model: Model, sites: Sites, n: int) -> Numbers:
    return draw(type(model).draw_days, generator_from(key), model, (sites.places,), n)


def _pool(key: Key, model: Model, sites: Sites, size: int, rate: float) -> np.ndarray:
    """(size or more, D) days whose order at each site is the model's, in its top `rate`.

    Which days are a Pareto process's events does not depend on their number, so all are made
    events.
    """
    batch = 2**14 if len(sites) <= 256 else 2**11
    first, *keys = jax.random.split(key, -(-size // batch))
    events = functools.partial(simulate_signed, risk="max")
    simulate: Callable = _days if model.describes_all_days else events
    parts = [simulate(first, model, sites, batch)]
    if isinstance(model, Elliptical) and np.mean(np.asarray(parts[0]) > 1) < rate:
        parts, keys, simulate = [], [first, *keys], simulate_max_stable  # no day is quiet
    parts += [np.asarray(simulate(own, model, sites, batch), np.float32) for own in keys]
    return np.vstack(parts, dtype=np.float32)


def _pools(key: Key, process: DailyProcess, some: slice, size: int, rate: float) -> list[Pool]:
    """One for each group of days that has its own dependence, on a scale that they share."""
    dependence, design, pools = process.dependence, process.covariates.design(), []
    groups = dependence.groups(design)
    for number, days in enumerate(groups):
        model, own = (
            dependence.on(dependence.model, design[days]),
            -(-size * len(days) // len(design)),
        )
        sites = process.sites[some]
        with unoptimised(own * len(sites) < SMALL_POOL):
            pool = _pool(
                jax.random.fold_in(key, number) if number else key, model, sites, own, rate
            )
        pools.append((days, pool if len(groups) == 1 else pool / np.quantile(pool, 0.98)))
    return pools


def _at_least(above: np.ndarray) -> np.ndarray:
    """(D,) the days with 1, 2, ... or more sites `above` (D, days)."""
    return np.bincount(above.sum(axis=0), minlength=len(above) + 1)[:0:-1].cumsum()[::-1]


def _simulated(
    key: Key, pools: list[Pool], y: np.ndarray, levels: np.ndarray, count: int
) -> np.ndarray:
    """(count, levels, D) `_at_least` for records with the gaps of `y` (D, days), in which each site
    has as many days above each level as it has in `y`."""
    generator, gaps, rows = generator_from(key), np.isnan(y), []
    cuts = np.maximum(y.shape[1] - 1 - (y[..., None] > levels).sum(axis=1), 0)
    record = np.empty(y.shape, np.float32)
    for _ in range(count):
        for days, pool in pools:
            record[:, days] = pool.take(
                generator.choice(len(pool), len(days), replace=False), axis=0
            ).T
        record[gaps] = -np.inf
        own = np.take_along_axis(np.sort(record, axis=1), cuts, axis=1)
        rows.append([_at_least(record > level[:, None]) for level in own.T])
    return np.array(rows)


def _widening(data: Observations, y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(levels, 1) how much runs of extremes add to the standard deviation of the counts."""
    blocks, ratios = blocks_of(data), [1.0]
    for level in levels:
        hits = (y > level).sum(axis=0)[:, None] > np.arange(len(y))
        hits = hits[:, (hits.sum(axis=0) >= 20) & (hits.mean(axis=0) < 0.9)]
        centred = hits - hits.mean(axis=0)
        each = np.sum(cluster_sums(centred, blocks) ** 2, axis=0) / np.sum(centred**2, axis=0)
        ratios.append(max(np.median(each), 1) if len(each) else ratios[-1])
    return np.sqrt(ratios[1:])[:, None]


def _verdict(
    table: pd.DataFrame, errors: np.ndarray, dependence: Dependence, sites: int
) -> tuple[Problem, ...]:
    """What to say of the worst count, whose `errors` are in standard deviations."""
    low, high = np.sort(table[["seen", "expected"]].to_numpy(), axis=1).T
    bad = (np.abs(errors) > BAD_MISS[0]) & (high > BAD_MISS[1] * low) & (high >= BAD_MISS[2])
    if not bad.any():
        return ()
    worst = table.iloc[np.argmax(bad * np.abs(errors))]
    model = dependence.model
    option = "quantile" if isinstance(model, ScaleMixture) else "model"
    remedy = model._if_counts_miss
    if dependence.calibration is not None and dependence.calibration.changes.any():
        option = "calibrate"
        remedy = (
            "It was calibrated to rare regional means, which may cost it such counts. For an event "
            "of that kind, compare with a fit that has calibrate=False."
        )
    text = (
        f"This fit misses the counts of joint exceedances, so its probabilities are doubtful: "
        f"{worst['at_least']:.0f} or more of {sites} stations passed their "
        f"{100 * worst['quantile']:.6g}% level on {worst['seen']:.0f} days, and it expects "
        f"{worst['expected']:.1f}. {remedy}"
    )
    return (Problem(text, "counts-missed", option=option),)


def _counts(
    key: Key, process: DailyProcess, quantiles: np.ndarray, some: slice, replicates: int
) -> pd.DataFrame:
    data, (pool_key, key) = process.data, jax.random.split(key)
    y, levels = data.y[:, some].T, np.array([pareto_level(q) for q in quantiles])
    size = min(max(replicates // 12, 10) * y.shape[1], MAX_POOL // len(y))
    has_quiet_days = not np.all((y > levels[0]).any(axis=0) | np.isnan(y).all(axis=0))
    rate = has_quiet_days * np.mean(y > levels[0])
    simulated = _simulated(key, _pools(pool_key, process, some, size, rate), y, levels, replicates)
    seen, expected = np.array([_at_least(y > level) for level in levels]), simulated.mean(axis=0)
    wider = _widening(data, y, levels)
    ends = np.quantile(simulated, [0.025, 0.975], axis=0, method="inverted_cdf")
    lower, upper = np.round(ends + (wider - 1) * (ends - expected)).clip(0, y.shape[1]).astype(int)
    columns = {"quantile": quantiles[:, None], "at_least": 1 + np.arange(len(y))}
    columns |= {"seen": seen, "expected": expected, "lower": lower, "upper": upper}
    table = pd.DataFrame({k: np.broadcast_to(v, seen.shape).ravel() for k, v in columns.items()})
    roots = np.sqrt(simulated)
    errors = (np.sqrt(seen) - roots.mean(axis=0)) / (wider * np.hypot(roots.std(axis=0), 0.2))
    table.attrs["problems"] = _verdict(table, errors.ravel(), process.dependence, len(y))
    return table


def _default_quantiles(data: Observations) -> np.ndarray:
    return np.unique(np.maximum(QUANTILES, data.quantile))


def exceedance_counts(
    key: Key,
    fit: FitResult | Posterior,
    quantiles: Sequence[float] = QUANTILES,
    *,
    replicates: int = 400,
) -> pd.DataFrame:
    """For each level and each k, the days with k or more sites above it: seen, and expected.

    Records like the fit's are simulated from its model. They have the same gaps, and each site has
    as many days above each level as in the data, which allows for ties and for margins that were
    estimated from those days. The band is widened where extremes come in runs.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit`, or a posterior that holds its data, which counts by its medians.
    quantiles
        The levels, none below the fit's own. By default any that are below it are replaced by it.
    replicates
        The number of simulated records.

    Returns
    -------
    DataFrame
        "quantile", "at_least", "seen", "expected", and the "lower" and "upper" ends of a 95%
        predictive band. `attrs["problems"]` says if a count is missed badly, and what to try.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> jp.exceedance_counts(key, fit).shape
    (12, 6)
    """
    require_x64("exceedance_counts")
    data = (process := FittedProcess.of(fit).daily()).data
    check_probability("quantiles", quantiles)
    levels = _default_quantiles(data) if quantiles is QUANTILES else np.unique(quantiles)
    if not len(levels) or levels[0] < data.quantile:
        raise ValueError(
            f"quantiles must be {data.quantile:g} or more, as the model does not hold below the "
            f"fit's threshold, not {quantiles}."
        )
    if data.y.size > MAX_VALUES:
        raise ValueError(
            f"The data hold {data.y.size} values, and the limit for these counts is {MAX_VALUES}. "
            "Check a fit to fewer sites."
        )
    return _counts(key, process, levels, slice(None), check_count("replicates", replicates, 40))


def share_inside(table: pd.DataFrame) -> float:
    """Of the counts in their bands, leaving out those where nothing is seen or expected."""
    told = table[(table["seen"] > 0) | (table["upper"] > 0)]
    return float(told["seen"].between(told["lower"], told["upper"]).mean())


def count_problems(fit: FitResult | Posterior) -> tuple[Problem, ...]:
    """Those of `exceedance_counts`, from a quicker run on some sites, which is made once a fit."""
    verdicts = fit._verdicts
    if verdicts.counts is None:
        data = (process := FittedProcess.of(fit).daily()).data
        most = min(QUICK[0], max(MAX_VALUES // len(data.y), 2))
        some = slice(None, None, -(-len(fit.sites) // most))
        table = _counts(jax.random.key(0), process, _default_quantiles(data), some, QUICK[1])
        verdicts.counts = table.attrs["problems"]
    return verdicts.counts
