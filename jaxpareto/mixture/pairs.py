"""The mixture at two sites, by quadrature over the radius."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpareto.mixture.marginal import LARGEST
from jaxpareto.mixture.radius import Radius
from jaxpareto.mixture.terms import Tables
from jaxpareto.models.interface import EXACT, TermBatch
from jaxpareto.numerics import normal
from jaxpareto.runtime.rows import with_eager_gradient

# The trapezoidal rule in v, for t = 2.2 sinh(v); and Gauss and Legendre's for an angle.
_V, _STEP = np.linspace(-2.7, 2.7, 36, retstep=True)
_T, _LOG_WEIGHTS = 2.2 * np.sinh(_V), np.log(2.2 * np.cosh(_V) * _STEP)
_ANGLES, _ANGLE_WEIGHTS = np.polynomial.legendre.leggauss(16)


def _rule(radius: Radius, count: Array | float, log_square: Array) -> tuple[Array, Array]:
    d, log_slope = radius.nodes(count, log_square, jnp.asarray(_T, log_square.dtype))
    return d, log_slope + jnp.broadcast_to(_LOG_WEIGHTS.astype(d.dtype), d.shape)


def _log_event(tables: Tables, log_y: Array, both: Array) -> Array:
    """The term of `terms`, with the other site exact if `both`, and otherwise censored."""
    apart, radius, marginal = tables
    z, f, h = marginal.latent(log_y)
    x, spread = z * jnp.exp(f - f[0]), jnp.sqrt(apart * (2 - apart))
    room, count = (x[1] - x[0] + apart * x[0]) / spread, 1.0 + both
    square = x[0] ** 2 + jnp.where(both, room**2, 0)
    # A bound far below zero acts on the radius like an exact value.
    pull = jnp.where(both, 0, jnp.minimum(room, 0) ** 2)
    d, log_weight = _rule(radius, count, jnp.log(square + pull) + 2 * f[0])
    log_s = jnp.minimum(f[0] - d, 7)
    below = normal.log_cdf_and_hazard(jnp.minimum(room * jnp.exp(log_s), normal.FAR))[0]
    log_weight += radius.log_density(d) + count * log_s - square * jnp.exp(2 * log_s) / 2
    jacobian = f - f[0] - h + z * z / 2 - 2 * log_y
    other = jnp.where(both, jacobian[1] - jnp.log(spread), 0)
    return jax.nn.logsumexp(log_weight + jnp.where(both, 0, below)) + jacobian[0] + other


def _log_mass(tables: Tables, log_u: Array) -> Array:
    """log P(X_1 > t_1, X_1 / t_1 > X_2 / t_2), for positive t.

    By Owen's formula it is 1 / (2 u_1) plus the integral of P(R |W| > t_1 / cos a) / (2 pi) over
    the angle a, from zero to where the tangent is (t_2 / t_1 - rho) / sqrt(1 - rho**2).
    """
    apart, radius, marginal = tables
    z, f, _ = marginal.latent(log_u)
    ratio = z[1] / z[0] * jnp.exp(f[1] - f[0])
    end = jnp.arcsinh((ratio - 1 + apart) / jnp.sqrt(apart * (2 - apart)))
    secants = jnp.cosh(end * (_ANGLES + 1) / 2)  # in v, where tan a = sinh v
    log_square = 2 * (jnp.log(z[0] * secants) + f[0])
    d, log_weight = _rule(radius, 2.0, log_square)
    log_v = jnp.minimum(log_square[:, None] - 2 * d, 10)
    by_parts = jnp.exp(log_weight + log_v - jnp.exp(log_v) / 2 + radius.log_survival(d)).sum(axis=1)
    beyond = by_parts + jnp.exp(-jnp.exp(jnp.minimum(log_square, 10)) / 2)
    mass = jnp.exp(-log_u[0]) / 2 + end * (beyond / secants @ _ANGLE_WEIGHTS) / (4 * math.pi)
    return jnp.log(jnp.maximum(mass, 1e-30))


@with_eager_gradient
def _log_values(floats: tuple[Tables, Array], flags: tuple[Array, Array]) -> Array:
    (both, integrated), events = flags, jax.vmap(_log_event)(*floats, flags[0])
    masses = lax.cond(
        integrated.any(),
        jax.vmap(_log_mass),
        lambda *_: jnp.zeros(len(both), events.dtype),
        *floats,
    )
    return jnp.where(integrated, masses, events)


def log_pair_terms(tables: Tables, terms: TermBatch) -> Array:
    """`Model.log_pair_terms`. NaN unless all levels are above the median."""
    own = jax.vmap(lambda apart: tables._replace(apart=apart))(tables.apart[terms.group])
    usable = jnp.all((terms.log_y > math.log(2)) & (terms.log_y <= math.log(LARGEST)), axis=1)
    log_y = jnp.where(usable[:, None], terms.log_y, 3.0)
    flags = terms.role[:, 0] == EXACT, jnp.asarray(terms.integrated) & usable
    return jnp.where(usable, _log_values((own, log_y), flags), jnp.nan)


def pair_coefficients(tables: Tables, level: Array) -> Array:
    """(pairs,) `level` times the probability that either site is above it."""

    def one(apart: Array) -> Array:
        own = tables._replace(apart=jnp.where(apart == 0, 1, apart))
        value = 2 * level * jnp.exp(_log_mass(own, jnp.log(jnp.stack([level, level]))))
        return jnp.where(apart == 0, 1, value)

    values = lax.map(one, tables.apart, batch_size=min(len(tables.apart), 256))
    return jnp.where((level > 2) & (level <= LARGEST), values, jnp.nan)
