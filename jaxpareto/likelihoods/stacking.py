"""Giving likelihoods that were built apart one shape."""

import collections
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import Numbers
from jaxpareto.likelihoods.base import Likelihood

Stacked = TypeVar("Stacked", bound=Likelihood)

#: The options that cannot differ in a stack, beside the kind and the sites.
_SHARED = "counts", "num_points", "precision", "is_minibatch", "mesh"


def _family(likelihood: Likelihood) -> tuple:
    """What padding cannot change."""
    ranks = tuple(map(np.ndim, jax.tree.leaves(likelihood)))
    return jax.tree.structure(likelihood), ranks, likelihood.rigid_shape


def _largest(*leaves: Numbers) -> np.ndarray:
    return np.max([np.shape(leaf) for leaf in leaves], axis=0)


def _padded(leaf: Numbers, shape: np.ndarray) -> Any:
    extra = shape - np.shape(leaf)
    if not extra.any():
        return leaf
    return (np if is_concrete(leaf) else jnp).pad(leaf, [(0, count) for count in extra])


def _check_alike(likelihoods: Sequence[Likelihood]) -> None:
    if len({(one.kind, one.sites.names, one.sites.coords.shape) for one in likelihoods}) > 1:
        raise ValueError("The likelihoods of a batch must have the same kind and sites.")


def common_padding(likelihoods: Sequence[Likelihood]) -> Callable[[Likelihood], Likelihood]:
    """A function that pads these likelihoods to one shape, or to as few as they allow."""
    _check_alike(likelihoods)
    families = collections.defaultdict(list)
    for one in likelihoods:
        families[_family(one)].append(one)
    shapes = {name: jax.tree.map(_largest, *members) for name, members in families.items()}
    return lambda one: jax.tree.map(_padded, one, shapes[_family(one)]).placed()


def _difference(first: Likelihood, other: Likelihood) -> str:
    """Why two likelihoods of one kind cannot be stacked."""
    for name in _SHARED:
        ours, theirs = getattr(first, name, None), getattr(other, name, None)
        if ours != theirs:
            return f"in {name}, which is {ours!r} in one and {theirs!r} in the other"
    if (getattr(first, "guide", None) is None) != (getattr(other, "guide", None) is None):
        return "as only one has a pilot"
    return "in their risks, their blocks or the kind of their coordinates or covariates"


def stack(logliks: Sequence[Stacked]) -> Stacked:
    """One likelihood with a leading axis, from several of one kind.

    Each is padded to the size of the largest, which changes no value. `jax.vmap` and `jax.lax.map`
    take the stack apart again. Called as it is, on one model or on a stack with a model for each,
    it gives a log-likelihood for each.

    Parameters
    ----------
    logliks
        Likelihoods with the same options and site names. Their days, events, gaps, thresholds and
        coordinates may differ.

    Returns
    -------
    Likelihood
        Whose `batch_shape` is `(len(logliks),)`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> halves = np.array_split(np.asarray(jp.to_pareto(wind.values)), 2)
    >>> both = jp.stack([jp.pairwise_likelihood(y, wind.sites, 20.0) for y in halves])
    >>> both(jp.BrownResnick(jp.PowerVariogram(range=200.0, smoothness=0.75))).shape
    (2,)
    """
    if isinstance(logliks, Likelihood) or not (logliks := list(logliks)):
        raise ValueError("stack takes a list of one or more likelihoods.")
    for number, one in enumerate(logliks):
        if not isinstance(one, Likelihood):
            raise ValueError(f"logliks[{number}] is a {type(one).__name__}, not a likelihood.")
        one.require_single("stack")
    _check_alike(logliks)
    sound = np.zeros((), np.int32)
    members = [
        dataclasses.replace(one, fault=sound) if one.fault is None else one for one in logliks
    ]
    for number, one in enumerate(members):
        if _family(one) != _family(members[0]):
            raise ValueError(
                f"logliks[0] and logliks[{number}] differ {_difference(members[0], one)}. Build "
                "them with the same options."
            )

    def stacked(*leaves: Numbers) -> Numbers:
        shape = _largest(*leaves)
        return (np if is_concrete(leaves) else jnp).stack([_padded(leaf, shape) for leaf in leaves])

    return jax.tree.map(stacked, *members).placed()
