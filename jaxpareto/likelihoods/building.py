"""The steps that builders share, for concrete data, traced data and groups of days."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxpareto.common.checks import check_key, is_concrete, option_error
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.types import Key, Labels, Numbers, PerSite, Table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.capacity import Capacity, Fault, refuse_fault
from jaxpareto.likelihoods.data import (
    check_data,
    check_events,
    check_shape,
    check_values,
    patterns_of,
    require_concrete,
)
from jaxpareto.models.interface import Model, batch_shape_of

Built = TypeVar("Built", bound=Likelihood)


class Request(NamedTuple):
    """What a builder was given, apart from the options of its own kind."""

    y: Table
    sites: Sites
    threshold: PerSite
    #: For a likelihood that has lattice rules.
    pilot: Model | None
    key: Key | None
    max_events: int | None = None
    max_patterns: int | None = None
    groups: Labels | None = None

    @classmethod
    def of_concrete(
        cls, y: Table, sites: Sites, threshold: PerSite, pilot: Model | None, key: Key
    ) -> "Request":
        """For a builder that takes no traced data."""
        require_concrete(y, sites, threshold)
        return cls(y, sites, threshold, pilot, key)


def _labels_of_rows(groups: Labels, y: Table) -> Labels:
    """A series goes by its index, if both it and the data have one of their own."""
    groups, y = as_pandas(groups), as_pandas(y)
    if not isinstance(groups, pd.Series) or not isinstance(y, pd.DataFrame):
        return groups
    if groups.index.equals(y.index) or isinstance(groups.index, pd.RangeIndex):
        return groups
    if not groups.index.is_unique or not y.index.isin(groups.index).all():
        raise ValueError(
            "The index of groups must have each row of y once. To match them by position, give "
            "an array."
        )
    return groups.loc[y.index]


def _group_rows(groups: Labels, days: int) -> np.ndarray:
    """(G, R) the days of each group, in the order of the sorted labels. `days` marks no day."""
    if not is_concrete(groups):
        raise ValueError("groups must be concrete, as the shape of the likelihood depends on them.")
    if np.shape(groups) != (days,):
        raise ValueError(
            f"groups must have one label for each of the {days} days, not shape {np.shape(groups)}."
        )
    codes = pd.factorize(pd.Series(groups), sort=True)[0]
    if (codes < 0).any():
        raise ValueError(f"The label of row {codes.argmin()} in groups is missing.")
    counts, order = np.bincount(codes), np.argsort(codes, kind="stable")
    rows = np.full((len(counts), counts.max()), days)
    rows[np.arange(counts.max()) < counts[:, None]] = order
    return rows


def _needed(y: np.ndarray, is_event: np.ndarray, rows: np.ndarray) -> Capacity:
    """The least capacity that holds every group."""
    patterns, index = patterns_of(~np.isnan(y))
    has_gaps = np.asarray(patterns.any(axis=1) & ~patterns.all(axis=1))
    groups = [days[days < len(y)] for days in rows]
    return Capacity(
        max(int(is_event[days].sum()) for days in groups),
        max(int(has_gaps[np.unique(index[days])].sum()) for days in groups),
    )


def _usable(y: Numbers, u: Numbers) -> tuple[Array, Array, Array]:
    """The data with harmless numbers for impossible ones, and the code of their `Fault`."""
    is_impossible = (y < 0) | jnp.isinf(y)
    is_level = (u > 0) & jnp.isfinite(u)
    fault = Fault.VALUES.where(jnp.any(is_impossible)) | Fault.THRESHOLD.where(~jnp.all(is_level))
    return jnp.where(is_impossible, jnp.nan, y), jnp.where(is_level, u, 1), fault


def build(
    request: Request,
    events_of: Callable[[Numbers, Numbers], Numbers],
    assemble: Callable[[Numbers, Numbers, Capacity | None], Built],
) -> Built:
    """A likelihood, or a stack with one for each group.

    From data and thresholds, `events_of` tells which days are events, and `assemble` makes the
    untuned likelihood. Both take NumPy or JAX arrays.
    """
    y, sites, threshold, pilot, key, max_events, max_patterns, groups = request
    if max_events is None and max_patterns is not None:
        raise ValueError("max_patterns sets the shape of a likelihood, so it needs max_events too.")
    if pilot is not None and batch_shape_of(pilot):
        raise ValueError(
            "pilot must be one model, and not a stack. To tune each member of a stack at its own "
            "model, use jax.vmap of refresh."
        )
    is_traced = not is_concrete(y, sites, threshold)
    if max_events is None and is_traced:
        raise option_error(
            "The data are traced, so the likelihood cannot count their events. Give max_events, "
            "the most that there may be. Or build it outside jit, vmap and grad.",
            "max_events",
        )
    if is_traced:
        y, u = check_shape(y, sites, threshold)
        check_values(y, sites)
    else:
        y, u = check_data(y, sites, threshold)
        is_event = events_of(y, u)
        if is_concrete(is_event):
            check_events(np.asarray(is_event), y)
    if max_events is None and groups is None:
        return assemble(y, u, None).prepared(pilot, key)

    rows = None if groups is None else _group_rows(_labels_of_rows(groups, request.y), len(y))
    if max_events is None:
        assert rows is not None
        capacity = _needed(np.asarray(y), np.asarray(is_event), rows)
    else:
        days = len(y) if rows is None else rows.shape[1]
        capacity = Capacity.of((days, len(sites)), max_events, max_patterns)

    def member(y: Numbers, key: Key | None) -> Built:
        if is_concrete(y, u):
            likelihood = assemble(y, u, capacity)
        else:
            *data, fault = _usable(y, u)
            likelihood = assemble(data[0], data[1], capacity)
            likelihood = dataclasses.replace(likelihood, fault=likelihood.fault | fault)
        refuse_fault(likelihood.fault, likelihood.record.events)
        return likelihood.prepared(pilot, key)

    if rows is None:
        return member(y, key)
    keys = None if key is None else jax.random.split(check_key(key), len(rows))
    stacked = jax.vmap(member)(jnp.vstack([y, jnp.full(len(sites), jnp.nan)])[rows], keys)
    stacked.refuse_faults()
    record = stacked.record._replace(rows=jnp.asarray(np.sum(rows < len(y), axis=1)))
    return dataclasses.replace(stacked, record=record)
