"""The radius that turns a Gaussian vector into a t vector."""

import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.numerics import normal
from jaxpareto.numerics.special import exp_remainder, stirling_remainder
from jaxpareto.runtime.primitives import by_jacobian


def draw_radius(u: Array, log_df: Array, log_scale: Array) -> tuple[Array, Array]:
    """Weighted draws of r = sqrt(chi2 / df), in closed form and so differentiable in df.

    With a = df / 2 and h = log(r**2), the root eta of eta**2 / 2 = exp(h) - 1 - h is close to
    normal with variance 1 / a. The map from eta to h below has the series of that equation to
    third order and the right growth on both sides. Its weight is exact for every df > 0, so the
    approximation costs a little variance and no bias.

    Parameters
    ----------
    u
        Uniform numbers.
    log_df
        Log degrees of freedom.
    log_scale
        The proposal is stretched by this log factor; the weights correct for it.

    Returns
    -------
    radius, log_weight
        Shaped like `u`. The weights have mean one.
    """
    return by_jacobian(_draw, (log_df, log_scale), u)


def _draw(law: tuple[Array, Array], u: Array) -> tuple[Array, Array]:
    log_df, log_scale = law
    root, inverse = jnp.exp(log_df / 2) / 2**0.5, jnp.exp(-log_df / 2) * (2**0.5 / 3)
    x = normal.from_uniform(u)
    third = (x - lax.rsqrt(9 * root * root + 1)) * inverse
    secant = jnp.sqrt(1 + third * third)
    drop = third - third * third / (1 + secant)  # 1 - exp(-asinh(eta / 3))
    h = drop * (0.75 - 1.125 * drop) - 2.25 * jnp.log1p(-drop) + 2 * log_scale
    slope = (1 - drop + 0.75 * drop * drop) / secant
    log_weight = (x * x / 2 - (root * h) ** 2 * exp_remainder(h)) + jnp.log(slope)
    return jnp.exp(h / 2), log_weight - stirling_remainder(root * root)
