"""The Gaussian field beneath a model, from which the law given any anchor follows.

One square root serves every anchor: a draw of the field is turned into the residual given the
anchor by kriging, at a cost of one operation a site.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpareto.common.types import Numbers
from jaxpareto.elliptical.anchoring import anchored_dispersion
from jaxpareto.numerics.linalg import cholesky, root_of
from jaxpareto.numerics.special import above
from jaxpareto.runtime.arrays import namespace


def log_size(latent: Numbers, alpha: Array) -> Array:
    """log |y / y at the anchor| from x. The ratio is negative where x < -alpha."""
    scaled = latent / alpha
    xp = namespace(scaled)
    return alpha * xp.log1p(xp.where(scaled < -1, -2 - scaled, scaled))


class Field(NamedTuple):
    """A model at D sites, ready to draw from."""

    gamma: Array
    alpha: Array
    #: (D, D) lower triangular: turns standard normals into the field less its value at site 0.
    root: Array

    @classmethod
    def _from_factor(cls, gamma: Array, alpha: Array, factor: Array) -> "Field":
        xp = namespace(factor)
        pull = -gamma[:, :1] / xp.sqrt(alpha + 1)
        return cls(gamma, alpha, xp.hstack([pull, xp.pad(factor, [(1, 0), (0, 0)])]))

    @classmethod
    def of(cls, gamma: Array, alpha: Array, extra: Array | None = None) -> "Field":
        """For sampling. `extra` (D,) is independent noise to add at each site."""
        dispersion = anchored_dispersion(gamma, alpha)
        if extra is not None:
            dispersion += jnp.diag(extra[1:])
        return cls._from_factor(gamma, alpha, root_of(dispersion))

    @classmethod
    def differentiable(cls, gamma: Array, alpha: Array) -> "Field":
        return cls._from_factor(gamma, alpha, cholesky(anchored_dispersion(gamma, alpha)))

    @property
    def factor(self) -> Array:
        """The Cholesky factor of the dispersion with site 0 as anchor."""
        return self.root[1:, 1:]

    @property
    def is_definite(self) -> Array:
        return namespace(self.root).isfinite(self.root.diagonal()).all()

    def increments(self, normals: Numbers) -> Array:
        """(B, D) the field less its value at site 0, on the scale of x, from (B, D) normals."""
        return namespace(normals, self.root).matmul(normals, self.root.T)

    def gaussian(self, normals: Array) -> Array:
        """(B, D) the standard Gaussian field W of an extremal-t model."""
        return normals[:, :1] + self.increments(normals) * jnp.sqrt(self.alpha + 1) / self.alpha

    def residual(self, anchor: Array, normals: Numbers) -> Array:
        """(B, D) centred Gaussian vectors with the dispersion of x given each `anchor` (B,)."""
        increments = self.increments(normals)
        xp = namespace(increments)
        own = xp.take_along_axis(increments, anchor[:, None], axis=1)
        level = own / self.alpha + normals[:, :1] / xp.sqrt(self.alpha + 1)
        return increments - own + self.gamma[anchor] * level

    def latent(self, anchor: Array, residual: Array, radius: Numbers) -> Array:
        """(B, D) draws of x given each `anchor`, from t radii (B,) with alpha + 1 degrees."""
        # One division a row is measurably quicker than one a site.
        return residual * (1 / radius)[:, None] - self.gamma[anchor]

    def profile(self, latent: Numbers) -> Array:
        """y over its value at the anchor."""
        xp = namespace(latent)
        return above(xp.divide(latent, self.alpha), -1, lambda x: xp.exp(self.alpha * xp.log1p(x)))

    def signed_profile(self, latent: Numbers) -> Array:
        """`profile`, continued below zero as in the paper's signed intensity."""
        xp = namespace(latent)
        return xp.copysign(xp.exp(log_size(latent, self.alpha)), latent + self.alpha)
