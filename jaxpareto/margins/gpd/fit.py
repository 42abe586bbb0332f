"""Generalized Pareto tails by maximum likelihood, at all sites at once."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_probability, require_x64
from jaxpareto.common.choices import QUANTILE
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import PerSite, Resolution, Table
from jaxpareto.coordinates.blocks import cluster_sums, time_blocks
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.covariates import Covariates, Series
from jaxpareto.coordinates.site_covariates import with_given
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing
from jaxpareto.margins.gpd.excesses import Excesses
from jaxpareto.margins.gpd.influence import tail_effects
from jaxpareto.margins.gpd.result import GPDFit
from jaxpareto.margins.gpd.search import SHAPES, maximum, site_covariances
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.gpd.tails import tails_above
from jaxpareto.margins.gpd.thresholds import (
    CANDIDATES,
    chosen_quantile,
    is_auto_quantile,
    quantile_choice,
)
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.gpd.varying_fit import fit_varying
from jaxpareto.margins.levels import error_problems, shape_problems
from jaxpareto.margins.lines import DayTails
from jaxpareto.margins.mirroring import sign_of, signed, with_sign
from jaxpareto.margins.ranks import as_table, dates_of, pareto_level, raw_table, to_pareto
from jaxpareto.margins.regression import pattern_of, refuse_slopes
from jaxpareto.margins.rounding import cell_edges, steps_of
from jaxpareto.margins.shrinking import check_shrinking, shrunk

MIN_EXCEEDANCES = 5

#: The excess of a record ten times as long should not be this many times the largest one seen.
MAX_REACH = 50


def quantile_threshold(x: np.ndarray, quantile: float, steps: np.ndarray) -> np.ndarray:
    """The sample quantile; for rounded values, the edge that splits them as their ranks do."""
    threshold = np.nanquantile(x, quantile, axis=0)
    if (rounded := steps > 0).any():
        some = x[:, rounded]
        below = to_pareto(some) <= pareto_level(quantile)
        threshold[rounded] = np.where(below, some, np.nanmin(some, axis=0)).max(axis=0)
    return threshold


def _check_excesses(excesses: Excesses, sites: Sites) -> None:
    count = excesses.real.sum(axis=0)
    if (few := count < MIN_EXCEEDANCES).any():
        raise ValueError(
            f"There are {count[few][0]} exceedances at {sites.label(few.argmax())}, and a tail "
            f"needs {MIN_EXCEEDANCES}. Lower the threshold or drop that site."
        )
    if (flat := excesses.lower.max(axis=0) < excesses.upper.max(axis=0) / 10).any():
        raise ValueError(
            f"All {count[flat][0]} exceedances at {sites.label(flat.argmax())} lie in one step of "
            "its record, which says nothing of their law. Lower the threshold or drop that site."
        )


def fit_gpd_quietly(
    x: Table,
    quantile: float,
    common_shape: bool = False,
    threshold: PerSite | None = None,
    sites: Sites | None = None,
    resolution: Resolution = "auto",
    shrink_shapes: bool = False,
) -> GPDFit:
    """`fit_gpd`, with any problems left in the result and not warned of."""
    require_x64("fit_gpd")
    check_probability("quantile", quantile)
    dates = dates_of(x)
    x, sites = raw_table(as_table(x), sites)
    steps = steps_of(x, sites, resolution)
    if threshold is None:
        threshold = quantile_threshold(x, quantile, steps)
    threshold = cell_edges(x, steps, np.array(sites.per_site("threshold", threshold), float))
    tails = fit_above(x, sites, threshold, steps, common_shape, dates)
    return _shrunk(tails) if shrink_shapes else tails


def kriged_with(tails: GPDFit, names: tuple[str, ...]) -> GPDFit:
    """The same tails, which other places get by way of the sites' covariates of these `names`."""
    margins = dataclasses.replace(tails.margins, site_covariates=names)
    return dataclasses.replace(tails, margins=margins)


def _shrunk(own: GPDFit) -> GPDFit:
    """The same tails with shrunk shapes, and each scale fitted again."""
    x, sites, blocks = own.x, own.margins.sites, time_blocks(own.x > own.threshold, own.dates)
    errors = cluster_sums(tail_effects(own.margins, x)[..., 2], blocks)
    shape, shares = shrunk(own.shape, errors, own.exceedances)
    tails = fit_above(x, sites, own.threshold, own.resolution, dates=own.dates, shape=shape)
    margins = dataclasses.replace(tails.margins, own_share=shares)
    effects = tail_effects(margins, x)[..., 1:] * np.column_stack(
        [tails.scale, np.ones_like(shape)]
    )
    covariance = np.einsum("tdi,tdj->dij", effects, effects)
    covariance[~tails.valid] = np.nan
    return dataclasses.replace(tails, margins=margins, covariance=covariance)


def fit_above(
    x: np.ndarray,
    sites: Sites,
    threshold: np.ndarray,
    steps: np.ndarray,
    common_shape: bool = False,
    dates: Dates | None = None,
    shape: np.ndarray | None = None,
) -> GPDFit:
    """The tails of a checked table (days, D), above thresholds that lie between its steps.

    Any given `shape` is one that the sites have lent each other.
    """
    excesses = Excesses.of(x, threshold, steps)
    _check_excesses(excesses, sites)
    count, seen, excesses = excesses.real.sum(axis=0), (~np.isnan(x)).sum(axis=0), excesses.packed()
    common_shape = common_shape or shape is not None
    scale, shape = maximum(excesses, common_shape, shape)
    loglik = excesses.loglik(scale, shape)
    slopes = np.column_stack([scale, np.ones_like(scale)])
    covariance = site_covariances(excesses.information(scale, shape), common_shape)
    covariance *= slopes[:, :, None] * slopes[:, None, :]
    valid = (shape > -0.5) & (shape < SHAPES[-1]) & np.isfinite(covariance).all(axis=(1, 2))
    valid &= common_shape | (excesses.lower.max(axis=0) > 1.5 * steps)
    covariance[~valid] = np.nan
    problems = error_problems(
        "generalized Pareto tails", sites, valid, "a lower quantile", "quantile"
    )
    far = DayTails(0 * scale, scale, shape).level(np.log(10 * count))
    remedy = "Look for wrong values there, or fit again with a lower quantile."
    problems += shape_problems(
        "generalized Pareto tail",
        sites,
        shape,
        far > MAX_REACH * excesses.upper.max(axis=0),
        remedy,
        "quantile",
    )
    tails = tails_above(threshold, count / (seen + 1), scale, shape)
    margins = Margins.of(x, sites, threshold, tails, steps if steps.any() else None)
    return GPDFit(
        threshold,
        scale,
        shape,
        covariance,
        valid,
        count,
        seen,
        loglik.sum(),
        tuple(problems),
        margins,
        Timing.of(dates),
        x,
        dates,
    )


def choose_quantile(
    x: np.ndarray,
    sites: Sites,
    dates: Dates | None,
    steps: np.ndarray,
    lowest: float,
    columns: int = 1,
) -> pd.DataFrame:
    """The `quantile_choice` of a checked table (days, D)."""

    def tails_at(used: np.ndarray, quantile: float) -> Margins:
        return fit_gpd_quietly(x[:, used], quantile, False, None, sites[used], steps[used]).margins

    return quantile_choice(x, dates, tails_at, lowest, columns)


def choose_varying_quantile(tails: VaryingTails) -> pd.DataFrame:
    """The same from the quantile of some `tails` up, once their covariates are taken out."""
    covariates = tails.covariates
    exact = np.zeros(len(tails.sites))
    columns = 1 + len(covariates.names)
    return choose_quantile(
        tails.stationary, tails.sites, covariates.dates, exact, tails.quantile, columns
    )


def fit_gpd(
    x: Table,
    quantile: float | str = QUANTILE,
    *,
    common_shape: bool = False,
    shrink_shapes: bool = False,
    threshold: PerSite | None = None,
    sites: Sites | None = None,
    covariates: Table | str | None = None,
    resolution: Resolution = "auto",
    varying: Series | None = None,
    common_slopes: bool | str | Sequence[str] = False,
    varying_shape: bool = False,
    tail: str = "upper",
) -> Any:
    """Fit generalized Pareto tails to the values of `x` (days, D) strictly above a threshold.

    Parameters
    ----------
    x : (days, D)
        Values in the data's units; NaN is missing.
    quantile
        Sets each site's threshold, by linear interpolation in its sample. "auto" takes the lowest
        of a few from 0.9 up above which the sites' mean shape stays the same. The result keeps
        them as `quantile_choice`, which `plots.quantile_choice` draws.
    common_shape
        One shape for all sites. Its standard error takes the sites as independent, so it is too
        small where they are not.
    shrink_shapes
        Move each site's shape towards the mean of all, by as much as the data support. The share
        of its own deviation that each keeps is the result's `own_share`.
    threshold
        Thresholds in the data's units, in place of `quantile`.
    sites
        Where the columns are, so that the margins can be carried to other places.
    covariates
        What they are then kriged with: the names of covariates of the `sites`, or a (D, q) table.
    resolution
        The step in which the values are recorded: one number or one a site, with 0 for exact
        values. By default it is detected at each site. A rounded value counts as lying within half
        a step of what was recorded, and the threshold goes halfway between two steps: for
        `quantile`, the two between which the ranks pass it.
    varying
        Covariates for the threshold, which is then a quantile regression, and for the log scale:
        "season", "trend", a frame or series indexed by day, month or year, or a list of those.
        "season2" and "season3" add waves of two, and of three, cycles a year.
    common_slopes
        True if all sites share their slopes in the covariates, or the names of some for which they
        do. One station says little about a trend.
    varying_shape
        Whether the shape is linear in the covariates too.
    tail
        "lower" for cold, low flow or still wind: the extremes are then the values below each
        site's 1 - `quantile`. All results keep the signs of `x`.

    Returns
    -------
    GPDFit
        With `threshold`, `scale`, `shape`, `scale_se`, `shape_se`, `valid` and `resolution`, each
        (D,); `margins`; and `return_levels()`. With `varying` it is a `VaryingTails`, which has
        `when(values)`, `coefficients()` and `return_levels(when=)`.

    Examples
    --------
    >>> x = np.round(np.random.default_rng(0).exponential(3, (20_000, 1)))
    >>> tails = jp.fit_gpd(x)
    >>> tails.resolution.tolist(), tails.threshold.tolist()
    ([1.0], [9.5])
    """
    result: GPDFit | VaryingTails
    sign = sign_of(tail)
    x, threshold = signed(x, sign), signed(threshold, sign)
    if shrink_shapes:
        check_shrinking(common_shape)
    is_auto = is_auto_quantile(quantile)
    if threshold is not None and (varying is not None or is_auto):
        cause = 'quantile="auto"' if is_auto else "varying"
        raise ValueError(f"With {cause}, the threshold follows from quantile. Leave threshold out.")
    require_x64("fit_gpd")
    values, located = raw_table(as_table(x), sites)
    located, names = with_given(located, covariates)
    steps = steps_of(values, located, resolution)
    if varying is None:
        refuse_slopes(common_slopes=common_slopes, varying_shape=varying_shape)
    else:
        of_days = Covariates.of(varying, dates_of(x), ~np.isnan(values).all(axis=1))
        pattern = pattern_of(of_days, common_slopes, varying_shape, common_shape)

    def varying_at(quantile: float) -> VaryingTails:
        return fit_varying(values, located, quantile, steps, of_days, pattern, None, shrink_shapes)

    choice = None
    if is_auto and varying is None:
        choice = choose_quantile(values, located, dates_of(x), steps, CANDIDATES[0])
    elif is_auto:
        choice = choose_varying_quantile(varying_at(QUANTILE))
    share = float(quantile) if choice is None else chosen_quantile(choice)
    if varying is None:
        result = fit_gpd_quietly(x, share, common_shape, threshold, located, steps, shrink_shapes)
        result = kriged_with(result, names)
    else:
        result = dataclasses.replace(varying_at(share), site_covariates=names)
    result = dataclasses.replace(result, quantile_choice=choice)
    warn_of(result.problems)
    return with_sign(result, sign)


def gpd_stability(
    x: Table,
    quantiles: Sequence[float] = (0.9, 0.93, 0.95, 0.97, 0.98),
    *,
    resolution: Resolution = "auto",
) -> pd.DataFrame:
    """Each site's shape and modified scale (scale - shape * threshold) over thresholds.

    Both are constant above a threshold at which the generalized Pareto law holds. `resolution` is
    that of `fit_gpd`.

    Parameters
    ----------
    x : (days, D)
        Values in the data's units; NaN is missing.
    quantiles
        The thresholds to try.
    resolution
        As in `fit_gpd`.

    Returns
    -------
    DataFrame
        A row for each quantile and site.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> jp.gpd_stability(wind.values, [0.9, 0.95]).index.names
    FrozenList(['quantile', 'site'])
    """
    tables = {}
    for quantile in quantiles:
        fit = fit_gpd_quietly(x, quantile, resolution=resolution)
        lean = np.column_stack([np.ones_like(fit.scale), -fit.threshold])
        tables[quantile] = fit.table().assign(
            modified_scale=fit.scale - fit.shape * fit.threshold,
            modified_scale_se=np.sqrt(np.einsum("di,dij,dj->d", lean, fit.covariance, lean)),
        )
    return pd.concat(tables, names=["quantile"])
