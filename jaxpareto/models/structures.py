"""The base classes of correlation functions and variograms, and what modifies either."""

import abc
import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.types import Numbers, Scalar
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites
from jaxpareto.models.parameters import Domain, Parameterised, parameter


class Structure(Parameterised):
    """How alike two places are."""

    @property
    @abc.abstractmethod
    def is_correlation(self) -> bool:
        """True for a correlation function, False for a variogram."""

    @abc.abstractmethod
    def between(self, a: Places, b: Places) -> Array:
        """One minus the correlation, or the semivariogram, between places that broadcast."""

    def dissimilarity(self, a: Array, b: Array) -> Array:
        """`between`, for coordinates (..., m) alone."""
        return self.between(Places(a), Places(b))

    def check_sites(self, sites: Sites) -> None:
        """Raise if this structure cannot be used at `sites`."""
        if not sites.located:
            raise ValueError(
                f"{type(self).__name__} needs coordinates, and these sites have none. Give "
                "coordinates, or use FreeCorrelation."
            )


def check_correlation(correlation: object) -> None:
    """Refuse anything but a correlation function."""
    if not isinstance(correlation, Structure) or not correlation.is_correlation:
        raise ValueError(
            "correlation must be a correlation function, such as Stable or a subclass of "
            f"Correlation, not {correlation!r}. A variogram goes with BrownResnick."
        )


def explain_matrix(structure: Structure, matrix: Numbers) -> None:
    """Raise if a concrete covariance `matrix` that comes from `structure` is of no use."""
    matrix, name = np.asarray(matrix), type(structure).__name__
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} gives NaN or inf at these sites.")
    spectrum = np.linalg.eigvalsh(matrix)
    if len(spectrum) and spectrum[0] <= 10 * np.finfo(matrix.dtype).eps * abs(spectrum[-1]):
        text = (
            f"The matrix of {name} at these sites is not positive definite (smallest "
            f"eigenvalue {spectrum[0]:.3g}). Lower the smoothness or the range, add a Nugget, "
            "or drop sites that nearly coincide."
        )
        if matrix.dtype == np.float32:
            text += " It was worked out in float32, and may be usable in JAX's 64-bit mode."
        raise ValueError(text)


class _Isotropic(Structure):
    @abc.abstractmethod
    def __call__(self, distance: Array) -> Array:
        """The value at each distance."""

    def _at_distance(self, distance: Array) -> Array:
        return self(distance)

    def between(self, a: Places, b: Places) -> Array:
        # Distance zero never reaches the formula, where its gradient may be infinite.
        square = jnp.sum((a.coords - b.coords) ** 2, axis=-1)
        apart = square != 0
        return jnp.where(apart, self._at_distance(jnp.sqrt(jnp.where(apart, square, 1))), 0)


class Correlation(_Isotropic):
    """Base class of isotropic correlation functions.

    Declare the parameters with `parameter`, and define `__call__(distance)` for positive
    distances. Nothing else is needed to simulate from or fit a new one.

    One that depends on more than the distance also overrides `between(a, b)`, which gives one minus
    the correlation from the `coords` and `covariate(name)` of two places.

    Parameters
    ----------
    *fields
        Those that the subclass declares.

    Returns
    -------
    Correlation
        An immutable pytree, for `ExtremalT`.

    Examples
    --------
    >>> class Rational(jp.Correlation):
    ...     range: float = jp.parameter(lower=0)
    ...
    ...     def __call__(self, distance):
    ...         return 1 / (1 + distance / self.range)
    >>> Rational(100.0)(100.0)
    0.5
    """

    @property
    def is_correlation(self) -> bool:
        return True

    def complement(self, distance: Array) -> Array:
        """One minus the correlation. Override it where the subtraction would lose digits."""
        return 1 - self(distance)

    def _at_distance(self, distance: Array) -> Array:
        return self.complement(distance)


class Variogram(_Isotropic):
    """Base class of isotropic semivariograms, defined like a `Correlation`.

    Parameters
    ----------
    *fields
        Those that the subclass declares.

    Returns
    -------
    Variogram
        An immutable pytree, for `BrownResnick`.

    Examples
    --------
    >>> class Linear(jp.Variogram):
    ...     slope: float = jp.parameter(lower=0)
    ...
    ...     def __call__(self, distance):
    ...         return self.slope * distance
    >>> round(float(jp.extremal_coefficient(jp.BrownResnick(Linear(0.02)), 100.0)), 3)
    1.683
    """

    @property
    def is_correlation(self) -> bool:
        return False


class _Modifier(Structure):
    base: Structure

    def __check_init__(self) -> None:
        if not isinstance(self.base, Structure):
            raise ValueError(f"base must be a correlation or a variogram, not {self.base!r}.")

    @property
    def is_correlation(self) -> bool:
        return self.base.is_correlation

    def check_sites(self, sites: Sites) -> None:
        self.base.check_sites(sites)


class Nugget(_Modifier):
    """`base` with a jump at distance zero.

    A correlation becomes (1 - nugget) rho(h), and a semivariogram nugget + gamma(h), for h > 0.

    Parameters
    ----------
    base
        A correlation function or a variogram.
    nugget
        Not negative, and below one for a correlation.

    Returns
    -------
    Nugget
        An immutable pytree, for a model.

    Examples
    --------
    >>> rough = jp.ExtremalT(jp.Nugget(jp.Exponential(100.0), nugget=0.2), alpha=1.0)
    >>> round(float(jp.extremal_coefficient(rough, 1e-9)), 3)
    1.316
    """

    nugget: Scalar = parameter(
        0, closed="lower", prior=(-2.0, 1.5), advice="Drop the nugget.", default=0.05
    )

    def domain(self, field: dataclasses.Field) -> Domain:
        share = getattr(self.base, "is_correlation", False)
        return dataclasses.replace(super().domain(field), upper=1 if share else math.inf)

    def between(self, a: Places, b: Places) -> Array:
        smooth = self.base.between(a, b)
        jump = self.nugget * (1 - smooth if self.is_correlation else 1)
        return jnp.where(jnp.any(a.coords != b.coords, axis=-1), smooth + jump, 0)


class Anisotropic(_Modifier):
    """`base` with elliptical contours.

    Its range holds along `angle`, in radians anticlockwise from the first axis (from east, for
    longitude and latitude). Across that direction the range is `ratio` times as long.

    Parameters
    ----------
    base
        A correlation function or a variogram.
    ratio
        Positive.
    angle
        In radians.

    Returns
    -------
    Anisotropic
        An immutable pytree, for a model.

    Examples
    --------
    >>> model = jp.BrownResnick(jp.Anisotropic(jp.PowerVariogram(100.0, 1.0), ratio=0.5))
    >>> [round(float(jp.extremal_coefficient(model, 50.0, angle=a)), 2) for a in (0, np.pi / 2)]
    [1.38, 1.52]
    """

    ratio: Scalar = parameter(0, prior=(0.0, 1.0), default=0.8)
    angle: Scalar = parameter(prior=(0.0, 1.5), default=0.0)

    def check_sites(self, sites: Sites) -> None:
        if sites.coords.shape[1] < 2:
            raise ValueError("Anisotropic needs sites with at least two coordinates.")
        super().check_sites(sites)

    def _stretch(self, points: Numbers) -> Array:
        cos, sin = jnp.cos(self.angle), jnp.sin(self.angle)
        x, y = points[..., :1], points[..., 1:2]
        along, across = cos * x + sin * y, (cos * y - sin * x) / self.ratio
        return jnp.concatenate([along, across, points[..., 2:]], axis=-1)

    def between(self, a: Places, b: Places) -> Array:
        # Stretching the lag, not its two ends, keeps a zero lag exactly zero.
        lag = self._stretch(a.coords - b.coords)
        return self.base.between(a.moved(lag), b.moved(jnp.zeros_like(lag)))
