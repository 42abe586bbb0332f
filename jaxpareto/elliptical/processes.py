"""The extremal-t and Brown-Resnick models, behind one interface.

Fix an anchor site j, and write x_i = alpha ((y_i / y_j)**(1 / alpha) - 1) for the others. Under
the extremal-t model x is a t vector with alpha + 1 degrees of freedom, whose location and
dispersion depend on the sites only through gamma = alpha (1 - correlation). Brown-Resnick is the
same law at infinite alpha, where x_i = log(y_i / y_j) and gamma is the semivariogram. So a model
is its `semivariogram` and its `tail_index`, and every other function is written once.
"""

import abc
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.models.parameters import Parameterised, parameter
from jaxpareto.models.structures import Structure
from jaxpareto.numerics.special import GAUSSIAN_DF


class Model(Parameterised):
    """A model of extremal dependence."""

    #: Whether alpha is finite. Unlike `is_elliptical`, this is known under jit.
    elliptical: ClassVar[bool] = True

    @property
    @abc.abstractmethod
    def structure(self) -> Structure:
        """Its correlation function or variogram."""

    @property
    @abc.abstractmethod
    def tail_index(self) -> Any:
        """The paper's alpha; `GAUSSIAN_DF` stands for infinity."""

    @abc.abstractmethod
    def semivariogram(self, a: Array, b: Array) -> Array:
        """gamma between points (..., m)."""

    def at(self, points: Array) -> tuple[Array, Array]:
        """gamma (..., D, D) among `points` (..., D, m), and alpha in the same floating type."""
        gamma = self.semivariogram(points[..., :, None, :], points[..., None, :, :])
        return gamma, jnp.asarray(self.tail_index, gamma.dtype)


class ExtremalT(Model):
    """The elliptical (extremal-t) model. `alpha` = 1 is Schlather's.

    Parameters
    ----------
    correlation
        Of the underlying Gaussian field; `Stable`, for example.
    alpha
        Positive. For a given correlation, a larger alpha means weaker dependence.
    """

    correlation: Structure
    alpha: Any = parameter(
        0,
        runaway=1e3,
        prior=(1.6, 1.5),
        advice="At infinite alpha the model is BrownResnick: fit that one instead.",
    )

    def __check_init__(self) -> None:
        if not isinstance(self.correlation, Structure) or not self.correlation.is_correlation:
            raise ValueError(
                "correlation must be a correlation function, such as Stable or a subclass of "
                f"Correlation, not {self.correlation!r}. A variogram goes with BrownResnick."
            )

    @property
    def structure(self) -> Structure:
        return self.correlation

    @property
    def tail_index(self) -> Any:
        return self.alpha

    def semivariogram(self, a: Array, b: Array) -> Array:
        return self.alpha * self.correlation.dissimilarity(a, b)


class BrownResnick(Model):
    """The Brown-Resnick model with a given semivariogram; `PowerVariogram`, for example."""

    variogram: Structure
    elliptical: ClassVar[bool] = False

    def __check_init__(self) -> None:
        if not isinstance(self.variogram, Structure) or self.variogram.is_correlation:
            raise ValueError(
                "variogram must be a variogram, such as PowerVariogram or a subclass of "
                f"Variogram, not {self.variogram!r}. A correlation goes with ExtremalT."
            )

    @property
    def structure(self) -> Structure:
        return self.variogram

    @property
    def tail_index(self) -> Any:
        return GAUSSIAN_DF

    def semivariogram(self, a: Array, b: Array) -> Array:
        return self.variogram.dissimilarity(a, b)


def is_elliptical(alpha: Any) -> Any:
    """Whether a tail index is finite, so that the process can be exactly zero."""
    return alpha < GAUSSIAN_DF / 2


def joint_dispersion(a: Any, b: Any, between: Any, alpha: Any) -> Any:
    """The dispersion of x at two sites, from gamma to each from the anchor and `between` them."""
    return (a + b - between - a * b / alpha) / (1 + 1 / alpha)


def anchored_dispersion(gamma: Any, alpha: Any) -> Any:
    """The dispersion of x at sites 1, 2, ... with site 0 as anchor. Its location is -gamma[0]."""
    return joint_dispersion(gamma[..., 1:, :1], gamma[..., :1, 1:], gamma[..., 1:, 1:], alpha)


def pair_spread(gamma: Array, alpha: Array) -> Array:
    """The scale of x at one site, from gamma to it from the anchor."""
    return jnp.sqrt(joint_dispersion(gamma, gamma, 0, alpha))


def check_model(model: Any, sites: Sites | None = None, name: str = "model") -> None:
    """Refuse anything but a model that is valid, as far as can be seen, and suits `sites`."""
    if not isinstance(model, Model):
        raise ValueError(
            f"{name} must be an ExtremalT or a BrownResnick, not {model!r}. For example: "
            "ExtremalT(Stable(range=100.0, smoothness=1.0), alpha=5.0)."
        )
    model.check()
    if sites is not None:
        check_sites(sites)
        model.structure.check_sites(sites)


def check_definite(model: Model, points: Any) -> None:
    """Raise if a concrete model is singular at `points` (D, m)."""
    gamma, alpha = map(np.asarray, model.at(jnp.asarray(points)))
    dispersion = anchored_dispersion(gamma, alpha)
    if not np.isfinite(dispersion).all():
        raise ValueError(f"{type(model.structure).__name__} gives NaN or inf at these sites.")
    spectrum = np.linalg.eigvalsh(dispersion)
    if len(spectrum) and spectrum[0] <= 10 * np.finfo(gamma.dtype).eps * abs(spectrum[-1]):
        raise ValueError(
            f"The matrix of {type(model.structure).__name__} at these sites is not positive "
            f"definite (smallest eigenvalue {spectrum[0]:.3g}). Lower the smoothness or the "
            "range, add a Nugget, or drop sites that nearly coincide."
        )
