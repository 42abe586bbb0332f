"""A range that changes over space."""

import dataclasses
from collections.abc import Sequence
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.types import Numbers, PyTree, Table
from jaxpareto.coordinates.covariates import check_independent
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites
from jaxpareto.models.correlations import FreeCorrelation
from jaxpareto.models.parameters import parameter
from jaxpareto.models.structures import Structure


class Varying(Structure):
    """A correlation whose range changes with the sites' covariates, such as elevation.

    At a site with the covariates c the range is multiplied by l = exp(slopes'(c - centre)). With m
    coordinates, Paciorek and Schervish's construction, as in Huser and Genton (2016), gives::

        rho(a, b) = (l_a l_b / s**2)**(m / 2) base(h / s),   s**2 = (l_a**2 + l_b**2) / 2.

    It is valid for all slopes if `base` is valid in every dimension, as the built-in ones are.

    Parameters
    ----------
    base
        A correlation function.
    covariates
        Names among the `Sites`' covariates. `fit` also finds them in the stations' table.
    slopes
        Of the log range, for a unit of each covariate; by default zero.
    centre
        The covariates at which the range is that of `base`. By default zero, but `fit` makes it the
        gauges' mean.

    Returns
    -------
    Varying
        An immutable pytree, for `ExtremalT` or `ScaleMixture`.

    Examples
    --------
    >>> sites = jp.Sites([0, 50, 500, 550], covariates={"elevation": [0, 0, 2000, 2000]})
    >>> rough = jp.Varying(jp.Stable(100.0, 1.0), covariates=["elevation"], slopes=[-0.001])
    >>> pairs = jp.extremal_coefficient(jp.ExtremalT(rough, alpha=1.0), sites)
    >>> round(float(pairs[0, 1]), 2), round(float(pairs[2, 3]), 2)
    (1.44, 1.7)
    """

    base: Structure
    covariates: tuple[str, ...] = eqx.field(static=True)
    slopes: Numbers = parameter(vector=True, prior=(0.0, 1.0))
    centre: tuple[float, ...] | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        base: Structure,
        covariates: str | Sequence[str],
        slopes: Table | None = None,
        centre: Sequence[float] | None = None,
    ) -> None:
        self.base = base
        self.covariates = (covariates,) if isinstance(covariates, str) else tuple(covariates)
        self.slopes = np.zeros(len(self.covariates)) if slopes is None else cast(Numbers, slopes)
        self.centre = None if centre is None else tuple(map(float, centre))

    def __check_init__(self) -> None:
        base, count = self.base, len(self.covariates)
        if not getattr(base, "is_correlation", False) or isinstance(base, FreeCorrelation):
            raise ValueError(
                f"base must be a correlation function of distance, such as Stable, not {base!r}. "
                "The construction has no form for a variogram: use ExtremalT with a large alpha."
            )
        if not count or len(set(self.covariates)) < count:
            raise ValueError(f"covariates must name one or more, once each, not {self.covariates}.")
        if np.shape(self.slopes) != (count,) or len(self.centre or self.covariates) != count:
            raise ValueError(f"slopes and centre need one number for each of {self.covariates}.")

    @property
    def is_correlation(self) -> bool:
        return True

    def check_sites(self, sites: Sites) -> None:
        self.base.check_sites(sites)
        for name in self.covariates:
            sites.places.covariate(name)

    def _log_stretch(self, places: Places) -> Array:
        pairs = zip(self.covariates, self.centre or (0.0,) * len(self.covariates), strict=True)
        return jnp.stack([places.covariate(name) - at for name, at in pairs], axis=-1) @ self.slopes

    def between(self, a: Places, b: Places) -> Array:
        first, second, lag = self._log_stretch(a), self._log_stretch(b), a.coords - b.coords
        log_cosh = jnp.log1p(2 * jnp.sinh(jnp.clip(first - second, -70, 70) / 2) ** 2)
        lag *= jnp.exp(-(first + second + log_cosh) / 2)[..., None]
        apart = self.base.between(a.moved(lag), b.moved(jnp.zeros_like(lag)))
        return apart - (1 - apart) * jnp.expm1(-lag.shape[-1] / 2 * log_cosh)


def _is_varying(node: object) -> bool:
    return isinstance(node, Varying)


def varying_parts(model: PyTree) -> list[Varying]:
    """Those of a model."""
    return list(filter(_is_varying, jax.tree.leaves(model, is_leaf=_is_varying)))


def site_covariates(model: PyTree) -> list[str]:
    """The names of the covariates that a model's range needs at every site."""
    return [name for part in varying_parts(model) for name in part.covariates]


def at_centre(model: PyTree) -> PyTree:
    """`model` as it is where the covariates are at their centre."""
    return jax.tree.map(lambda a: a.base if _is_varying(a) else a, model, is_leaf=_is_varying)


def centred_on(model: PyTree, sites: Sites) -> PyTree:
    """`model`, ready to be fitted at `sites`. One with no centre and no slopes gets their mean."""

    def centred(part: PyTree) -> PyTree:
        if not _is_varying(part):
            return part
        values = np.column_stack([sites.places.covariate(name) for name in part.covariates])
        check_independent(part.covariates, values, "sites")
        if part.centre is not None or np.any(part.slopes):
            return part
        return dataclasses.replace(part, centre=values.mean(axis=0))

    return jax.tree.map(centred, model, is_leaf=_is_varying)
