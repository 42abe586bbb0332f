"""Parameters and their domains, each declared once on the field that holds it."""

import dataclasses
import math
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import Scalar
from jaxpareto.models.charts import Chart
from jaxpareto.models.leaves import Number, as_leaf, is_floating, is_network, weights_of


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
    #: Whether it is a weight of a network, which has any shape and no meaning of its own.
    weight: bool = False
    #: Whether it is learnt apart, so that searches and samplers hold it and tables leave it out.
    held: bool = False

    def contains(self, value: Scalar) -> Any:
        above = value >= self.lower if self.closed == "lower" else value > self.lower
        below = value <= self.upper if self.closed == "upper" else value < self.upper
        return above & below

    def __str__(self) -> str:
        left, right = "[" if self.closed == "lower" else "(", "]" if self.closed == "upper" else ")"
        return f"{left}{self.lower:g}, {self.upper:g}{right}"


WEIGHT = Domain(weight=True)
UNBOUNDED = Domain(vector=True)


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


def _check_weight(name: str, value: object) -> None:
    if not is_floating(value):
        raise ValueError(
            f"{name} is {value!r}, but a network in a model may hold only floating-point weights "
            "and functions. Declare other fields with equinox.field(static=True), and give the "
            "network to the model's constructor."
        )
    if is_concrete(value) and not np.isfinite(np.asarray(value)).all():
        raise ValueError(f"The weights {name} are not finite.")


def _holds_parameters(field: dataclasses.Field) -> bool:
    return not (field.metadata.get("static") or field.metadata.get("derived"))


class Parameterised(eqx.Module):
    """An immutable pytree whose leaves are parameters. Undeclared ones are unconstrained.

    A field may also hold a network: Equinox modules, whose arrays are its weights.
    """

    #: Joint search coordinates for some of its parameters.
    chart: ClassVar[type[Chart] | None] = None

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            value = super().__getattribute__(name)
            return float(value) if type(value) is Number else value

    def domain(self, field: dataclasses.Field) -> Domain:
        return field.metadata.get("domain", UNBOUNDED)

    def parameters(self) -> Iterator[tuple[tuple[str, ...], Any, Domain]]:
        """The path, value and domain of each leaf, in pytree order."""
        # Methods are taken from the class, as Equinox builds a module for each that it binds.
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Parameterised):
                for path, leaf, domain in type(value).parameters(value):
                    yield (field.name, *path), leaf, domain
            elif not _holds_parameters(field) or value is None:
                continue
            elif "domain" not in field.metadata and (is_network(value) or np.ndim(value) > 1):
                for name, leaf in weights_of(field.name, value):
                    yield (name,), leaf, WEIGHT
            else:
                yield (field.name,), value, type(self).domain(self, field)

    def _host_tables(self, for_pairs: bool, held: Collection[str] = ()) -> Any:
        """What a search may work out in NumPy for this concrete model, to have less to compile.

        It needs no slopes in the parameters that are `held`.
        """
        return None

    def _with_host_tables(self, tables: Any) -> Any:
        """The same model, traced, with the value and the first derivative of those `tables`."""
        return self

    def in_domain(self) -> Array:
        """Whether every parameter is in its domain. Works on traced values."""
        inside = [jnp.all(domain.contains(value)) for _, value, domain in self.parameters()]
        return jnp.all(jnp.array(inside, bool))

    def check(self) -> None:
        """Raise if a concrete parameter is outside its domain."""
        for path, value, domain in self.parameters():
            name = path[-1]
            if domain.weight:
                _check_weight(name, value)
                continue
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
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not _holds_parameters(field) or isinstance(value, Parameterised):
                continue
            if type(value) is float or is_network(value):
                object.__setattr__(self, field.name, jax.tree.map(as_leaf, value))
        self.check()


def refuse_networks(model: object, what: str) -> None:
    """Raise if `model` holds a network, which `what` cannot take."""
    if isinstance(model, Parameterised) and any(one.weight for *_, one in model.parameters()):
        raise ValueError(
            f"{what} cannot take a model that holds a network, as the data do not determine its "
            "weights one by one. Train it by maximize with an optax optimizer, and judge it on "
            "days that it has not seen."
        )
