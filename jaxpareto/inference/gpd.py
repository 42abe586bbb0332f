"""Generalized Pareto tails by maximum likelihood, at all sites at once."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special
from scipy.optimize import elementwise

from jaxpareto.inference.reporting import Tabular, site_index, warn_of
from jaxpareto.margins.ranks import raw_table
from jaxpareto.margins.semiparametric import Margins
from jaxpareto.margins.tails import Tails, tails_above
from jaxpareto.models.sites import Sites
from jaxpareto.numerics.checks import check_probability, require_x64
from jaxpareto.numerics.special import box_cox

MIN_EXCEEDANCES = 5

#: Shapes at which the profile likelihood is first compared. Below -1 it has no maximum.
_SHAPES = np.concatenate([[-0.999], np.linspace(-0.95, 1, 27), [1.3, 1.7, 2.3, 3, 4, 6]])


def _profile(excess: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each site's best scale and log-likelihood at its `shape`. `excess` (K, D) ends in zeros."""
    count, top = (excess > 0).sum(axis=0), excess.max(axis=0)
    floor = np.maximum(-shape, 0) * top  # the end point must lie beyond the largest excess

    def score(log_gap: np.ndarray, site: np.ndarray) -> np.ndarray:
        amounts, scale = excess[:, site], floor[site] + top[site] * np.exp(log_gap)
        total = np.sum(amounts / (scale + shape[site] * amounts), axis=0)
        return (1 + shape[site]) * total - count[site]

    log_gap = elementwise.find_root(score, (-33.0, 3.0), args=(np.arange(len(top)),)).x
    scale = floor + top * np.exp(np.nan_to_num(log_gap, nan=-33.0))
    safe = np.where(shape == 0, 1e-200, shape)
    log_y = np.sum(np.log1p(safe * excess / scale), axis=0) / safe
    return scale, -count * np.log(scale) - (1 + shape) * log_y


def _best_shapes(excess: np.ndarray, common: bool) -> np.ndarray:
    """(D,) from a grid, then refined between its neighbours."""

    def loss(shape: np.ndarray, site: np.ndarray) -> np.ndarray:
        if common:
            return -_profile(excess, np.full(excess.shape[1], shape.item()))[1].sum()[None]
        return -_profile(excess[:, site], shape)[1]

    sites = np.arange(1 if common else excess.shape[1])
    best = np.argmin([loss(np.full(len(sites), shape), sites) for shape in _SHAPES], axis=0)
    middle = np.clip(best, 1, len(_SHAPES) - 2)
    bracket = _SHAPES[middle - 1], _SHAPES[middle], _SHAPES[middle + 1]
    found = elementwise.find_minimum(loss, bracket, args=(sites,), tolerances={"xatol": 1e-7}).x
    return np.broadcast_to(np.where(best == middle, found, _SHAPES[best]), excess.shape[1]).copy()


@jax.jit
def _information(excess: Array, scale: Array, shape: Array) -> Array:
    """(D, 2, 2) minus the Hessian of each site in (scale, shape)."""

    def loss(both: Array, excess: Array) -> Array:
        return -jnp.sum(jnp.where(excess > 0, Tails(0.0, both[0], both[1]).log_density(excess), 0))

    return jax.vmap(jax.hessian(loss), (0, 1))(jnp.column_stack([scale, shape]), excess)


def _covariance(information: np.ndarray, common: bool) -> np.ndarray:
    """(D, 2, 2) each site's block of the inverse information."""
    own, cross = information[:, 0, 0], information[:, 0, 1]
    left = information[:, 1, 1] - cross**2 / own
    left = np.full_like(left, left.sum()) if common else left
    variance = 1 / np.where((left > 0) & (own > 0), left, np.nan)
    lean = np.column_stack([-cross / own, np.ones_like(own)])
    covariance = lean[:, :, None] * lean[:, None, :] * variance[:, None, None]
    covariance[:, 0, 0] += 1 / own
    return covariance


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GPDFit(Tabular):
    """Generalized Pareto laws for the excesses over a threshold. Arrays have one entry a site."""

    threshold: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    #: (D, 2, 2) of (scale, shape); NaN where `valid` is false.
    covariance: np.ndarray
    #: False where the shape is below -1/2, so that the usual standard errors do not hold.
    valid: np.ndarray
    exceedances: np.ndarray
    observations: np.ndarray
    loglik: float
    problems: tuple[str, ...]
    #: The semiparametric transform to and from the Pareto scale.
    margins: Margins

    @property
    def scale_se(self) -> np.ndarray:
        return np.sqrt(self.covariance[:, 0, 0])

    @property
    def shape_se(self) -> np.ndarray:
        return np.sqrt(self.covariance[:, 1, 1])

    def table(self) -> pd.DataFrame:
        names = "threshold", "exceedances", "scale", "scale_se", "shape", "shape_se", "valid"
        return pd.DataFrame(
            {name: getattr(self, name) for name in names}, site_index(self.margins.sites)
        )

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        notes = [f"Warning: {problem}" for problem in self.problems]
        return ["Generalized Pareto tails"], self.table(), notes

    def return_levels(
        self, periods: Any, *, days_per_year: float, level: float = 0.95
    ) -> pd.DataFrame:
        """The levels exceeded once in `periods` years on average, with intervals.

        `days_per_year` is the number of rows that a year gives: 92 for June to August. Intervals
        are by the delta method on the log of the excess over the threshold, and include the
        error in the exceedance rate.
        """
        check_probability("level", level)
        rate, tables = self.exceedances / self.observations, {}
        for period in np.atleast_1d(periods).tolist():
            if not np.all(period * days_per_year * rate > 1):
                raise ValueError(
                    f"A period of {period} years puts the level below the threshold. The shortest "
                    f"is {np.max(1 / (days_per_year * rate)):.3g} years."
                )
            point = np.column_stack([self.scale, self.shape, np.log(period * days_per_year * rate)])
            log_excess, slopes = map(np.asarray, _log_excess(point))
            variance = np.einsum("di,dij,dj->d", slopes[:, :2], self.covariance, slopes[:, :2])
            variance += slopes[:, 2] ** 2 * (1 - rate) / self.exceedances
            half = special.ndtri((1 + level) / 2) * np.sqrt(variance)
            ends = self.threshold[:, None] + np.exp(
                log_excess[:, None] + np.outer(half, [0, -1, 1])
            )
            ends[:, 0] = self.threshold + np.exp(log_excess)
            tables[period] = pd.DataFrame(
                ends, site_index(self.margins.sites), ["level", "lower", "upper"]
            )
        return pd.concat(tables, names=["period"])


_log_excess = jax.jit(jax.vmap(jax.value_and_grad(lambda p: jnp.log(p[0] * box_cox(p[2], p[1])))))


def fit_gpd_quietly(
    x: Any, quantile: float, common_shape: bool = False, threshold: Any = None, sites: Any = None
) -> GPDFit:
    """`fit_gpd`, with any problems left in the result and not warned of."""
    require_x64("fit_gpd")
    check_probability("quantile", quantile)
    x, sites = raw_table(np.asarray(x)[:, None] if np.ndim(x) == 1 else x, sites)
    if threshold is None:
        threshold = np.nanquantile(x, quantile, axis=0)
    threshold = np.array(sites.per_site("threshold", threshold), float)
    count, seen = (x > threshold).sum(axis=0), (~np.isnan(x)).sum(axis=0)
    if (few := count < MIN_EXCEEDANCES).any():
        raise ValueError(
            f"There are {count[few][0]} exceedances at {sites.label(few.argmax())}, and a tail "
            f"needs {MIN_EXCEEDANCES}. Lower the threshold or drop that site."
        )
    excess = -np.sort(-np.where(x > threshold, x - threshold, 0), axis=0)[: count.max()]
    shape = _best_shapes(excess, common_shape)
    scale, loglik = _profile(excess, shape)
    covariance = _covariance(np.asarray(_information(excess, scale, shape)), common_shape)
    valid = (shape > -0.5) & (shape < _SHAPES[-1]) & np.isfinite(covariance).all(axis=(1, 2))
    covariance[~valid] = np.nan
    problems = []
    if not valid.all():
        problems.append(
            "Standard errors are not valid at "
            f"{', '.join(map(sites.label, np.flatnonzero(~valid)))}: "
            "the shape is below -1/2, or the likelihood has no proper maximum. Use "
            "common_shape=True or a lower threshold."
        )
    margins = Margins.of(
        x, sites, threshold, tails_above(threshold, count / (seen + 1), scale, shape)
    )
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
    )


def fit_gpd(
    x: Any,
    quantile: float = 0.95,
    *,
    common_shape: bool = False,
    threshold: Any = None,
    sites: Sites | None = None,
) -> GPDFit:
    """Fit generalized Pareto tails to the values of `x` (days, D) strictly above a threshold.

    Parameters
    ----------
    quantile
        Sets each site's threshold, by linear interpolation in its sample.
    common_shape
        One shape for all sites. Its standard error takes the sites as independent, so it is too
        small where they are not.
    threshold
        Thresholds in the data's units, in place of `quantile`.
    sites
        Where the columns are, so that the margins can be carried to other places.
    """
    result = fit_gpd_quietly(x, quantile, common_shape, threshold, sites)
    warn_of(result.problems)
    return result


def gpd_stability(
    x: Any, quantiles: Sequence[float] = (0.9, 0.93, 0.95, 0.97, 0.98)
) -> pd.DataFrame:
    """Each site's shape and modified scale (scale - shape * threshold) over thresholds.

    Both are constant above a threshold at which the generalized Pareto law holds.
    """
    tables = {}
    for quantile in quantiles:
        fit = fit_gpd_quietly(x, quantile)
        lean = np.column_stack([np.ones_like(fit.scale), -fit.threshold])
        tables[quantile] = fit.table().assign(
            modified_scale=fit.scale - fit.shape * fit.threshold,
            modified_scale_se=np.sqrt(np.einsum("di,dij,dj->d", lean, fit.covariance, lean)),
        )
    return pd.concat(tables, names=["quantile"])
