"""Generalized Pareto tails, smooth through shape 0."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.types import Numbers, Scalar
from jaxpareto.margins.formulas import excess_at
from jaxpareto.models.parameters import Parameterised, parameter
from jaxpareto.numerics.special import box_cox, log_from_box_cox


@jax.jit
def _level(location: Array, scale: Array, shape: Array, log_y: Numbers) -> Array:
    return location + scale * box_cox(log_y, shape)


@jax.jit
def _log_pareto(location: Array, scale: Array, shape: Array, x: Numbers) -> Array:
    return log_from_box_cox((x - location) / scale, shape)


class Tails(Parameterised):
    """The paper's marginal tails, P(X > x) = (1 + shape (x - location) / scale)**(-1 / shape).

    They hold above a threshold. `location` is the level, far below it, at which the formula
    would reach one. `location` and `scale` have one entry a site, and `shape` that or one number.

    This is equation (8).

    Parameters
    ----------
    location
        mu.
    scale
        sigma, which is positive.
    shape
        xi, above -1.

    Returns
    -------
    Tails
        An immutable pytree.

    Examples
    --------
    >>> round(float(jp.Tails(0.0, 2.0, 0.0).level(np.log(20.0))), 2)  # the 95% quantile
    5.99
    """

    location: Scalar = parameter(vector=True, prior=(0.0, 1e9))
    scale: Scalar = parameter(0, vector=True, prior=(0.0, 30.0))
    shape: Scalar = parameter(-1, vector=True, prior=(0.0, 0.5))

    def _like(self, values: Numbers) -> list[Array]:
        parts = self.location, self.scale, self.shape
        return [jnp.broadcast_to(part, jnp.shape(values)) for part in parts]

    def log_pareto(self, x: Numbers) -> Array:
        """log y = -log P(X > x), by equation (8), for `x` (..., D); inf past a finite end point."""
        return _log_pareto(*self._like(x), x)

    def level(self, log_y: Numbers) -> Array:
        """The inverse of `log_pareto`."""
        return _level(*self._like(log_y), log_y)

    def log_density(self, x: Numbers) -> Array:
        """The log density at `x` (..., D) in the tail; -inf past a finite end point."""
        _, scale, shape = self._like(x)
        log_y = self.log_pareto(x)
        inside = jnp.isfinite(log_y)
        return jnp.where(
            inside, -(1 + shape) * jnp.where(inside, log_y, 0) - jnp.log(scale), -jnp.inf
        )

    def log_cell_density(self, lower: Numbers, upper: Numbers) -> Array:
        """The log of the mean density between two levels; the density itself where they agree."""
        apart = upper > lower
        start, end = self.log_pareto(lower), self.log_pareto(upper)
        closed = apart & jnp.isfinite(end)
        gap = jnp.where(closed, end, 1) - jnp.where(closed, start, 0)
        share = jnp.where(closed, -jnp.expm1(-gap), 1) / jnp.where(apart, upper - lower, 1)
        return jnp.where(apart, jnp.log(share) - start, self.log_density(lower))


def tails_above(
    threshold: np.ndarray, rate: np.ndarray, scale: np.ndarray, shape: np.ndarray
) -> Tails:
    """The tails in which a share `rate` exceeds `threshold`, by generalized Pareto amounts."""
    scale = scale * rate**shape
    return Tails(threshold - excess_at(-np.log(rate), scale, shape), scale, shape)


def independence_loglik(tails: Tails, threshold: Array, peaks: Array, below: Array) -> Array:
    """The log-likelihood of independent sites, with the values below `threshold` censored.

    `peaks` (2, K, D) holds the two ends of the cell of each value above it, then NaN, and `below`
    (D,) counts the others.
    """
    seen = ~jnp.isnan(peaks[0])
    density = tails.log_cell_density(*jnp.where(seen[None], peaks, threshold[None, None]))
    quiet = jnp.log(-jnp.expm1(-jnp.maximum(tails.log_pareto(threshold), 0)))
    return jnp.sum(jnp.where(seen, density, 0)) + below @ quiet
