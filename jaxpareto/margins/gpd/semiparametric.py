"""Margins that are empirical below a threshold and generalized Pareto above it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxpareto.common.checks import is_concrete, warn
from jaxpareto.common.labels import labelled_like
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.site_covariates import with_any_of, with_columns
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.margins.gpd.latent import LatentDraws, krige, left_out_fields, spaced
from jaxpareto.margins.gpd.tails import Tails, tails_above
from jaxpareto.margins.gpd.transforms import Transform
from jaxpareto.margins.kriging.between import Between
from jaxpareto.margins.kriging.gauges import Kriging
from jaxpareto.margins.kriging.reach import doubts
from jaxpareto.margins.lines import Lines

#: Quantiles that stand for the values below the threshold at an ungauged place.
BODY_QUANTILES = 200

#: Posterior draws that are kriged for the mean at an ungauged place.
MEAN_DRAWS = 100


class Margins(eqx.Module):
    """The law of each site in the data's own units, and the transform to the Pareto scale.

    Parameters
    ----------
    *fields
        Set by `fit_gpd` or `sample_latent_margins`. It is not built by hand.

    Returns
    -------
    Margins
        An immutable pytree.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> margins = jp.fit_gpd(wind.values, sites=wind.sites).margins
    >>> bool(np.allclose(margins.from_pareto(margins.to_pareto(wind.values)), wind.values))
    True
    """

    sites: Sites
    #: (D,) in the data's units. The tails hold strictly above it.
    threshold: np.ndarray
    tails: Tails
    #: (D, K) each site's sorted values at or below its threshold, then inf, and (D,) how many.
    body: np.ndarray
    count: np.ndarray
    #: The posterior, if the tails come from the latent model. They are then its mean.
    latent: LatentDraws | None = None
    #: (D,) the step in which each site records, with 0 for exact values; None if all are exact.
    resolution: np.ndarray | None = None
    #: (D,) with `shrink_shapes`, the share of its own deviation that each shape keeps.
    own_share: np.ndarray | None = None
    #: The covariates of the `sites` that other places are kriged with, unless the tails are latent.
    site_covariates: tuple[str, ...] = eqx.field(static=True, default=())

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        sites: Sites,
        threshold: np.ndarray,
        tails: Tails,
        resolution: np.ndarray | None = None,
    ) -> "Margins":
        """With the bodies taken from the data `x` (days, D)."""
        count = (x <= threshold).sum(axis=0)
        body = np.sort(np.where(x <= threshold, x, np.inf), axis=0)[: count.max()].T
        return cls(sites, threshold, tails, body, count, None, resolution)

    def __repr__(self) -> str:
        return f"<{'latent' if self.latent else 'semiparametric'} margins: {len(self.sites)} sites>"

    @property
    def pareto_threshold(self) -> np.ndarray:
        """(D,) the thresholds on the Pareto scale. Ties can make them differ between sites."""
        xp, transform = self._transform.library_for()
        return np.asarray(xp.exp(transform.log_threshold(xp)[0]))

    @property
    def _transform(self) -> Transform:
        parts = self.tails.location, self.tails.scale, self.tails.shape
        xp = np if is_concrete(parts) else jnp
        tails = (xp.broadcast_to(part, (len(self.sites),)) for part in parts)
        return Transform(self.threshold, *tails, self.body, self.count, self.resolution)  # type: ignore[call-arg]

    def _applied(self, function: Callable, name: str, table: Table) -> Array | pd.DataFrame:
        values = self.sites.columns(name, table)
        xp, transform = self._transform.library_for(values)
        with np.errstate(all="ignore"):
            result = function(transform, xp, xp.asarray(values, float).reshape(-1, len(self.sites)))
        return labelled_like(
            table, jax.device_put(result.reshape(values.shape)), self.sites.headings(table)
        )

    @property
    def steps(self) -> np.ndarray:
        """(D,) `resolution`, with zeros for None."""
        return np.zeros(len(self.sites)) if self.resolution is None else np.asarray(self.resolution)

    @property
    def excess_parameters(self) -> tuple[np.ndarray, np.ndarray]:
        """The generalized Pareto scale and shape of the excesses over `threshold`, each (D,)."""
        location, scale, shape = self._by_site()
        return scale + shape * (np.asarray(self.threshold) - location), shape

    def _by_site(self) -> np.ndarray:
        """(3, D) the location, scale and shape."""
        return np.array(
            [np.broadcast_to(part, len(self.sites)) for part in jax.tree.leaves(self.tails)]
        )

    def to_pareto(self, x: Table) -> Array | pd.DataFrame:
        """`x` (..., D) on the standard Pareto scale.

        Ties below the threshold share their mean rank, NaN stays NaN, and a value past a finite
        end point of the tail gives inf.
        """
        return self._applied(Transform.to_pareto, "x", x)

    def from_pareto(self, y: Table) -> Array | pd.DataFrame:
        """`y` (..., D) in the data's units. Anything below 1 gives the smallest value on record."""
        return self._applied(Transform.from_pareto, "y", y)

    def only(self, used: np.ndarray, sites: Sites | None = None) -> "Margins":
        """Those of the sites with these numbers, at any other `sites`, and with no posterior."""
        sites = self.sites[used] if sites is None else sites
        threshold, body, count = (
            np.asarray(a)[used] for a in (self.threshold, self.body, self.count)
        )
        steps = None if self.resolution is None else self.steps[used]
        tails = Tails(*self._by_site()[:, used])
        return Margins(sites, threshold, tails, body, count, None, steps)

    def thinned(self, indices: np.ndarray) -> "Margins":
        """These margins with only some of their posterior draws."""
        if self.latent is None:
            return self
        return dataclasses.replace(self, latent=self.latent.thinned(indices))

    def draw(self, index: int) -> "Margins":
        """These margins with the tails of one posterior draw, if there is a posterior."""
        if self.latent is None:
            return self
        return dataclasses.replace(self, tails=self.latent.tails(index), latent=None)

    def at(
        self, sites: Sites, covariates: Table | None = None, *, key: Key | None = None
    ) -> "Margins":
        """The margins at other places, by kriging.

        Give their `covariates` if the fit had any and the `sites` do not carry them. For latent
        margins and a `key`, the result keeps posterior draws that include the kriging error.
        """
        check_sites(sites)
        kriging = kriging_of(self)
        kriging.check_located()
        if covariates is not None and not kriging.names:
            warn("covariates is not used, as these margins have none. Leave it out.")
        places = with_any_of(sites.like(self.sites), kriging.names, covariates)
        between = kriging.at(places)
        margins = margins_between(self, places, between, kriging.origin)
        if np.any(between.gauge_at < 0):
            warn_of([doubt.problem for doubt in doubts(kriging, places[between.gauge_at < 0])])
        if self.latent is None or key is None:
            return margins
        noise = jax.random.normal(key, (len(self.latent.shape), 2, len(sites)))
        latent = krige(self.latent, self.sites, places, None, noise)
        return dataclasses.replace(margins, latent=latent)

    def leave_one_out(self) -> pd.DataFrame:
        """Each gauge's threshold, beside the level that `at` would give it from the other gauges.

        "error" is their difference over the gauge's own scale there. An error of e makes
        probabilities wrong by a factor of about exp(e).
        """
        return left_out_table(self, margins_left_out(self, kriging_of(self)))

    def _kriged_tails(self, latent: LatentDraws, sites: Sites) -> Tails:
        """The posterior mean, from some of the draws, moved to have the mean of all."""
        total = len(latent.shape)
        some: Any = self.thinned(spaced(min(MEAN_DRAWS, total), total)).latent
        shift = latent.fields.mean(axis=0, keepdims=True) - some.fields.mean(axis=0, keepdims=True)
        some = some._replace(fields=some.fields + shift)
        mean = krige(some, self.sites, sites, None, 0.0).fields.mean(axis=0)
        return Tails(mean[0], jnp.exp(mean[1]), self.tails.shape)


def lines_of(margins: Margins) -> Lines:
    """The tails, on a design of one column."""
    scale, shape = margins.excess_parameters
    # A posterior draw may end below the threshold, and then nothing passes it.
    parts = np.asarray(margins.threshold), np.log(np.maximum(scale, 1e-300)), shape
    rate = 1 / margins.pareto_threshold
    return Lines(np.stack(parts, axis=1)[..., None], rate)


def kriging_of(margins: Margins) -> Kriging:
    """Latent tails are kriged by their own model, and take only their errors from this."""
    sites = margins.sites
    names = margins.site_covariates
    if margins.latent is not None:
        names = tuple(margins.latent.covariate_names.tolist())
        sites = with_columns(sites, names, np.asarray(margins.latent.covariates))
    lines = lines_of(margins)
    counts = np.asarray(margins.count) * lines.rate / (1 - lines.rate)
    shares = margins.own_share
    if shares is None:
        shares = np.full(len(sites), 1.0 * (np.ptp(lines.typical.shape) > 0))
    origin = float(np.min(margins.body[:, 0]))
    return Kriging(sites, names, lines, np.ones((1, 1)), origin, counts, shares[:, None])


def margins_between(
    gauges: Margins, sites: Sites, between: Between, origin: float, tails: Tails | None = None
) -> Margins:
    """Those of the `gauges` at `sites`, with the tails of `between` unless they are latent.

    The values below the threshold are the gauges' mean, as shares of the way up to it.
    """
    threshold, scale, shape = between.lines.typical
    if gauges.latent is None:
        tails = tails_above(threshold, between.lines.rate, scale, shape)
    else:
        tails = gauges._kriged_tails(gauges.latent, sites) if tails is None else tails
        threshold = np.maximum(np.asarray(tails.level(-np.log(between.lines.rate))), origin)
    steps = (np.arange(BODY_QUANTILES) + 0.5) / BODY_QUANTILES
    table = np.take_along_axis(gauges.body, np.outer(gauges.count, steps).astype(int), axis=1)
    shares = (table - origin) / np.maximum(gauges.threshold - origin, 1e-300)[:, None]
    body = origin + (between.weights @ shares) * (threshold - origin)[:, None]
    return Margins(sites, threshold, tails, body, np.full(len(sites), BODY_QUANTILES))


def margins_left_out(gauges: Margins, kriging: Kriging) -> Margins:
    """At each gauge, from the others."""
    between = kriging.left_out
    tails = None
    if gauges.latent is not None:
        location, log_scale = left_out_fields(gauges.latent, gauges.sites)
        tails = Tails(location, np.exp(log_scale), gauges.tails.shape)
    return margins_between(gauges, gauges.sites, between, kriging.origin, tails)


def left_out_table(gauges: Margins, left_out: Margins) -> pd.DataFrame:
    """As `Margins.leave_one_out`."""
    level = lines_of(left_out).typical.level(
        np.log(gauges.pareto_threshold / left_out.pareto_threshold)
    )
    error = (level - gauges.threshold) / gauges.excess_parameters[0]
    table = {"threshold": gauges.threshold, "interpolated": level, "error": error}
    return pd.DataFrame(table, gauges.sites.index)
