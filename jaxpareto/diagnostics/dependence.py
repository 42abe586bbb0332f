"""Extremal dependence as the data show it, with no model."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from jaxpareto.common.checks import check_probability, generator_from, warn
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import Tabular
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.likelihoods.data import check_data, check_events
from jaxpareto.search.starting import pair_counts

#: The data look asymptotically independent if the whole interval of eta is below this.
INDEPENDENT_BELOW = 0.9

_RESAMPLES = 200


def empirical_extremal_coefficients(
    y: Table, sites: Sites, threshold: float = 20.0, level: float = 0.95
) -> pd.DataFrame:
    """Each pair's extremal coefficient from the exceedances of `y` (days, D), on the Pareto scale.

    If p is the share of joint exceedances among the days on which either site exceeds, the
    estimate is 2 / (1 + p). Its interval is Wilson's for p, which takes days as independent.
    Pairs with no exceedance on a shared day are left out.

    Parameters
    ----------
    y : (days, D)
        Data on the standard Pareto scale; NaN is missing.
    sites
        The D places.
    threshold
        On the Pareto scale: one number, or one for each site.
    level
        The coverage of the intervals.

    Returns
    -------
    DataFrame
        A row for each pair.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> len(jp.empirical_extremal_coefficients(y, wind.sites))
    6
    """
    check_probability("level", level)
    y, u = check_data(y, sites, threshold)
    check_events(y > u, y)
    both, own = pair_counts(y, u)
    a, b = np.nonzero(np.triu(own + own.T, 1))
    either = (own + own.T - both)[a, b]
    share, square = both[a, b] / either, special.ndtri((1 + level) / 2) ** 2 / either
    half = np.sqrt(square * share * (1 - share) + square**2 / 4)
    names = sites.index
    return pd.DataFrame(
        {
            "site_a": names[a],
            "site_b": names[b],
            "distance": sites.distances()[a, b] if sites.located else np.nan,
            "estimate": 2 / (1 + share),
            "lower": 2 / (1 + (share + square / 2 + half) / (1 + square)),
            "upper": 2 / (1 + (share + square / 2 - half) / (1 + square)),
            "events": either.astype(int),
        }
    )


def madogram_coefficients(z: np.ndarray, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """The distance and the extremal coefficient of each pair of maxima `z` with 5 years in common.

    With the F-madogram v = E|F_1 - F_2| / 2 of Cooley, Naveau and Poncet (2006), that is
    (1 + 2 v) / (1 - 2 v).
    """
    frame = pd.DataFrame(z)
    shares, (a, b) = (frame.rank() / (frame.count() + 1)).to_numpy(), np.triu_indices(len(sites), 1)
    gaps = np.abs(shares[:, a] - shares[:, b])
    enough = (~np.isnan(gaps)).sum(axis=0) >= 5
    if not enough.any():
        raise ValueError("No pair of sites has 5 years in common.")
    twice = np.nanmean(gaps[:, enough], axis=0)
    return sites.distances()[a, b][enough], (1 + twice) / (1 - twice)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ChiCurve(Tabular):
    """chi(u), the probability that a site exceeds its u-quantile if its nearest neighbour does."""

    #: "chi", "lower" and "upper", by quantile.
    table: pd.DataFrame
    #: The coefficient of tail dependence and its 95% interval: chi falls like (1 - u)**(1/eta - 1).
    eta: float
    eta_interval: tuple[float, float]
    problems: tuple[Problem, ...]
    #: (D, 2) the positions of each site and its neighbour.
    pairs: np.ndarray | None = None

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        low, high = self.eta_interval
        notes = [f"eta = {self.eta:.2f} ({low:.2f} to {high:.2f}); a Pareto process has eta = 1"]
        return (
            ["chi(u) for nearest neighbours"],
            self.table,
            notes + [f"Warning: {p}" for p in self.problems],
        )


def chi_curve(
    y: Table, sites: Sites, *, key: Key, quantiles: Sequence[float] | np.ndarray | None = None
) -> ChiCurve:
    """chi(u) of `y` (days, D) against the level, pooled over each site and its nearest neighbour.

    A Pareto process has a constant chi. If it falls clearly, a `DataWarning` says so. Intervals
    come from resampling days. By default `quantiles` run from 0.9 to where a site has about ten
    exceedances. Sites with no coordinates are paired with their most dependent partner.

    Parameters
    ----------
    y : (days, D)
        Data on the standard Pareto scale; NaN is missing.
    sites
        The D places.
    key
        A JAX random key.
    quantiles
        The levels u.

    Returns
    -------
    ChiCurve
        With `table`, `eta`, `eta_interval` and `problems`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> list(jp.chi_curve(y, wind.sites, key=key).table)
    ['chi', 'lower', 'upper']
    """
    curve = chi_curve_quietly(y, sites, key, quantiles)
    for problem in curve.problems:
        warn(problem)
    return curve


def chi_curve_quietly(
    y: Table, sites: Sites, key: Key, quantiles: Sequence[float] | np.ndarray | None = None
) -> ChiCurve:
    """`chi_curve`, with any problems left in the result and not warned of."""
    y = check_data(y, sites, 1.0)[0]
    if quantiles is None:
        days = np.median((~np.isnan(y)).sum(axis=0))
        quantiles = 1 - np.geomspace(0.1, np.clip(10 / days, 0.001, 0.03), 10)
    check_probability("quantiles", quantiles)
    levels = 1 / (1 - np.sort(np.ravel(quantiles)))
    if len(np.unique(levels)) < 2:
        raise ValueError("quantiles must hold at least two levels.")
    check_events(y > levels[-1], y)
    apart = sites.distances() if sites.located else -pair_counts(y, levels[0])[0]
    np.fill_diagonal(apart, np.inf)
    pairs = np.column_stack([np.arange(len(sites)), apart.argmin(axis=1)])
    partner = y[:, pairs[:, 1]]
    low, own = np.minimum(y, partner), np.where(np.isnan(partner), np.nan, y)
    both, single = (np.array([(part > u).sum(axis=1) for u in levels]).T for part in (low, own))

    weights = generator_from(key).poisson(size=(_RESAMPLES + 1, len(y)))
    weights[0] = 1  # the data themselves
    chi = (weights @ both + 0.25) / (weights @ single + 0.5)
    trust = np.sqrt(both.sum(axis=0) + 0.25)
    slope = np.polyfit(np.log(levels), np.log(chi.T), 1, w=trust)[0]
    eta = 1 / np.maximum(1 - slope, 0.1)
    lower, upper = np.quantile(eta[1:], [0.025, 0.975])
    problems = []
    if upper < INDEPENDENT_BELOW:
        text = (
            "Rare events in this record are more local than common ones: the data look "
            f"asymptotically independent (eta = {eta[0]:.2f}, where 1 means no such change). A "
            "Pareto process cannot follow that, and will overstate rare joint extremes. Raise the "
            'threshold, or fit model="scale-mixture".'
        )
        problems.append(Problem(text, "asymptotic-independence", option="model"))
    bands = np.quantile(chi[1:], [0.025, 0.975], axis=0)
    table = pd.DataFrame(
        {"chi": chi[0], "lower": bands[0], "upper": bands[1]},
        pd.Index(1 - 1 / levels, name="quantile"),
    )
    return ChiCurve(table, float(eta[0]), (float(lower), float(upper)), tuple(problems), pairs)
