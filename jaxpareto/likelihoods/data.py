"""Checking the data that every likelihood is built from."""

import hashlib
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpareto.common.checks import has_x64, is_concrete
from jaxpareto.common.types import Numbers, PerSite, PyTree, Table
from jaxpareto.coordinates.copies import warn_of_copies
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.models.risks import Risk
from jaxpareto.runtime.arrays import namespace, untraced

#: The most that a coordinate may be rounded by, as a share of the network's width.
MAX_ROUNDING = 1e-3


class Record(NamedTuple):
    """What a likelihood remembers of its data. Arrays, so that it never forces a recompilation."""

    #: The rows of the data, those with any observation, and those that are events.
    rows: Numbers
    days: Numbers
    events: Numbers
    #: A digest that two likelihoods share only if their values can be compared.
    digest: Numbers

    @classmethod
    def of(cls, y: Numbers, is_event: ArrayLike, *definition: str | Numbers) -> "Record":
        is_traced = not is_concrete(y, is_event, definition)
        xp = jnp if is_traced else np
        parts = [xp.nan_to_num(y, nan=-1.0), *definition]
        days = (~xp.isnan(y)).any(axis=1).sum()
        words = _checksum(parts) if is_traced else _digest(parts)
        return cls(np.asarray(len(y)), days, xp.asarray(xp.sum(is_event)), words)


def _digest(parts: list[str | Numbers]) -> np.ndarray:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else np.asarray(part).tobytes())
    return np.frombuffer(digest.digest()[:16], np.uint32)


def _checksum(parts: list[str | Numbers]) -> Array:
    """What stands for the digest of traced numbers: the sum of their scrambled bits."""
    numbers = [list(part.encode()) if isinstance(part, str) else part for part in parts]
    flat = jnp.concatenate([jnp.asarray(part, np.float32).ravel() for part in numbers])
    bits = lax.bitcast_convert_type(lax.stop_gradient(flat), np.uint32)
    bits += jnp.arange(len(bits), dtype=np.uint32) * np.uint32(0x9E3779B9)
    for _ in range(2):
        bits = (bits ^ bits >> 16) * np.uint32(0x85EBCA6B)
    return jnp.full(4, jnp.sum(bits, dtype=np.uint32))


def _check_resolved(sites: Sites) -> None:
    """Refuse coordinates whose differences 32 bits would lose."""
    if has_x64() or not is_concrete(sites):
        return
    coords = np.asarray(sites.coords)
    if (
        np.finfo(np.float32).eps * np.abs(coords).max()
        > MAX_ROUNDING * np.ptp(coords, axis=0).max()
    ):
        raise ValueError(
            "The sites are too close together, for the size of their coordinates, to be told "
            "apart in 32 bits. Give planar coordinates less their mean, or use JAX's 64-bit mode."
        )


def check_shape(y: Table, sites: Sites, threshold: PerSite) -> tuple[Numbers, Numbers]:
    """`y` as a (days, D) array in the order of `sites`, and the (D,) thresholds."""
    check_sites(sites)
    y = sites.columns("y", y)
    if y.ndim != 2 or len(y) == 0:
        raise ValueError(f"y must have shape (days, sites), not {y.shape}.")
    if len(sites) < 2:
        raise ValueError("A likelihood of dependence needs at least 2 sites.")
    _check_resolved(sites)
    return y.astype(float), sites.levels("threshold", threshold).astype(float)


def check_values(y: Numbers, sites: Sites) -> None:
    """Refuse concrete values that are not on the Pareto scale."""
    sites.refuse("y", y, np.isinf, "is infinite. Mark a missing value with NaN.")
    sites.refuse("y", y, lambda y: y < 0, "is negative. Put it on the Pareto scale with to_pareto.")


def require_concrete(*data: PyTree) -> None:
    """Refuse traced data."""
    if not is_concrete(*data):
        raise ValueError(
            "This needs concrete data. Build it outside jit, vmap and grad, and pass it in as an "
            "argument. Only the censored, uncensored and pairwise likelihoods take traced data."
        )


def check_data(y: Table, sites: Sites, threshold: PerSite) -> tuple[np.ndarray, np.ndarray]:
    """`check_shape`, for data that must be concrete, with all the checks that this allows."""
    require_concrete(y, sites, threshold)
    y, u = map(np.asarray, check_shape(y, sites, threshold))
    check_values(y, sites)
    if (empty := np.isnan(y).all(axis=0)).any():
        raise ValueError(f"The column of {sites.label(empty.argmax())} is empty. Drop that site.")
    # A short record of events may well sit at its floor throughout at some site.
    top = np.nanmax(y, axis=0)
    enough = (~np.isnan(y)).sum(axis=0) >= np.where(top > u, 3, 50)
    if (constant := (top == np.nanmin(y, axis=0)) & enough).any():
        raise ValueError(
            f"The column of {sites.label(constant.argmax())} is constant. Drop that site."
        )
    warn_of_copies(y, sites)
    return y, u


def check_events(is_event: np.ndarray, y: np.ndarray) -> None:
    """Refuse data with nothing above the threshold."""
    if not is_event.any():
        raise ValueError(
            f"There are no exceedances of the threshold; the largest y is {np.nanmax(y):.4g}. "
            "Lower the threshold, and check that y is on the standard Pareto scale (to_pareto)."
        )


def risk_of(risk: Risk, y: Any) -> Any:
    """(days,) the risk of each day on its observed sites."""
    xp = namespace(y)
    observed = ~xp.isnan(y)
    return untraced(risk.on_observed(jnp.asarray(xp.where(observed, y, 0)), jnp.asarray(observed)))


def has_risk(risk: Risk, y: np.ndarray) -> np.ndarray:
    """(days,) whether a day could be an event: whether a site that the risk looks at reports."""
    return risk_of(risk, np.where(np.isnan(y), y, 1)) > 0


def patterns_of(observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a boolean (days, D) array, and which of them each day has."""
    packed = np.ascontiguousarray(np.packbits(observed, axis=1))
    rows = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, index = np.unique(rows, return_index=True, return_inverse=True)
    return observed[first], index
