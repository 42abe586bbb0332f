"""The probability that a t vector lies in a box, given a variable order and a proposal."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxpareto.numerics import normal
from jaxpareto.numerics.lattice import Lattice
from jaxpareto.numerics.linalg import diagonal
from jaxpareto.numerics.radius import draw_radius
from jaxpareto.numerics.sweep import Integrand

#: Every bound is linear in the state (1, r, r * drift, z_1, ..., z_n). These come before the z.
FEATURES = 3


class Region(NamedTuple):
    """The event `factor @ z <= r * (upper + slope * drift)`.

    z is standard normal, r = sqrt(chi2 / df), and the drift is a further random number that the
    caller supplies. A variable that is not `active` is unconstrained, and has a unit row and
    column in `factor`.
    """

    factor: Array
    upper: Array
    slope: Array
    active: Array
    df: Array
    #: Upper less lower bound, inf where there is no lower bound; None if there is none at all.
    width: Array | None = None

    def constraints(self) -> Array:
        """(n, 3 + n): the room that each bound leaves is this matrix times the state."""
        zero = jnp.zeros_like(self.upper)
        rows = jnp.column_stack([zero, self.upper, self.slope, -self.factor])
        return jnp.where(self.active[:, None], rows / diagonal(self.factor)[:, None], 0)


class Origin(NamedTuple):
    """An outline of the region that a proposal was fitted to."""

    #: (n, 3) each variable's bound, slope and standard deviation, over its conditional one.
    rows: Array
    df: Array


class Guide(NamedTuple):
    """An importance proposal. All zeros is the plain Genz sampler."""

    #: (n, 3 + n). z is e + `shift` @ (1, r, r * drift, e), where e are the truncated draws.
    shift: Array
    #: The log stretch of the radius.
    log_scale: Array
    #: The typical drift, at which it was fitted.
    drift: Array
    #: None if it is used only where it was fitted.
    origin: Origin | None = None
    #: After fading, whether `shift` stays as it is when the region moves a little.
    settled: Array | None = None


def integrand_of(
    region: Region,
    guide: Guide,
    lattice: Lattice,
    num_points: int,
    dtype: DTypeLike,
    drift: Callable[[Array], tuple[Array, Array]] | None = None,
) -> Integrand:
    """The integrand whose mean weight estimates the probability, without bias for any `guide`.

    Parameters
    ----------
    lattice
        Coordinates 0 to n - 1 serve z and coordinate n serves the radius.
    dtype
        The floating type of the work at each point.
    drift
        Gives the drift at each point, and its log weight, from the radius there.
    """
    size = len(region.upper)
    radius, log_weight = draw_radius(
        lattice.uniform(size, num_points, dtype),
        jnp.log(region.df).astype(dtype),
        guide.log_scale.astype(dtype),
    )
    offset, drift_weight = (0, 0) if drift is None else drift(radius)
    features = jnp.stack([jnp.ones_like(radius), radius, radius * offset])
    return guided(region, guide, features, log_weight + drift_weight)


def guided(region: Region, guide: Guide, features: Array, log_weight: Array) -> Integrand:
    """The integrand for points with these `features` (3, P) and log weights, in their dtype."""
    size, dtype = len(region.upper), features.dtype
    constraints, shift = region.constraints().astype(dtype), guide.shift.astype(dtype)
    draws = jnp.eye(size, FEATURES + size, FEATURES, dtype)
    constant = jnp.eye(1, FEATURES + size, dtype=dtype)
    bound = constraints + constraints[:, FEATURES:] @ shift + draws
    bound = jnp.where(region.active[:, None], bound, normal.FAR * constant)
    cross = shift.T @ (draws + shift / 2)

    width = None
    if region.width is not None:
        closed = jnp.isfinite(region.width)
        length = jnp.where(closed, region.width, 0) / diagonal(region.factor)
        # An open interval gets a length that no bound can use up.
        endless = jnp.where(closed, 0, 1e12)
        width = jnp.column_stack([endless, length, jnp.zeros_like(length)]).astype(dtype)
    return Integrand(bound, cross + cross.T, features, log_weight, width, guide.settled)
