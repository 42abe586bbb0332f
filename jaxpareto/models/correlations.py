"""The built-in correlation functions and variograms."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxpareto.common.checks import check_positive_definite, is_concrete
from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Numbers, Scalar, Table
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites
from jaxpareto.models.parameters import parameter
from jaxpareto.models.structures import Correlation, Structure, Variogram


def _range() -> Scalar:
    advice = "The data do not determine the range; hold it with fixed={'range': ...}."
    return parameter(0, advice=Problem(advice, option="fixed"))


def _exponent() -> Scalar:
    advice = Problem(
        "Near 2, refit with fixed={'smoothness': 2.0} or use Matern. Near 0, dependence does "
        "not decay with distance: check that the coordinates belong to these columns.",
        option="fixed",
    )
    return parameter(0, 2, closed="upper", advice=advice, prior=(0.0, 1.5))


def _power(distance: Array, scale: Scalar, exponent: Scalar) -> Array:
    """(distance / scale)**exponent, with finite derivatives at distance zero."""
    apart = jnp.asarray(distance) != 0
    return jnp.where(apart, jnp.exp(exponent * jnp.log(jnp.where(apart, distance, 1) / scale)), 0)


class Stable(Correlation):
    """The correlation exp(-(h / range)**smoothness), with 0 < smoothness <= 2.

    Parameters
    ----------
    range
        Positive, in the unit of the coordinates.
    smoothness
        In (0, 2].

    Returns
    -------
    Correlation
        An immutable pytree, for a model.

    Examples
    --------
    >>> round(float(jp.Stable(range=100.0, smoothness=1.0)(100.0)), 3)
    0.368
    """

    range: Scalar = _range()
    smoothness: Scalar = _exponent()

    def __call__(self, distance: Array) -> Array:
        return jnp.exp(-_power(distance, self.range, self.smoothness))

    def complement(self, distance: Array) -> Array:
        return -jnp.expm1(-_power(distance, self.range, self.smoothness))


class Exponential(Correlation):
    """The correlation exp(-h / range).

    Parameters
    ----------
    range
        Positive, in the unit of the coordinates.

    Returns
    -------
    Correlation
        An immutable pytree, for a model.

    Examples
    --------
    >>> round(float(jp.Exponential(range=100.0)(100.0)), 3)
    0.368
    """

    range: Scalar = _range()

    def __call__(self, distance: Array) -> Array:
        return jnp.exp(-distance / self.range)

    def complement(self, distance: Array) -> Array:
        return -jnp.expm1(-distance / self.range)


class Cauchy(Correlation):
    """The correlation (1 + (h / range)**2)**-decay, with decay > 0.

    Parameters
    ----------
    range
        Positive, in the unit of the coordinates.
    decay
        Positive. Far away the correlation falls like h**(-2 decay).

    Returns
    -------
    Correlation
        An immutable pytree, for a model.

    Examples
    --------
    >>> round(float(jp.Cauchy(range=100.0, decay=1.0)(100.0)), 3)
    0.5
    """

    range: Scalar = _range()
    decay: Scalar = parameter(
        0, runaway=1e3, prior=(0.0, 2.0), advice="Its limit is Stable with smoothness 2."
    )

    def __call__(self, distance: Array) -> Array:
        return 1 - self.complement(distance)

    def complement(self, distance: Array) -> Array:
        return -jnp.expm1(-self.decay * jnp.log1p((distance / self.range) ** 2))


class Matern(Correlation):
    """The correlation 2**(1 - v) x**v K_v(x) / Gamma(v), with x = h / range.

    The smoothness v is at most 20; v = 1/2 is `Exponential`. The formula equals the mean of
    exp(-x**2 / (4 t)) over t ~ Gamma(v), which the trapezoid rule in log t gives to 1e-10 with
    derivatives in v.

    Parameters
    ----------
    range
        Positive, in the unit of the coordinates.
    smoothness
        v, in (0, 20].

    Returns
    -------
    Correlation
        An immutable pytree, for a model.

    Examples
    --------
    >>> round(float(jp.Matern(range=100.0, smoothness=1.5)(100.0)), 3)
    0.736
    """

    range: Scalar = _range()
    smoothness: Scalar = parameter(
        0, 20, closed="upper", prior=(-3.0, 1.5), advice="Its limit is Stable with smoothness 2."
    )

    def __call__(self, distance: Array) -> Array:
        apart, order = jnp.asarray(distance) != 0, self.smoothness
        log_quarter = 2 * jnp.log(jnp.where(apart, distance, 1) / (2 * self.range))[..., None]
        # Outside these ends the integrand is below exp(-36).
        top = jnp.log(40 + 3 * order)
        bottom = jnp.maximum(log_quarter - math.log(36), jnp.log(order) - 1 - 36 / order)
        top, bottom = lax.stop_gradient((top, jnp.minimum(bottom, top - 1)))
        step = (top - bottom) / 127
        log_t = bottom + step * jnp.arange(128, dtype=step.dtype).reshape((1,) * apart.ndim + (-1,))
        height = order * log_t - jnp.exp(log_t) - jnp.exp(log_quarter - log_t) - gammaln(order)
        return jnp.where(apart, jnp.minimum(jnp.sum(step * jnp.exp(height), axis=-1), 1), 1)


class PowerVariogram(Variogram):
    """The semivariogram (h / range)**smoothness, with 0 < smoothness <= 2.

    Parameters
    ----------
    range
        Positive, in the unit of the coordinates.
    smoothness
        In (0, 2].

    Returns
    -------
    Variogram
        An immutable pytree, for a model.

    Examples
    --------
    >>> round(float(jp.PowerVariogram(range=100.0, smoothness=0.5)(400.0)), 3)
    2.0
    """

    range: Scalar = _range()
    smoothness: Scalar = _exponent()

    def __call__(self, distance: Array) -> Array:
        return _power(distance, self.range, self.smoothness)


class FreeCorrelation(Structure):
    """An unrestricted correlation matrix, for `Sites.unlocated`.

    Its D (D - 1) / 2 parameters are partial correlations: for j < i, that of variables i and j
    given those before j, row by row. Any values in (-1, 1) give a positive definite matrix.

    Parameters
    ----------
    partial : (D (D - 1) / 2,)
        The partial correlations. `from_matrix` takes a matrix in their place.

    Returns
    -------
    FreeCorrelation
        An immutable pytree, for a model.

    Examples
    --------
    >>> jp.FreeCorrelation([0.5]).matrix.round(2).tolist()
    [[1.0, 0.5], [0.5, 1.0]]
    """

    partial: Numbers = parameter(
        -1, 1, vector=True, prior=(0.0, 2.0), advice="Two variables are redundant; drop one."
    )

    def __check_init__(self) -> None:
        if np.ndim(self.partial) != 1 or self.size * (self.size - 1) != 2 * len(self.partial):
            raise ValueError(
                "partial must be a vector of D (D - 1) / 2 partial correlations. To give a "
                "matrix, use FreeCorrelation.from_matrix."
            )

    @classmethod
    def from_matrix(cls, matrix: Table) -> "FreeCorrelation":
        """From a (D, D) correlation matrix."""
        matrix = np.asarray(matrix, float)
        square = matrix.ndim == 2 and len(matrix) == matrix.shape[1] > 1
        if not square or not np.allclose(np.diag(matrix), 1):
            raise ValueError("matrix must be square, at least 2 by 2, with ones on its diagonal.")
        check_positive_definite("matrix", matrix)
        factor = np.linalg.cholesky(matrix)
        left = np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1]
        below = np.tril_indices(len(matrix), -1)
        return cls(factor[below] / np.sqrt(left[below]))

    @property
    def size(self) -> int:
        return (1 + math.isqrt(1 + 8 * np.shape(self.partial)[-1])) // 2

    @property
    def matrix(self) -> Array:
        """The (D, D) correlation matrix."""
        partial = jnp.zeros((self.size, self.size), jnp.result_type(self.partial))
        partial = partial.at[np.tril_indices(self.size, -1)].set(self.partial)
        shrink = jnp.log1p(-(partial**2))
        unit = jnp.eye(self.size, dtype=partial.dtype)
        factor = (partial + unit) * jnp.exp((jnp.cumsum(shrink, axis=1) - shrink) / 2)
        return jnp.matmul(factor, factor.T, precision="highest")

    @property
    def is_correlation(self) -> bool:
        return True

    def check_sites(self, sites: Sites) -> None:
        too_many = is_concrete(sites) and np.asarray(sites.coords).max() >= self.size
        if sites.located or too_many:
            raise ValueError(
                f"This FreeCorrelation is for Sites.unlocated({self.size}), or a subset of them."
            )

    def between(self, a: Places, b: Places) -> Array:
        i, j = a.coords[..., 0].astype(int), b.coords[..., 0].astype(int)
        return jnp.where(i == j, 0, 1 - self.matrix[i, j])
