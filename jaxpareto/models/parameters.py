"""Parameters and their domains, each declared once on the field that holds it."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import Scalar
from jaxpareto.models.charts import Chart


@dataclasses.dataclass(frozen=True)
class Domain:
    """The interval a parameter lives in. See `parameter` for the fields."""

    lower: float = -math.inf
    upper: float = math.inf
    closed: str = ""
    runaway: float = math.inf
    advice: str = ""
    vector: bool = False
    prior: tuple[float, float] | None = None

    def contains(self, value: Scalar) -> Any:
        above = value >= self.lower if self.closed == "lower" else value > self.lower
        below = value <= self.upper if self.closed == "upper" else value < self.upper
        return above & below

    def __str__(self) -> str:
        left, right = "[" if self.closed == "lower" else "(", "]" if self.closed == "upper" else ")"
        return f"{left}{self.lower:g}, {self.upper:g}{right}"


def _as_parameter(value: Scalar) -> Any:
    """Whole numbers become floats, so that they can be differentiated."""
    if isinstance(value, int | np.integer):
        return float(value)
    if isinstance(value, list | tuple):
        return np.asarray(value, float) if is_concrete(value) else jnp.asarray(value, float)
    if isinstance(value, np.ndarray | Array) and jnp.issubdtype(value.dtype, jnp.integer):
        return value.astype(float)
    return value


def parameter(
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    closed: str = "",
    runaway: float = math.inf,
    advice: str = "",
    vector: bool = False,
    prior: tuple[float, float] | None = None,
    **field: Any,
) -> Any:
    """Declare a field of a correlation function or variogram as a parameter.

    Parameters
    ----------
    lower, upper
        The ends of its domain. Optimisers and samplers work on the log or logit scale they imply.
    closed
        "lower" or "upper", if that end is itself allowed.
    runaway
        A fit that pushes the parameter past this value reports it as running to infinity.
    advice
        What to tell the user when a fit ends on the boundary of the domain.
    vector
        Whether the field is a vector of parameters, not one number.
    prior
        Mean and standard deviation of its default normal prior on the log or logit scale.
    **field
        Passed to `equinox.field`; `default`, for example.

    Returns
    -------
    dataclasses.Field
        To assign to an annotated name in the class.

    Examples
    --------
    >>> class Damped(jp.Correlation):
    ...     share: float = jp.parameter(0, 1, default=0.5)
    ...
    ...     def __call__(self, distance):
    ...         return self.share**distance
    >>> Damped(2.0)
    Traceback (most recent call last):
    ValueError: share must lie in (0, 1), not 2.0.
    """
    domain = Domain(lower, upper, closed, runaway, advice, vector, prior)
    return eqx.field(converter=_as_parameter, metadata={"domain": domain}, **field)


class Parameterised(eqx.Module):
    """An immutable pytree whose leaves are parameters. Undeclared ones are unconstrained."""

    #: Joint search coordinates for some of its parameters.
    chart: ClassVar[type[Chart] | None] = None

    def domain(self, field: dataclasses.Field) -> Domain:
        return field.metadata.get("domain", Domain(vector=True))

    def parameters(self) -> Iterator[tuple[tuple[str, ...], Any, Domain]]:
        """The path, value and domain of each leaf, in pytree order."""
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Parameterised):
                for path, leaf, domain in value.parameters():
                    yield (field.name, *path), leaf, domain
            elif not field.metadata.get("static") and value is not None:
                yield (field.name,), value, self.domain(field)

    def in_domain(self) -> Array:
        """Whether every parameter is in its domain. Works on traced values."""
        inside = [jnp.all(domain.contains(value)) for _, value, domain in self.parameters()]
        return jnp.all(jnp.array(inside, bool))

    def check(self) -> None:
        """Raise if a concrete parameter is outside its domain."""
        for path, value, domain in self.parameters():
            name = path[-1]
            if not isinstance(value, float | int | np.floating | np.ndarray | Array):
                raise ValueError(
                    f"{name} of {type(self).__name__} must be a number, not {value!r}. Declare "
                    "fields that are not parameters with equinox.field(static=True)."
                )
            if np.ndim(value) > domain.vector:
                raise ValueError(
                    f"{name} has shape {np.shape(value)}, but must be "
                    f"{'a vector' if domain.vector else 'one number'}. Use jax.vmap for a batch."
                )
            if is_concrete(value) and not np.all(domain.contains(np.asarray(value))):
                raise ValueError(f"{name} must lie in {domain}, not {value}.")

    def __check_init__(self) -> None:
        self.check()
