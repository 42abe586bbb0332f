"""One term of the mixture's censored likelihood, or of its probability of an event.

With s = 1 / R, a day with k exact values I and the censored sites C contributes

    E[s**k phi_I(s x_I) Phi_C|I(s x_C | s x_I)] / prod_I g(x_i) y_i**2.

The probability is that of `factor @ z <= s * upper`, as for a t vector, so the same sweep serves
with another law for the radius. The probability of an event is split by the first site that
exceeds.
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
from jaxpareto.models import lattice_terms
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT, TermBatch
from jaxpareto.models.lattice_terms import Law, Term
from jaxpareto.numerics import normal
from jaxpareto.numerics.fading import faded
from jaxpareto.numerics.lattice import Lattice
from jaxpareto.numerics.linalg import diagonal, factorise
from jaxpareto.numerics.region import Guide, Region, guided
from jaxpareto.numerics.sweep import Integrand


class Tables(NamedTuple):
    """What the terms share."""

    #: One minus the correlation: (groups, W, W), or (pairs,).
    apart: Array
    radius: Radius
    marginal: Marginal


def in_batch(tables: Tables, terms: TermBatch) -> tuple[Array, tuple[Array, Array]]:
    """Each term's log Jacobian; its x less the anchor's; and alpha, beta and the anchor's x and
    f."""
    role = jnp.column_stack([jnp.where(terms.integrated, CENSORED, EXACT), terms.role])
    log_y = jnp.where(role != ABSENT, terms.log_y, terms.log_y[:, :1])
    z, f, h = (part.reshape(role.shape) for part in tables.marginal.latent(log_y.ravel()))
    x, jacobian = z * jnp.exp(f - f[:, :1]), f - f[:, :1] - h + z * z / 2 - 2 * log_y
    log_factor = jnp.sum(jnp.where(role == EXACT, jacobian, 0), axis=1)
    log_factor += jnp.where(jnp.max(log_y, axis=1) > math.log(LARGEST), jnp.nan, 0)
    numbers = jnp.stack(jnp.broadcast_arrays(*tables.radius, x[:, 0], f[:, 0]), axis=1)
    return log_factor, (x[:, 1:] - x[:, :1], numbers)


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


def _given(term: Term) -> _Conditioned:
    apart, role, (alpha, beta, anchor, log_scale) = term.matrix, term.role, term.numbers
    present, exact, censored = role != ABSENT, role == EXACT, role == CENSORED
    # Given the anchor, in terms of one minus the correlation, which keeps its digits.
    own, identity = apart[0, 1:], jnp.eye(len(role), dtype=apart.dtype)
    covariance = own[:, None] + own[None] - apart[1:, 1:] - jnp.outer(own, own)
    factor, inverse = factorise(jnp.where(jnp.outer(present, present), covariance, identity))
    residual = term.latent + own * anchor
    white = jnp.where(exact, inverse @ jnp.where(exact, residual, 0), 0)

    log_constant = -jnp.sum(jnp.where(exact, jnp.log(diagonal(factor)), 0))
    count = jnp.sum(jnp.append(~term.integrated, exact), dtype=apart.dtype)
    square = anchor**2 + white @ white
    proposal = Radius(alpha, beta).proposal(count, jnp.log(square + 1e-2) + 2 * log_scale)
    median, spread = proposal.typical()
    typical = jnp.exp(log_scale - median)
    hazard = jnp.sqrt(1 + (typical * anchor) ** 2)
    region = Region(
        factor=jnp.where(jnp.outer(censored, censored), factor, identity),
        upper=jnp.where(censored, typical * (residual - factor @ white), 0),
        slope=jnp.where(censored & term.integrated, (1 - own) / hazard, 0),
        active=censored,
        df=0.5 + 0.5 / spread**2,
    )
    square = jnp.where(term.integrated, 0, square)
    return _Conditioned(
        log_constant, region, typical, hazard, count, square, anchor, log_scale, proposal
    )


def prepare(
    term: Term, guide: Guide, shift: Array, offset: Array, num_points: int, dtype: DTypeLike
) -> tuple[Array, Integrand, Lattice]:
    """`Law.prepare`."""
    exact, size = _given(term), len(term.role)
    guide = faded(guide, exact.region)
    lattice = lattice_terms.lattice_for(exact.region, term.integrated, shift, offset)
    uniform = functools.partial(lattice.uniform, num_points=num_points, dtype=dtype)
    centre, scale = exact.proposal
    parts = exact[2:-1], Radius(*term.numbers[:2]), Logistic(centre - guide.log_scale, scale)
    numbers, radius, proposal = jax.tree.map(lambda part: part.astype(dtype), parts)
    typical, hazard, count, square, anchor, log_scale = numbers

    d, log_weight = proposal.draw(uniform(size))
    log_s = jnp.minimum(log_scale - d, 7)
    s = jnp.exp(log_s)
    log_weight += radius.log_density(d) + count * log_s - square * s * s / 2
    log_share, share_weight = lattice_terms.crowded(uniform(size + 1), guide)
    # The share moves with a fading proposal, and draw_below would take it as a constant.
    log_mass = normal.log_cdf_and_hazard(jnp.minimum(-s * anchor, normal.FAR))[0]
    below = normal.quantile(jnp.minimum(log_share, -1e-7) + log_mass)
    log_weight += jnp.where(term.integrated, log_mass + share_weight, 0)
    drift = jnp.where(term.integrated, (below + s * anchor) * hazard, 0)
    features = jnp.stack([jnp.ones_like(s), s / typical, drift])
    return exact.log_constant, guided(exact.region, guide, features, log_weight), lattice


LAW = Law("mixture", _given, prepare)
