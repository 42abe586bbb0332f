"""Checking the data that every likelihood is built from."""

import hashlib
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpareto.common.checks import is_concrete, require_x64
from jaxpareto.common.types import Numbers, PerSite, Table
from jaxpareto.coordinates.copies import warn_of_copies
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.models.risks import Risk


class Record(NamedTuple):
    """What a likelihood remembers of its data. Arrays, so that it never forces a recompilation."""

    #: The rows of the data, those with any observation, and those that are events.
    rows: np.ndarray
    days: np.ndarray
    events: np.ndarray
    #: A digest that two likelihoods share only if their values can be compared.
    digest: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, is_event: ArrayLike, *definition: str | Numbers) -> "Record":
        digest = hashlib.sha256()
        for part in (np.nan_to_num(y, nan=-1.0), *definition):
            digest.update(part.encode() if isinstance(part, str) else np.asarray(part).tobytes())
        days = (~np.isnan(y)).any(axis=1).sum()
        words = np.frombuffer(digest.digest()[:16], np.uint32)
        return cls(np.asarray(len(y)), days, np.asarray(np.sum(is_event)), words)


def check_data(y: Table, sites: Sites, threshold: PerSite) -> tuple[np.ndarray, np.ndarray]:
    """`y` as a (days, D) array in the order of `sites`, and the (D,) thresholds."""
    require_x64("A likelihood")
    check_sites(sites)
    if not is_concrete(y, sites, threshold):
        raise ValueError(
            "A likelihood is built from concrete data. Build it outside jit, vmap and grad, and "
            "pass it in as an argument."
        )
    y = np.array(sites.columns("y", y), dtype=float)
    if y.ndim != 2 or len(y) == 0:
        raise ValueError(f"y must have shape (days, sites), not {y.shape}.")
    if len(sites) < 2:
        raise ValueError("A likelihood of dependence needs at least 2 sites.")
    sites.refuse("y", y, np.isinf, "is infinite. Mark a missing value with NaN.")
    sites.refuse("y", y, lambda y: y < 0, "is negative. Put it on the Pareto scale with to_pareto.")
    if (empty := np.isnan(y).all(axis=0)).any():
        raise ValueError(f"The column of {sites.label(empty.argmax())} is empty. Drop that site.")
    u = np.array(sites.levels("threshold", threshold), dtype=float)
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


def risk_of(risk: Risk, y: np.ndarray) -> np.ndarray:
    """(days,) the risk of each day on its observed sites."""
    return np.asarray(risk.on_observed(jnp.asarray(np.nan_to_num(y)), jnp.asarray(~np.isnan(y))))


def has_risk(risk: Risk, y: np.ndarray) -> np.ndarray:
    """(days,) whether a day could be an event: whether a site that the risk looks at reports."""
    return risk_of(risk, np.where(np.isnan(y), y, 1)) > 0


def patterns_of(observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a boolean (days, D) array, and which of them each day has."""
    packed = np.ascontiguousarray(np.packbits(observed, axis=1))
    rows = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, index = np.unique(rows, return_index=True, return_inverse=True)
    return observed[first], index
