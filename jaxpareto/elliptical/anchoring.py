"""The one law behind the extremal-t and Brown-Resnick models.

Fix an anchor site j, and write x_i = alpha ((y_i / y_j)**(1 / alpha) - 1) for the others. Under
the extremal-t model x is a t vector with alpha + 1 degrees of freedom: this is equation (13) with
d = 1. With gamma = alpha (1 - correlation), its location and dispersion are

    -gamma_ij,   (gamma_ij + gamma_kj - gamma_ik - gamma_ij gamma_kj / alpha) / (1 + 1 / alpha).

Brown-Resnick is the same law at infinite alpha, where x_i = log(y_i / y_j) and gamma is the
semivariogram. Every formula in this package is therefore written once, in gamma and alpha.
"""

import jax.numpy as jnp
from jax import Array

from jaxpareto.common.types import Scalar
from jaxpareto.numerics.special import GAUSSIAN_DF


def is_elliptical(alpha: Array) -> Array:
    """Whether a tail index is finite, so that the process can be exactly zero."""
    return alpha < GAUSSIAN_DF / 2


def joint_dispersion(a: Array, b: Array, between: Scalar, alpha: Scalar) -> Array:
    """The dispersion of x at two sites, from gamma to each from the anchor and `between` them."""
    return (a + b - between - a * b / alpha) / (1 + 1 / alpha)


def anchored_dispersion(gamma: Array, alpha: Scalar) -> Array:
    """The dispersion of x at sites 1, 2, ... with site 0 as anchor. Its location is -gamma[0]."""
    return joint_dispersion(gamma[..., 1:, :1], gamma[..., :1, 1:], gamma[..., 1:, 1:], alpha)


def pair_spread(gamma: Array, alpha: Array) -> Array:
    """The scale of x at one site, from gamma to it from the anchor."""
    return jnp.sqrt(joint_dispersion(gamma, gamma, 0, alpha))
