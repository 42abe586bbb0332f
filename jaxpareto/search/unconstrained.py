"""A model as a plain vector, for optimisers and samplers of the user's own."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpareto.common.checks import as_float, is_concrete
from jaxpareto.models.parameters import Parameterised
from jaxpareto.search.space import Fixed, Space


def _inside(space: Space, theta: Array) -> Array:
    """All natural values. Rounding would put those of a far `theta` on the ends of their domain."""
    info = jnp.finfo(theta.dtype)
    ends = np.array([(one.lower, one.upper) for one in space.free_domains], theta.dtype).T
    reach = np.where(np.isfinite(ends).any(axis=0), np.log(info.max) / 2, np.inf).astype(ends.dtype)
    values = space.constrain(jnp.clip(theta, -reach, reach))[0].astype(theta.dtype)
    # Subnormal numbers count as zero in compiled code.
    lower, upper = np.nextafter(ends, ends[::-1]) + np.outer([1, -1], [info.tiny]).astype(
        ends.dtype
    )
    return values.at[space.free].set(jnp.clip(values[space.free], lower, upper))


def unconstrain(
    model: Parameterised, *, fixed: Fixed = None
) -> tuple[Array, Callable[[ArrayLike], Any]]:
    """A model's parameters as one vector with no bounds, and the way back.

    A parameter with one bound is on a log scale, and one with two on a logit scale. The others,
    and the weights of a network, stay as they are. A value on the end of its domain, such as a
    nugget of zero, is moved a little inside, where it has a gradient.

    Parameters
    ----------
    model
        Any model, your own included, or a correlation function or variogram.
    fixed
        Names of parameters to leave out of the vector, or a mapping from names to their values.

    Returns
    -------
    theta : (p,)
        In the order of the model's fields.
    to_model
        Turns any finite vector into a valid model, also under jit, vmap and grad.

    Examples
    --------
    >>> theta, to_model = jp.unconstrain(jp.ExtremalT(jp.Stable(100.0, 1.0), alpha=5.0))
    >>> theta.round(2).tolist(), round(float(to_model(theta + 1).alpha), 1)
    ([4.61, 0.0, 1.61], 13.6)
    """
    if not isinstance(model, Parameterised):
        raise ValueError(f"unconstrain takes a model, not {model!r}.")
    if not is_concrete(model):
        raise ValueError("unconstrain needs a concrete model. Call it outside jit, vmap and grad.")
    space = Space.of(model, fixed)
    if not (size := len(space.free)):
        raise ValueError("Every parameter is fixed, so there is nothing to put in the vector.")

    def to_model(theta: ArrayLike) -> Any:
        (theta,) = as_float(theta)
        if theta.shape != (size,):
            raise ValueError(
                f"theta must have shape {(size,)}, not {theta.shape}. Use jax.vmap for a batch."
            )
        if is_concrete(theta) and not np.isfinite(theta).all():
            raise ValueError(f"theta is not finite at position {np.isfinite(theta).argmin()}.")
        return space.build(_inside(space, theta))

    return jnp.asarray(space.start()), to_model
