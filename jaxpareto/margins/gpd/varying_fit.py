"""Fitting tails that vary: a quantile regression, and then maximum likelihood above it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error
from jaxpareto.coordinates.blocks import cluster_sums, time_blocks
from jaxpareto.coordinates.calendars import Dates, calendar_of, label, to_seconds
from jaxpareto.coordinates.covariates import Covariates, check_independent
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing
from jaxpareto.margins.formulas import log_pareto, log_pareto_slopes
from jaxpareto.margins.gpd.excesses import Excesses
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.levels import error_problems
from jaxpareto.margins.lines import Lines
from jaxpareto.margins.regression import Pattern, Regression, quantile_regression
from jaxpareto.margins.rounding import steps_of
from jaxpareto.margins.shrinking import shrunk_regression
from jaxpareto.runtime.threads import one_blas_thread

#: The fewest exceedances at a site, for each coefficient of its own.
EXCEEDANCES_EACH = 5

#: Days are joined in at most this many clusters, which keeps the table of errors small.
MAX_CLUSTERS = 400


class _Truncated(NamedTuple):
    """Excesses that are known to be above `edge` (K, D), as a rounded record makes them."""

    excesses: Excesses
    edge: np.ndarray

    def loglik(self, parameters: np.ndarray) -> np.ndarray:
        scale, shape = np.exp(parameters[0]), parameters[1]
        value = self.excesses.loglik(scale, shape) + log_pareto(self.edge, scale, shape).sum(axis=0)
        return np.where(np.all((shape > -1) | ~self.excesses.real, axis=0), value, -np.inf)

    def scores(self, parameters: np.ndarray) -> np.ndarray:
        scale, shape = np.exp(parameters[0]), parameters[1]
        lift = log_pareto_slopes(log_pareto(self.edge, scale, shape), shape)
        return self.excesses.scores(scale, shape) + lift


def _check(
    x: np.ndarray, threshold: np.ndarray, sites: Sites, covariates: Covariates, own: Pattern
) -> None:
    lowest, count = np.nanmin(x, axis=0), np.sum(x > threshold, axis=0)
    alone = (own.free & ~own.shared)[:, 1:].any(axis=0)
    for site, column in enumerate(x.T):
        if np.sum(dry := (column == lowest[site]) & (column >= threshold[:, site])) > 1:
            dates = covariates.dates
            first = f"row {dry.argmax()}" if dates is None else label(dates[dry.argmax()])
            raise ValueError(
                f"The threshold at {sites.label(site)} falls to its lowest value, "
                f"{lowest[site]:g}, on days such as {first}. Raise the quantile, or leave out the "
                "months of the dry season."
            )
        if count[site] < (least := EXCEEDANCES_EACH * max(np.sum(own.free & ~own.shared), 1)):
            raise option_error(
                f"There are {count[site]} exceedances at {sites.label(site)}, and a tail with "
                f"these covariates needs {least}. Lower the quantile, give common_slopes=True, or "
                "drop it.",
                "common_slopes",
            )
        if alone.any():
            values = covariates.values[column > threshold[:, site]][:, alone]
            names = np.array(covariates.names)[alone].tolist()
            over = f"exceedances at {sites.label(site)}"
            check_independent(names, values, over, ", or give common_slopes=True", "common_slopes")


def _edges(x: np.ndarray, threshold: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(days, D) where the first recorded cell above each day's threshold starts, less that."""
    edges = np.zeros_like(threshold)
    for site in np.flatnonzero(steps):
        values, counts = np.unique(x[x[:, site] > threshold[:, site], site], return_counts=True)
        place = (threshold[:, site] - values[counts.argmax()]) / steps[site]
        edges[:, site] = steps[site] * (np.floor(place) + 0.5 - place)
    return edges


@one_blas_thread
def fit_varying(
    x: np.ndarray,
    sites: Sites,
    quantile: float,
    steps: np.ndarray,
    covariates: Covariates,
    pattern: Pattern,
    clusters: np.ndarray | None = None,
    shrink_shapes: bool = False,
) -> VaryingTails:
    """The tails of `x` (days, D). The errors allow for dependence within `clusters` of days."""
    design, seen = covariates.design(), ~np.isnan(x)
    first, rest = (Pattern(pattern.free[part], pattern.shared[part]) for part in ([0], [1, 2]))
    spread_out = x + steps * np.random.default_rng(0).uniform(-0.5, 0.5, x.shape)  # over its cell
    line = quantile_regression(spread_out, design, quantile, first)
    # The line passes through some of the values, and those are not above it.
    line[:, 0] += 1e-4 * np.nanstd(x, axis=0)
    threshold = design @ line.T
    _check(x, threshold, sites, covariates, rest)

    exceeds, edge = x > threshold, _edges(x, threshold, steps)
    order = np.argsort(~exceeds, axis=0, kind="stable")[: exceeds.sum(axis=0).max()]
    lower = np.maximum(x - threshold - steps / 2, edge)
    parts = [exceeds * np.nan_to_num(a) for a in (lower, x - threshold + steps / 2, edge)]
    *ends, packed_edge, real = (np.take_along_axis(a, order, axis=0) for a in (*parts, exceeds))
    entries = _Truncated(Excesses(ends[0], ends[1], real), packed_edge)
    regression = Regression(entries, design[order] * real[..., None], rest)
    start = np.zeros((len(sites), 2, design.shape[1]))
    start[:, 0, 0] = np.log((ends[0] + ends[1] - packed_edge).sum(axis=0) / 2 / real.sum(axis=0))
    best, converged = regression.maximise(start)

    def lines_of(best: np.ndarray) -> Lines:
        lines = Lines(np.concatenate([line[:, None], best], axis=1), np.ones(len(sites)))
        shares = np.exp(-log_pareto(edge, *lines.at(design)[1:]))
        return lines._replace(rate=exceeds.sum(axis=0) / (np.sum(shares, axis=0, where=seen) + 1))

    day = (lines := lines_of(best)).at(design)
    effects = np.zeros((*x.shape, 3, design.shape[1]))
    density = np.einsum("td,ti,tj->dij", seen * lines.rate / day.scale, design, design)
    surprise = seen * (exceeds - exceeds.sum(axis=0) / seen.sum(axis=0))
    effects[:, :, 0] = first.solve(density, surprise[..., None] * design[:, None])
    effects[order, np.arange(len(sites)), 1:] = regression.effects(best)
    if clusters is None:
        clusters = time_blocks(exceeds, covariates.dates)
    if clusters is None or clusters.max() >= MAX_CLUSTERS:
        runs = np.arange(len(x)) if clusters is None else clusters
        clusters = runs * min(MAX_CLUSTERS, len(x)) // (runs.max() + 1)
    errors, shares = cluster_sums(effects, clusters), None
    if shrink_shapes:
        best, errors[:, :, 1:], shares = shrunk_regression(
            regression, best, errors[:, :, 1:], exceeds.sum(axis=0)
        )
        lines = lines_of(best)
    valid = converged & np.all(lines.at(design).shape > -0.5, axis=0)
    remedy = "a lower quantile, fewer covariates, or common_slopes=True"
    problems = error_problems("varying tails", sites, valid, remedy, "common_slopes")
    return VaryingTails(
        sites,
        covariates,
        lines,
        x,
        steps,
        *pattern,
        errors,
        clusters,
        valid,
        float(regression.loglik(best).sum()),
        tuple(problems),
        quantile,
        own_share=shares,
    )


def fit_like(tails: VaryingTails, x: np.ndarray, sites: Sites, dates: Dates | None) -> VaryingTails:
    """Tails of the same form for the record `x` of other `sites`, on some of the same days."""
    own = tails.covariates.dates
    if dates is not None and own is not None and calendar_of(dates) == calendar_of(own):
        unit = 86400 if Timing.of(own).step >= 1 else 1
        x = pd.DataFrame(x, to_seconds(dates) // unit).reindex(to_seconds(own) // unit).to_numpy()
    if len(x) != len(tails.x) or np.isnan(x).all(axis=0).any():
        raise ValueError("With varying margins, record must be on the fit's days: by date, or all.")
    pattern, steps = Pattern(tails.free, tails.shared), steps_of(x, sites, "auto")
    return fit_varying(
        x,
        sites,
        tails.quantile,
        steps,
        tails.covariates,
        pattern,
        None,
        tails.own_share is not None,
    )
