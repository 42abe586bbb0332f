"""Input checks shared by all layers. They look only at values that are not being traced."""

import contextlib
import contextvars
import operator
import sys
import warnings
from collections.abc import Collection, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Key, PyTree, Table


class DataWarning(UserWarning):
    """Data that were used, but deserve a look.

    Parameters
    ----------
    *args
        The message.

    Returns
    -------
    DataWarning
        A `UserWarning`, to filter or to catch.

    Examples
    --------
    >>> issubclass(jp.DataWarning, UserWarning)
    True
    """


_owner: contextvars.ContextVar[str] = contextvars.ContextVar("owner", default="")


@contextlib.contextmanager
def on_behalf(function: str) -> Iterator[None]:
    """Inside, errors and warnings that have an option say which public `function` takes it."""
    token = _owner.set(function)
    try:
        yield
    finally:
        _owner.reset(token)


def about_option(text: str, option: str) -> Problem:
    """The message of an error or a warning that `option` mends."""
    owner = _owner.get()
    if owner and option:
        text = f"{text} For that option, call {owner} yourself and pass on its result."
    return Problem(text, option=option)


def option_error(text: str, option: str) -> ValueError:
    """An error that carries the `option` that mends it, so that a command can name its flag."""
    return ValueError(about_option(text, option))


#: Equinox wraps the methods of the package's pytrees.
_OWN_FRAMES = ("jaxpareto.", "equinox.")


def warn(message: str, category: type[Warning] = DataWarning, option: str = "") -> None:
    """Give a warning at the line that called into the package, with any `option` that mends it."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_FRAMES):
        frame, level = frame.f_back, level + 1
    warnings.warn(about_option(message, option) if option else message, category, stacklevel=level)


def needs_extra(what: str, extra: str) -> ImportError:
    return ImportError(f"{what} needs the {extra} extra: in the checkout, pip install '.[{extra}]'")


def is_concrete(*trees: PyTree) -> bool:
    """Whether the values in `trees` can be looked at, which is not so under jit, vmap or grad."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def quiet_nans(values: np.ndarray) -> np.ndarray:
    """`values` with NumPy's own NaN for every other. R's NA is one that `nanmax` does not skip."""
    if values.dtype.kind != "f":
        return values
    missing = np.isnan(values)
    return np.where(missing, np.nan, values) if missing.any() else values


def assemble(cls: type, fields: dict[str, Any]) -> Any:
    """A frozen dataclass with these fields, made without its constructor's checks."""
    instance: Any = object.__new__(cls)
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
    return instance


def check_key(key: Any) -> Any:
    """Return `key`, which may be traced, if it is an array."""
    if not isinstance(key, Array | np.ndarray):
        raise ValueError(f"key must be a JAX random key, such as jax.random.key(0), not {key!r}.")
    return key


def generator_from(key: Key) -> np.random.Generator:
    """A host generator that depends only on `key`."""
    if not is_concrete(key) or not isinstance(key, Array | np.ndarray):
        raise ValueError("key must be a concrete JAX random key, such as jax.random.key(0).")
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


def as_float(*values: ArrayLike) -> tuple[Array, ...]:
    """Convert to arrays of one floating type, float32 at least."""
    arrays = [jnp.asarray(value) for value in values]
    dtype = jnp.promote_types(jnp.result_type(float, *arrays), jnp.float32)
    return tuple(array.astype(dtype) for array in arrays)


def has_x64() -> bool:
    """Whether JAX's 64-bit mode is on."""
    return jnp.result_type(float) == jnp.float64


def require_x64(what: str) -> None:
    """Refuse to run `what` outside JAX's 64-bit mode."""
    if not has_x64():
        raise RuntimeError(
            f"{what} needs JAX's 64-bit mode. Add this line at the start of your program: "
            'jax.config.update("jax_enable_x64", True)'
        )


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return `value` as a Python integer between `least` and `most`."""
    try:
        count = operator.index(value)
    except TypeError:
        raise ValueError(
            f"{name} must be a whole number (a static one under jit), not {value!r}."
        ) from None
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}.")
    if most is not None and count > most:
        raise ValueError(f"{name} must be at most {most}, not {count}.")
    return count


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_probability(name: str, value: Any) -> None:
    """Refuse a concrete `value` outside the open unit interval."""
    if is_concrete(value) and not np.all((np.asarray(value) > 0) & (np.asarray(value) < 1)):
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value}.")


def check_positive_definite(name: str, matrix: Table) -> None:
    """Refuse a concrete square `matrix` that is not finite, symmetric and positive definite."""
    if not is_concrete(matrix):
        return
    matrix = np.asarray(matrix)
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} holds NaN or infinite entries.")
    spread = np.sqrt(np.abs(np.diag(matrix)))
    skewed = np.abs(matrix - matrix.T) > 1e-3 * np.outer(spread, spread)
    if skewed.any():
        i, j = np.argwhere(skewed)[0]
        raise ValueError(f"{name} is not symmetric: entries ({i}, {j}) and ({j}, {i}) differ.")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} is not positive definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Remove redundant variables, or add a small "
            "number to the diagonal."
        ) from None


def check_switch(name: str, value: object) -> None:
    """Refuse anything but True, False and None."""
    if value is not None and not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
