"""Risk functionals: what makes a field an extreme event.

Each maps fields (..., D) to sizes (...), and doubles when the field does.
"""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxpareto.common.checks import check_choice, check_count, is_concrete
from jaxpareto.common.labels import Positions, as_pandas
from jaxpareto.common.types import PerSite, Scalar
from jaxpareto.coordinates.sites import Sites


def _labels_of(value: PerSite) -> tuple[str | int, ...] | None:
    """The labels of a vector or a dictionary, as text. Those of a range stay numbers, because only
    the sites can tell whether they are names."""
    value = as_pandas(value)
    if isinstance(value, Mapping):
        return tuple(map(str, value))
    if not isinstance(value, pd.Series) or isinstance(value.index, Positions):
        return None
    return tuple(value.index if isinstance(value.index, pd.RangeIndex) else map(str, value.index))


def label_axis(labels: tuple[str | int, ...]) -> pd.Index:
    """The `labels` of a risk, as the kind of axis that they came from."""
    numbers = [label for label in labels if isinstance(label, int)]
    if not numbers:
        return pd.Index(labels)
    step = numbers[1] - numbers[0] if len(numbers) > 1 else 1
    return pd.RangeIndex(numbers[0], numbers[-1] + step, step)


def _as_array(value: PerSite) -> Any:
    value = list(value.values()) if isinstance(value, Mapping) else as_pandas(value)
    if isinstance(value, list | tuple) or hasattr(value, "iloc"):
        return np.asarray(value, float)
    return float(value) if isinstance(value, int) else value


def _check_vector(name: str, value: Scalar, size: int, allow_zero: bool = False) -> None:
    if np.shape(value) not in ((), (size,)):
        raise ValueError(
            f"The risk's {name} has shape {np.shape(value)}, but there are {size} sites."
        )
    if is_concrete(value):
        value = np.asarray(value)
        signed = np.all(value >= 0) and np.any(value > 0) if allow_zero else np.all(value > 0)
        if not (signed and np.isfinite(value).all()):
            wanted = "not negative, and not all zero" if allow_zero else "positive"
            raise ValueError(f"The risk's {name} must be finite and {wanted}, not {value}.")


def _scaled(y: Array, factor: Scalar) -> Array:
    return y * jnp.broadcast_to(factor, y.shape).astype(jnp.result_type(y, float))


class Risk(eqx.Module):
    """A risk functional."""

    #: Which exact algorithms apply. It is "max", "min", "linear" or "general".
    form: ClassVar[str] = "general"

    @abc.abstractmethod
    def __call__(self, y: Array) -> Array:
        """The size of each field."""

    @abc.abstractmethod
    def envelope(self, size: int) -> Array:
        """(D,) weights c with risk(y) <= c @ y, and equality if the form is linear."""

    @abc.abstractmethod
    def check(self, size: int) -> None:
        """Raise if the functional does not suit this many sites."""

    def ceiling(self, size: int) -> Array:
        """The largest risk of a field whose values are at most one."""
        return self(jnp.ones(size))

    def on_observed(self, y: Array, observed: Array) -> Array:
        """The risk with the sites that are not `observed` left out."""
        return self(jnp.where(observed, y, 0))

    def at(self, sites: Sites) -> "Risk":
        """The risk with any values by station name put in the order of `sites`."""
        return self


def _in_order(risk: Any, name: str, sites: Sites) -> Risk:
    if risk.labels is None:
        return risk
    values = getattr(risk, name)
    labels = label_axis(risk.labels)
    if sites.are_named_by(name, labels):
        order = sites.columns(name, pd.Series(range(len(values)), labels.astype(str)))
        values = values[order.astype(int)]
    return type(risk)(values)


class _Thresholded(Risk):
    threshold: Scalar = 1.0
    labels: tuple[str | int, ...] | None = eqx.field(static=True, repr=False, init=False)

    def __init__(self, threshold: PerSite = 1.0) -> None:
        self.threshold, self.labels = _as_array(threshold), _labels_of(threshold)

    def at(self, sites: Sites) -> Risk:
        return _in_order(self, "threshold", sites)

    def check(self, size: int) -> None:
        _check_vector("threshold", self.threshold, size)


class MaxRisk(_Thresholded):
    """max(y / threshold): some site exceeds. `threshold` is one number or one a site.

    Parameters
    ----------
    threshold
        One number or one a site. Labelled values are matched to the sites by name.

    Returns
    -------
    Risk
        A function from fields (..., D) to their sizes (...).

    Examples
    --------
    >>> float(jp.MaxRisk(2.0)(np.array([2.0, 6.0])))
    3.0
    """

    form = "max"

    def __call__(self, y: Array) -> Array:
        return jnp.max(_scaled(y, 1 / self.threshold), axis=-1)

    def envelope(self, size: int) -> Array:
        return jnp.broadcast_to(1 / self.threshold, (size,))


class MinRisk(_Thresholded):
    """min(y / threshold): every site exceeds. `threshold` is one number or one a site.

    Parameters
    ----------
    threshold
        One number or one a site. Labelled values are matched to the sites by name.

    Returns
    -------
    Risk
        A function from fields (..., D) to their sizes (...).

    Examples
    --------
    >>> float(jp.MinRisk(2.0)(np.array([2.0, 6.0])))
    1.0
    """

    form = "min"

    def __call__(self, y: Array) -> Array:
        return jnp.min(_scaled(y, 1 / self.threshold), axis=-1)

    def envelope(self, size: int) -> Array:
        return jnp.broadcast_to(1 / (size * self.threshold), (size,))

    def on_observed(self, y: Array, observed: Array) -> Array:
        return jnp.where(observed.any(axis=-1), self(jnp.where(observed, y, jnp.inf)), 0)


class _Linear(Risk):
    form = "linear"

    def __call__(self, y: Array) -> Array:
        return jnp.sum(_scaled(y, self.envelope(y.shape[-1])), axis=-1)


class SumRisk(_Linear):
    """sum(weights * y). `weights` is one number or one a site.

    Parameters
    ----------
    weights
        One number or one a site. Labelled values are matched to the sites by name.

    Returns
    -------
    Risk
        A function from fields (..., D) to their sizes (...).

    Examples
    --------
    >>> float(jp.SumRisk([1.0, 0.5])(np.array([2.0, 6.0])))
    5.0
    """

    weights: Scalar = 1.0
    labels: tuple[str | int, ...] | None = eqx.field(static=True, repr=False, init=False)

    def __init__(self, weights: PerSite = 1.0) -> None:
        self.weights, self.labels = _as_array(weights), _labels_of(weights)

    def at(self, sites: Sites) -> Risk:
        return _in_order(self, "weights", sites)

    def envelope(self, size: int) -> Array:
        return jnp.broadcast_to(self.weights, (size,))

    def check(self, size: int) -> None:
        _check_vector("weights", self.weights, size, allow_zero=True)


class MeanRisk(SumRisk):
    """The mean of y, with `weights` that are scaled to sum to one.

    Parameters
    ----------
    weights
        One number or one a site. Labelled values are matched to the sites by name.

    Returns
    -------
    Risk
        A function from fields (..., D) to their sizes (...).

    Examples
    --------
    >>> float(jp.MeanRisk()(np.array([2.0, 6.0])))
    4.0
    """

    def envelope(self, size: int) -> Array:
        weights = super().envelope(size)
        return weights / jnp.sum(weights)


class SiteRisk(_Linear):
    """y[index] / threshold: the value at one site.

    Parameters
    ----------
    index
        The position of the site.
    threshold
        Positive.

    Returns
    -------
    Risk
        A function from fields (..., D) to their sizes (...).

    Examples
    --------
    >>> float(jp.SiteRisk(1)(np.array([2.0, 6.0])))
    6.0
    """

    index: int = eqx.field(default=0, static=True)
    threshold: Scalar = eqx.field(default=1.0, converter=_as_array)

    def envelope(self, size: int) -> Array:
        return (jnp.arange(size) == self.index % size) / self.threshold

    def check(self, size: int) -> None:
        check_count("The risk's index", self.index, -size, size - 1)
        _check_vector("threshold", self.threshold, 1)


class CustomRisk(Risk):
    """Your own functional.

    Parameters
    ----------
    function
        Maps one field (D,) to a number that is not negative, is written with `jax.numpy`, and
        satisfies function(t y) = t function(y) for t > 0.
    bound
        A number with function(y) <= bound * max(y) for all y. The tighter, the faster.

    Returns
    -------
    Risk
        A function from fields (..., D) to their sizes (...).

    Examples
    --------
    >>> risk = jp.CustomRisk(lambda y: jax.numpy.sqrt(3 * y[0] * y[1]), bound=2.0)
    >>> float(risk(np.array([2.0, 6.0])))
    6.0
    """

    function: Callable[[Array], Array] = eqx.field(static=True)
    bound: Scalar = eqx.field(converter=_as_array)

    def __call__(self, y: Array) -> Array:
        return jax.vmap(self.function)(jnp.reshape(y, (-1, y.shape[-1]))).reshape(y.shape[:-1])

    def envelope(self, size: int) -> Array:
        return jnp.broadcast_to(self.bound, (size,))

    def ceiling(self, size: int) -> Array:
        return jnp.asarray(self.bound)

    def check(self, size: int) -> None:
        _check_vector("bound", self.bound, 1)
        fields = np.random.default_rng(0).uniform(size=(16, size))
        fields[0] = 1
        if jax.eval_shape(self.function, fields[0]).shape != ():
            raise ValueError("The risk's function must map one field to one number.")
        once, thrice = self(jnp.asarray(fields)), self(jnp.asarray(3 * fields))
        if not is_concrete(once, self.bound):
            return
        if not (np.allclose(thrice, 3 * once, rtol=1e-4) and np.all(once >= 0)):
            raise ValueError(
                "The risk's function must be homogeneous, function(t y) = t function(y), and "
                "not negative."
            )
        if (ratio := np.max(once / fields.max(axis=1))) > self.bound * (1 + 1e-5):
            raise ValueError(
                f"The risk's bound {self.bound} is too small: function(y) / max(y) reaches "
                f"{ratio:.6g}."
            )


_NAMED: dict[str, Callable[[], Risk]] = {
    "max": MaxRisk,
    "min": MinRisk,
    "sum": SumRisk,
    "mean": MeanRisk,
    "site": SiteRisk,
}


def as_risk(risk: str | Risk, sites: Sites) -> Risk:
    """The risk with this name, or the given one, checked and put in the order of `sites`."""
    if not isinstance(risk, Risk):
        check_choice("risk, unless it is a risk object such as CustomRisk,", risk, _NAMED)
        risk = _NAMED[risk]()
    risk = risk.at(sites)
    risk.check(len(sites))
    return risk
