"""One term of the exponent measure: a density at some sites times a probability at others.

A term has an anchor in slot 0, and a role for each other slot. With the slots sorted by role, one
Cholesky factor holds the determinant, the quadratic form and the conditional law, so one compiled
kernel serves every pattern of exceedances and gaps.

The exponent function uses the same kernel. V(u) is split by the first site that exceeds:
V(u) = sum_j Lambda(y_j > u_j, y_i <= u_i for i < j). Against the paper's split by the largest
site, these terms have half the dimension on average and a far smaller variance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxpareto.common.types import Numbers
from jaxpareto.elliptical.anchoring import anchored_dispersion, is_elliptical
from jaxpareto.models import lattice_terms
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT, TermBatch
from jaxpareto.models.lattice_terms import Law, Term
from jaxpareto.numerics import student
from jaxpareto.numerics.fading import faded
from jaxpareto.numerics.lattice import Lattice
from jaxpareto.numerics.linalg import diagonal, factorise, permuted
from jaxpareto.numerics.region import Guide, Region, integrand_of
from jaxpareto.numerics.special import box_cox
from jaxpareto.numerics.sweep import Integrand


class AnchoredTerm(NamedTuple):
    """A term over W slots."""

    #: (W, W) semivariogram.
    gamma: Array
    alpha: Array
    #: (W,) log values; at a censored slot, the level it lies below (-inf for exactly zero).
    log_y: Array
    #: (W - 1,) roles of the slots after the anchor.
    role: Array
    #: Whether the anchor is integrated over all values above its own, as in V(u).
    integrated: Numbers | bool = False
    #: (W - 1,) which exact values are negative, for the paper's signed intensity.
    negative: Array | None = None

    def reordered(self, order: Array) -> "AnchoredTerm":
        slots = jnp.append(0, order + 1)
        return self._replace(
            gamma=permuted(self.gamma, slots),
            log_y=self.log_y[slots],
            role=self.role[order],
            negative=None if self.negative is None else self.negative[order],
        )


def anchored(
    gamma: Array, alpha: Array, log_y: Array, role: Array, anchor: Array
) -> tuple[AnchoredTerm, Array]:
    """The term with `anchor` first and the other sites sorted by role, and that order."""
    order = jnp.argsort(jnp.where(jnp.arange(len(role)) == anchor, -1, role), stable=True)
    log_y = jnp.where(role == ABSENT, 0, log_y)
    return AnchoredTerm(permuted(gamma, order), alpha, log_y[order], role[order[1:]]), order


def standardised(alpha: Array, term: AnchoredTerm | TermBatch) -> tuple[Array, Array]:
    """The log of the anchor's own density and of the exact slots' Jacobian; and x at each slot."""
    log_y, negative = term.log_y, getattr(term, "negative", None)
    ratio = jnp.where(term.role != ABSENT, log_y[1:] - log_y[0], 0)
    latent = box_cox(ratio, 1 / alpha)
    beyond = jnp.isneginf(ratio)
    if negative is not None:
        latent, beyond = jnp.where(negative, -2 * alpha - latent, latent), beyond | negative
    exact = term.role == EXACT
    jacobian = jnp.where(exact, jnp.where(exact, ratio, 0) / alpha - log_y[1:], 0)
    log_factor = jnp.sum(jacobian) - jnp.where(term.integrated, 1, 2) * log_y[0]
    # Brown-Resnick puts no mass on zero or below.
    return jnp.where(beyond.any() & ~is_elliptical(alpha), -jnp.inf, log_factor), latent


def in_batch(alpha: Array, terms: TermBatch) -> tuple[Array, tuple[Array, Array]]:
    """`standardised` for many terms, with alpha as the one number of each."""
    log_factor, latent = jax.vmap(standardised, (None, 0))(alpha, terms)
    return log_factor, (latent, jnp.broadcast_to(alpha, (len(latent), 1)))


def split(term: AnchoredTerm) -> tuple[Array, Term]:
    """The log factor of `standardised`, and the term in x."""
    log_factor, latent = standardised(term.alpha, term)
    return log_factor, Term(term.gamma, latent, term.alpha[None], term.role, term.integrated)


class Whitened(NamedTuple):
    """The x of a term, less its location, in the coordinates where its dispersion is I."""

    factor: Array
    inverse: Array
    #: The whitened exact values, and zero elsewhere.
    white: Array


def whiten(term: Term) -> Whitened:
    """Factorise a term. No exact slot may follow a censored one."""
    present, exact = term.role != ABSENT, term.role == EXACT
    identity = jnp.eye(len(present), dtype=term.matrix.dtype)
    dispersion = anchored_dispersion(term.matrix, term.numbers[0])
    factor, inverse = factorise(jnp.where(jnp.outer(present, present), dispersion, identity))
    # Rounding can give a singular matrix a factor, with a pivot that is all error.
    floor = 10 * jnp.finfo(factor.dtype).eps * jnp.max(present * diagonal(dispersion), initial=0)
    sound = jnp.all(~present | (diagonal(factor) ** 2 > floor))
    white = inverse @ jnp.where(exact, term.latent + term.matrix[0, 1:], 0)
    return Whitened(factor, inverse, jnp.where(exact, white, 0) + jnp.where(sound, 0, jnp.nan))


def _given(term: Term) -> tuple[Array, Region]:
    """The log t density of the exact x, and the region of the censored ones given those."""
    alpha, exact, censored = term.numbers[0], term.role == EXACT, term.role == CENSORED
    factor, _, white = whiten(term)
    count, square = jnp.sum(exact, dtype=white.dtype), white @ white
    log_determinant = jnp.sum(jnp.where(exact, jnp.log(diagonal(factor)), 0))
    df = alpha + 1 + count
    shrink = jnp.where(censored, jnp.sqrt(df / (alpha + 1 + square)), 0)
    region = Region(
        factor=jnp.where(
            jnp.outer(censored, censored), factor, jnp.eye(len(white), dtype=df.dtype)
        ),
        upper=shrink * (term.latent + term.matrix[0, 1:] - factor @ white),
        slope=jnp.where(term.integrated, shrink * (1 + term.latent / alpha), 0),
        active=censored,
        df=df,
    )
    return student.log_density(square, count, alpha + 1) - log_determinant, region


def condition(term: AnchoredTerm) -> tuple[Array, Region]:
    """The log intensity of the anchor and the exact slots, and the region of the censored ones.

    These are the two factors of equation (14). With k exact slots besides the anchor j, the first
    is y_j**-2 times the t density of their x and its Jacobian. Given those, the censored x are t
    with alpha + 1 + k degrees of freedom, as in equation (13).
    """
    log_factor, in_x = split(term)
    log_density, region = _given(in_x)
    return log_factor + log_density, region


def prepare(
    term: Term, guide: Guide, shift: Array, offset: Array, num_points: int, dtype: DTypeLike
) -> tuple[Array, Integrand, Lattice]:
    """`Law.prepare`. `shift` (W + 1,) and `offset` place the lattice rule."""
    log_density, region = _given(term)
    guide = faded(guide, region)
    lattice = lattice_terms.lattice_for(region, term.integrated, shift, offset)

    def drift(radius: Array) -> tuple[Array, Array]:
        u = lattice.uniform(len(term.role) + 1, num_points, dtype)
        log_ratio, log_weight = lattice_terms.crowded(u, guide, radius)
        log_alpha = jnp.log(term.numbers[0]).astype(dtype)
        value = jnp.exp(log_alpha) * jnp.expm1(jnp.exp(-log_alpha) * log_ratio)
        return value, jnp.where(term.integrated, log_weight, 0)

    integrand = integrand_of(region, guide, lattice, num_points, dtype, drift)
    # With nothing censored the probability is exactly one.
    log_weight = jnp.where(region.active.any(), integrand.log_weight, 0)
    return log_density, integrand._replace(log_weight=log_weight), lattice


LAW = Law("elliptical", _given, prepare)
