"""Checks of fitted margins and of predictions."""

import numpy as np
import pandas as pd
from scipy import special

from jaxpareto.common.checks import check_probability
from jaxpareto.common.types import Table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.gev.result import GEVFit
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.linear import LinearMargins
from jaxpareto.margins.lines import DayTails
from jaxpareto.margins.mirroring import mirrored_table, signed, upright


def _maxima_qq(margins: GEVFit, x: Table, level: float) -> pd.DataFrame:
    design = margins.covariates.design() if margins.covariates.names else np.ones(1)
    log_z, tables = margins.log_frechet(margins.sites.columns("x", x), design), {}
    for site, name in enumerate(margins.sites.index):
        own = -np.sort(-log_z[~np.isnan(log_z[:, site]), site])
        rank, law = np.arange(1, len(own) + 1), DayTails(*np.array(margins.lines.typical)[:, site])
        shares = [special.betaincinv(rank[::-1], rank, (1 + s * level) / 2) for s in (-1, 1)]
        fitted = law.level(-np.log(-np.log([rank[::-1] / (len(own) + 1), *shares])))
        fitted[1:] += np.array([[-0.5], [0.5]]) * margins.resolution[site]
        columns = ["observed", "fitted", "lower", "upper"]
        tables[name] = pd.DataFrame(np.vstack([law.level(own), fitted]).T, columns=columns)
    return pd.concat(tables, names=["site", "rank"])


def marginal_qq(
    margins: Margins | VaryingTails | GEVFit, x: Table, level: float = 0.95
) -> pd.DataFrame:
    """Each value of `x` (days, D) above its threshold, beside the fitted quantile.

    "lower" and "upper" are the pointwise band of that order statistic under the fitted tail,
    widened by half a step where the values are rounded.

    Parameters
    ----------
    margins
        Fitted margins. If they vary, `x` must have their rows, and is carried to their typical day.
    x : (days, D)
        Values in the data's units; NaN is missing.
    level
        The coverage of the intervals.

    Returns
    -------
    DataFrame
        A row for each site and rank.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> table = jp.marginal_qq(jp.fit_gpd(wind.values).margins, wind.values)
    >>> list(table)
    ['observed', 'fitted', 'lower', 'upper']
    """
    check_probability("level", level)
    margins, sign = upright(margins)
    if sign < 0:
        table = marginal_qq(margins, signed(x, sign), level)
        return mirrored_table(table, sign, table.columns)
    if isinstance(margins, LinearMargins):
        if margins.covariates.names and len(x) != len(margins.x):
            raise ValueError(f"x must have the {len(margins.x)} rows that the margins vary over.")
        if isinstance(margins, GEVFit):
            return _maxima_qq(margins, x, level)
        x = margins.to_stationary(
            np.asarray(margins.sites.columns("x", x)), margins.covariates.design()
        )
        margins = margins.margins
    values, u = margins.sites.columns("x", x), margins.pareto_threshold
    count = (values > margins.threshold).sum(axis=0)
    rank = np.arange(1, int(count.max()) + 1)[:, None]  # from the top
    rest = np.maximum(count + 1 - rank, 1)
    shares = {"fitted": rank / (rank + rest)}
    for name, side in (("lower", 1), ("upper", -1)):
        shares[name] = special.betaincinv(rank, rest, (1 + side * level) / 2)
    columns = {"observed": -np.sort(-np.nan_to_num(values, nan=-np.inf), axis=0)[: len(rank)]}
    columns |= {
        name: np.asarray(margins.tails.level(np.log(u / share))) for name, share in shares.items()
    }
    columns["lower"], columns["upper"] = (
        columns[name] + side * margins.steps for name, side in (("lower", -0.5), ("upper", 0.5))
    )
    tables = {
        name: pd.DataFrame({column: table[: count[j], j] for column, table in columns.items()})
        for j, name in enumerate(margins.sites.index)
    }
    return pd.concat(tables, names=["site", "rank"])


def interval_coverage(
    samples: np.ndarray,
    observed: np.ndarray,
    threshold: np.ndarray,
    sites: Sites,
    level: float = 0.95,
) -> pd.DataFrame:
    """The share of `observed` (days, D) inside the central intervals of `samples` (days, n, D).

    There is a row for each site and a last one, "all sites". "coverage_above" counts only values
    above `threshold`; choosing by outcome makes it less than `level` even for a perfect model.
    """
    check_probability("level", level)
    lower, upper = np.quantile(
        samples, [(1 - level) / 2, (1 + level) / 2], axis=1, method="weibull"
    )
    inside, table = (observed >= lower) & (observed <= upper), {}
    for suffix, chosen in (("", ~np.isnan(observed)), ("_above", observed > threshold)):
        hits, count = (
            np.append(part.sum(axis=0), part.sum()) for part in (inside & chosen, chosen)
        )
        table[f"coverage{suffix}"] = hits / np.where(count > 0, count, np.nan)
        table[f"values{suffix}"] = count
    index = pd.Index([*sites.index, "all sites"], name="site")
    frame = pd.DataFrame(table, index)
    frame.attrs["level"] = level
    return frame
