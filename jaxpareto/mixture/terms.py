"""One term of the mixture's censored likelihood, or of its chance of an event.

With s = 1 / R, a day with k exact values I and the censored sites C contributes

    E[s**k phi_I(s x_I) Phi_C|I(s x_C | s x_I)] / prod_I g(x_i) y_i**2.

The probability is that of `factor @ z <= s * upper`, as for a t vector, so the same sweep serves
with another law for the radius. The chance of an event is split by the first site that exceeds.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxpareto.mixture.marginal import LARGEST, Marginal
from jaxpareto.mixture.radius import Logistic, Radius
from jaxpareto.models import sweeping
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT, TermBatch
from jaxpareto.numerics import normal
from jaxpareto.numerics.guide import fit_guide, in_best_order, typical_drift
from jaxpareto.numerics.lattice import Lattice
from jaxpareto.numerics.linalg import factorise
from jaxpareto.numerics.region import Guide, Region, guided
from jaxpareto.numerics.sweep import Integrand


class Tables(NamedTuple):
    """What the terms share."""

    #: One minus the correlation: (groups, W, W), or (pairs,).
    apart: Array
    radius: Radius
    marginal: Marginal


class MixtureTerm(NamedTuple):
    """A term over W slots, with its anchor first."""

    #: With `apart` (W, W).
    tables: Tables
    log_y: Array
    role: Array
    integrated: Array


def gathered(tables: Tables, terms: TermBatch) -> MixtureTerm:
    """A batch of terms, each with its own copy of the tables."""

    def one(term: TermBatch) -> MixtureTerm:
        own = tables._replace(apart=tables.apart[term.group, term.slots].T[term.slots])
        return MixtureTerm(own, *map(jnp.asarray, (term.log_y, term.role, term.integrated)))

    return jax.vmap(one)(terms)


class _Conditioned(NamedTuple):
    """A term with its exact values worked in. Here s is exp(-d) times the anchor's x / z."""

    log_constant: Array
    #: Its radius is s over `typical`, and its drift is minus `hazard` times the anchor's excess.
    region: Region
    typical: Array
    hazard: Array
    #: The exact values' number and quadratic form, both zero if the anchor is integrated.
    known: Array
    square: Array
    #: The anchor's z and f.
    anchor: Array
    log_scale: Array
    proposal: Logistic


def _condition(term: MixtureTerm) -> _Conditioned:
    (apart, radius, marginal), role = term.tables, term.role
    present, exact, censored = role != ABSENT, role == EXACT, role == CENSORED
    log_y = jnp.where(jnp.append(True, present), term.log_y, term.log_y[0])
    z, f, h = marginal.latent(log_y)
    x, own = z * jnp.exp(f - f[0]), apart[0, 1:]
    # Given the anchor, in terms of one minus the correlation, which keeps its digits.
    covariance = own[:, None] + own[None] - apart[1:, 1:] - jnp.outer(own, own)
    identity = jnp.eye(len(role), dtype=x.dtype)
    factor, inverse = factorise(jnp.where(jnp.outer(present, present), covariance, identity))
    residual = x[1:] - x[0] + own * x[0]
    white = jnp.where(exact, inverse @ jnp.where(exact, residual, 0), 0)

    dense = jnp.append(~term.integrated, exact)
    jacobian = f - f[0] - h + z * z / 2 - 2 * log_y - jnp.log(jnp.append(1, jnp.diag(factor)))
    log_constant = jnp.sum(jnp.where(dense, jacobian, 0))
    log_constant += jnp.where(jnp.max(log_y) > math.log(LARGEST), jnp.nan, 0)
    count, square = jnp.sum(dense, dtype=x.dtype), x[0] ** 2 + white @ white
    proposal = radius.proposal(count, jnp.log(square + 1e-2) + 2 * f[0])
    median, spread = proposal.typical()
    typical = jnp.exp(f[0] - median)
    hazard = jnp.sqrt(1 + (typical * x[0]) ** 2)
    region = Region(
        factor=jnp.where(jnp.outer(censored, censored), factor, identity),
        upper=jnp.where(censored, typical * (residual - factor @ white), 0),
        slope=jnp.where(censored & term.integrated, (1 - own) / hazard, 0),
        active=censored,
        df=0.5 + 0.5 / spread**2,
    )
    square = jnp.where(term.integrated, 0, square)
    return _Conditioned(log_constant, region, typical, hazard, count, square, x[0], f[0], proposal)


def plan(term: MixtureTerm) -> tuple[Array, Guide]:
    """A good order for the slots after the anchor, and a proposal for the term in that order."""
    order, region = in_best_order(_condition(term).region)
    return order, fit_guide(region, typical_drift(region))


def prepare(
    term: MixtureTerm, guide: Guide, shift: Array, offset: Array, num_points: int, dtype: DTypeLike
) -> tuple[Array, Integrand, Lattice]:
    """The term is the exponential of this number times the mean weight of this integrand."""
    exact, size = _condition(term), len(term.role)
    lattice = sweeping.lattice_for(exact.region, term.integrated, shift, offset)
    uniform = functools.partial(lattice.uniform, num_points=num_points, dtype=dtype)
    centre, scale = exact.proposal
    parts = exact[2:-1], term.tables.radius, Logistic(centre - guide.log_scale, scale)
    numbers, radius, proposal = jax.tree.map(lambda part: part.astype(dtype), parts)
    typical, hazard, count, square, anchor, log_scale = numbers

    d, log_weight = proposal.draw(uniform(size))
    log_s = jnp.minimum(log_scale - d, 7)
    s = jnp.exp(log_s)
    log_weight += radius.log_density(d) + count * log_s - square * s * s / 2
    log_share, share_weight = sweeping.crowded(uniform(size + 1), guide)
    below, log_mass, *_ = normal.draw_below(-s * anchor, jnp.minimum(jnp.exp(log_share), 1 - 1e-7))
    log_weight += jnp.where(term.integrated, log_mass + share_weight, 0)
    drift = jnp.where(term.integrated, (below + s * anchor) * hazard, 0)
    features = jnp.stack([jnp.ones_like(s), s / typical, drift])
    return exact.log_constant, guided(exact.region, guide, features, log_weight), lattice
