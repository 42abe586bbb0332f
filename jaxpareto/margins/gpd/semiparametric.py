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

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.labels import labelled_like
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.margins.gpd.latent import LatentDraws, krige, left_out_fields, spaced
from jaxpareto.margins.gpd.tails import Tails
from jaxpareto.margins.gpd.transforms import Transform
from jaxpareto.margins.interpolation import inverse_distance_weights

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

    def only(self, used: np.ndarray) -> "Margins":
        """Those of the sites with these numbers, without any posterior."""
        threshold, body, count = (
            np.asarray(a)[used] for a in (self.threshold, self.body, self.count)
        )
        steps = None if self.resolution is None else self.steps[used]
        tails = Tails(*self._by_site()[:, used])
        return Margins(self.sites[used], threshold, tails, body, count, None, steps)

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
        """The margins at other places.

        Latent margins are kriged, with `covariates` at the new places if the fit had any. Given a
        `key`, the result keeps posterior draws that include the kriging error. Other margins are
        averaged over the gauges by inverse squared distance, which knows no covariates and gives
        no uncertainty. The values below the threshold are always averaged that way.
        """
        check_sites(sites)
        if not self.sites.located:
            raise ValueError("Margins at new places need gauges with coordinates.")
        weights = inverse_distance_weights(sites.distances(self.sites))
        log_u, floor = weights @ np.log(self.pareto_threshold), self.body[:, 0]

        latent = None
        if self.latent is None:
            tails = Tails(*self._by_site() @ weights.T)
        else:
            tails = self._kriged_tails(self.latent, sites, covariates)
            if key is not None:
                noise = jax.random.normal(key, (len(self.latent.shape), 2, len(sites)))
                latent = krige(self.latent, self.sites, sites, covariates, noise)
        bottom = weights @ floor
        threshold = np.maximum(np.asarray(tails.level(log_u)), bottom)
        steps = (np.arange(BODY_QUANTILES) + 0.5) / BODY_QUANTILES
        table = np.take_along_axis(self.body, np.outer(self.count, steps).astype(int), axis=1)
        shares = (table - floor[:, None]) / np.maximum(self.threshold - floor, 1e-300)[:, None]
        body = bottom[:, None] + (weights @ shares) * (threshold - bottom)[:, None]
        count = np.full(len(sites), BODY_QUANTILES)
        return Margins(sites.like(self.sites), threshold, tails, body, count, latent)

    def leave_one_out(self) -> pd.DataFrame:
        """Each gauge's threshold, beside the level that `at` would give it from the other gauges.

        "error" is their difference over the gauge's own scale there. An error of e makes
        probabilities wrong by a factor of about exp(e).
        """
        if not self.sites.located or len(self.sites) < 2:
            raise ValueError("This check needs at least two gauges with coordinates.")
        if self.latent is None:
            apart = self.sites.distances() + np.diag(np.full(len(self.sites), np.inf))
            tails = Tails(*self._by_site() @ inverse_distance_weights(apart).T)
        else:
            location, log_scale = left_out_fields(self.latent, self.sites)
            tails = Tails(location, np.exp(log_scale), self.tails.shape)
        level = np.asarray(tails.level(np.log(self.pareto_threshold)))
        error = (level - self.threshold) / self.excess_parameters[0]
        table = {"threshold": self.threshold, "interpolated": level, "error": error}
        return pd.DataFrame(table, self.sites.index)

    def _kriged_tails(self, latent: LatentDraws, sites: Sites, covariates: Table) -> Tails:
        """The posterior mean, from some of the draws, moved to have the mean of all."""
        total = len(latent.shape)
        some: Any = self.thinned(spaced(min(MEAN_DRAWS, total), total)).latent
        shift = latent.fields.mean(axis=0, keepdims=True) - some.fields.mean(axis=0, keepdims=True)
        some = some._replace(fields=some.fields + shift)
        mean = krige(some, self.sites, sites, covariates, 0.0).fields.mean(axis=0)
        return Tails(mean[0], jnp.exp(mean[1]), self.tails.shape)
