"""The Gaussian copula: the mixture with no radius, whose pairs have closed forms."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxpareto.common.checks import as_float
from jaxpareto.common.types import Key, Scalar
from jaxpareto.coordinates.places import Places
from jaxpareto.mixture import drawing, pairs
from jaxpareto.mixture.marginal import Marginal, NormalMarginal
from jaxpareto.mixture.model import Mixture
from jaxpareto.mixture.radius import Radius
from jaxpareto.models.interface import EXACT, TermBatch
from jaxpareto.models.structures import Structure
from jaxpareto.numerics import normal
from jaxpareto.runtime.arrays import namespace

#: An alpha at which the radius is one, to seven digits.
NO_RADIUS = 1e7


class GaussianCopula(Mixture):
    """The Gaussian copula: days of a Gaussian field, with each site on the Pareto scale.

    Its dependence fades as the level rises, faster than that of any `ScaleMixture`. Where the real
    dependence persists, it understates rare joint events. It describes all days, and is no Pareto
    process. Values on the Pareto scale may reach 1e15.

    Parameters
    ----------
    correlation
        Of the Gaussian field; `Stable`, for example.

    Returns
    -------
    Model
        An immutable pytree whose leaves are its parameters.

    Examples
    --------
    >>> model = jp.GaussianCopula(jp.Stable(range=90.0, smoothness=0.8))
    >>> [round(float(jp.extremal_coefficient(model, 50.0, level=u)), 2) for u in (20, 2000)]
    [1.73, 1.95]
    """

    correlation: Structure
    _on_host: ClassVar[tuple[str, ...]] = ("draw_anchored", "draw_days")
    _caution: ClassVar[str] = (
        "The Gaussian copula lets dependence fade as events grow rarer. Where the real dependence "
        "persists, it understates rare joint events."
    )
    _if_counts_miss: ClassVar[str] = 'Fit again with model="auto" (--model auto).'

    @property
    def _radius(self) -> tuple[Scalar, Scalar]:
        return NO_RADIUS, 0.0

    def _marginal(self, radius: Radius) -> Marginal:
        return NormalMarginal(namespace(*radius).zeros(0, radius.alpha.dtype))

    def tabulate_pairs(self, places: Places) -> Array:
        return as_float(self.correlation.between(places[:, 0], places[:, 1]))[0]

    def log_pair_terms(self, tables: Array, terms: TermBatch) -> Array:
        (usable, log_y), apart = pairs.usable_values(terms), tables[terms.group]
        z, spread = -normal.quantile(-log_y.T), jnp.sqrt(apart * (2 - apart))
        residual = (z[1] - z[0] + apart * z[0]) / spread
        density = (z[1] ** 2 - residual**2) / 2 - 2 * log_y[:, 1] - jnp.log(spread)
        below = normal.log_cdf_and_hazard(jnp.minimum(residual, normal.FAR))[0]
        events = jnp.where(terms.role[:, 0] == EXACT, density, below) - 2 * log_y[:, 0]

        def masses() -> Array:
            def length(residuals: Array) -> Array:
                return -(z[0][:, None] ** 2 + residuals**2) / 2

            # Further out, the length has no probability left.
            return pairs.first_mass(log_y[:, 0], z[0], jnp.clip(residual, -7, 7), length)

        return pairs.with_masses(terms, usable & jnp.isfinite(residual), events, masses)

    def draw_anchored(
        self, key: Key, places: Places, anchors: Array, values: Array, n: int
    ) -> tuple[Array, Array]:
        return drawing.draw_anchored(key, self._field(places), anchors, values, has_radius=False)
