"""The radius R of the mixture, and means over it.

All work is in d = log R >= 0, where P(log R > d) = exp(-E(d)) and E(d) = alpha (exp(beta d) - 1) /
beta. Given k exact values with the quadratic form q, the density of d is proportional to

    exp(-k d - q exp(-2 d) / 2) E'(d) exp(-E(d)).

That is log-concave: bell-shaped, or close to exponential where it is cut off at zero. A logistic
law that is cut off at zero has both shapes, and serves for quadrature and for draws.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpareto.common.types import Alike
from jaxpareto.numerics.special import expm1_ratio, log_pareto
from jaxpareto.runtime.arrays import namespace, repeated, stop_gradient


class Logistic(NamedTuple):
    """d = scale softplus(t + softplus(centre / scale)), for a standard logistic t."""

    centre: Array
    scale: Array

    def at(self, t: ArrayLike) -> tuple[Array, Array]:
        """d, and the log of its derivative in `t`."""
        xp = namespace(self.scale)
        shifted = t + xp.logaddexp(self.centre / self.scale, 0)
        size = xp.logaddexp(shifted, 0)
        return self.scale * size, xp.log(self.scale) + shifted - size

    def draw(self, u: Array) -> tuple[Array, Array]:
        """d from uniform numbers, and minus its log density."""
        xp = namespace(u)
        low, high = xp.log(u), xp.log1p(-u)
        d, log_slope = self.at(low - high)
        return d, log_slope - low - high

    def typical(self) -> tuple[Array, Array]:
        """The median, and about the standard deviation."""
        median, log_slope = self.at(0.0)
        return median, 1.8 * jnp.exp(log_slope)


class Radius(NamedTuple):
    """The law of R."""

    alpha: Array
    beta: Array

    def _power(self, d: Array) -> Array:
        return namespace(self.beta, d).minimum(self.beta * d, 60)

    def log_survival(self, d: Array) -> Array:
        """-E(d)."""
        return -self.alpha * d * expm1_ratio(self._power(d))

    def at_exponential(self, exponential: Alike) -> Alike:
        """The d at which E(d) has these values."""
        return log_pareto(exponential, self.alpha, self.beta)

    def log_density(self, d: Array) -> Array:
        return namespace(self.alpha).log(self.alpha) + self._power(d) + self.log_survival(d)

    def proposal(self, count: ArrayLike, log_square: Array) -> Logistic:
        """A law near that of d given `count` exact values, and smooth in all arguments."""
        xp = namespace(log_square)

        def forces(d: Array) -> tuple[Array, Array]:
            """The log density has the slope outward + beta - count - inward."""
            outward = xp.exp(xp.clip(log_square - 2 * d, -60, 60))
            return outward, self.alpha * xp.exp(xp.maximum(self._power(d), -60))

        def newton(d: Array) -> Array:
            outward, inward = forces(d)
            up, down = outward + self.beta, inward + count
            slope = 2 * outward / up + self.beta * inward / down
            return d + xp.clip(xp.log(up / down) / (slope + 0.02), -reach, reach)

        reach = 30 / (0.1 + self.beta)
        start = (log_square - xp.log(self.alpha + self.beta + count)) / (2 + self.beta)
        mode = repeated(newton, start, 5)
        outward, inward = forces(mode)
        inside = (mode + xp.sqrt(mode**2 + 0.1 / (2 * outward + self.beta * inward + 0.1))) / 2
        outward, inward = forces(inside)
        rate, curvature = inward + count, 2 * outward + self.beta * inward
        fitted = curvature / 0.36 + (rate - outward - self.beta) ** 2
        # The tail must be no lighter than the target's, or the weights would have no bound.
        return Logistic(mode, (fitted**-2 + rate**-4) ** 0.25)

    def nodes(self, count: ArrayLike, log_square: Array, t: Array) -> tuple[Array, Array]:
        """(..., K) quadrature nodes d at `t` (K,), and log dd / dt. Neither is differentiated."""
        radius, log_square = stop_gradient((self, log_square))
        law = jax.tree.map(lambda part: part[..., None], radius.proposal(count, log_square))
        return law.at(t.reshape((1,) * log_square.ndim + (-1,)))
