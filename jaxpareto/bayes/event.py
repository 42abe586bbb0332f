"""The class behind `distribution`. Importing it imports TensorFlow Probability."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.bayes.tfp import tfp
from jaxpareto.common.checks import check_key, is_concrete
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.types import Key, Numbers, PerSite, Table
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.likelihoods.events import log_densities
from jaxpareto.likelihoods.kinds import CENSORED
from jaxpareto.likelihoods.term_likelihood import check_rule
from jaxpareto.models.interface import Model, batch_shape_of, check_model
from jaxpareto.models.risks import MaxRisk
from jaxpareto.simulation.pareto import draw_events

_distributions: Any = tfp().distributions

#: The constructor's arguments, of which the first few are the children of the pytree.
_ARGUMENTS = "model", "sites", "threshold", "key", "pilot", "num_points", "precision", "name"
_CHILDREN = 5


def _thresholds(threshold: Any, sites: Sites) -> Numbers:
    """(..., D)."""
    if np.ndim(threshold) < 2 or hasattr(as_pandas(threshold), "columns"):
        return sites.levels("threshold", threshold)
    levels = sites.columns("threshold", threshold)
    sites.refuse(
        "threshold", levels, lambda u: ~(u > 0) | np.isinf(u), "must be positive and finite."
    )
    return levels


@jax.tree_util.register_pytree_node_class
class Event(_distributions.Distribution):  # type: ignore[name-defined]
    """The law of a day on which some site is above its threshold. See `distribution`."""

    def __init__(
        self,
        model: Model,
        sites: Sites,
        threshold: PerSite,
        key: Key,
        pilot: Model | None,
        num_points: int,
        precision: str,
        name: str = "Event",
    ) -> None:
        check_sites(sites)
        CENSORED.check(len(sites))
        if len(sites) < 2:
            raise ValueError("A distribution of events needs at least 2 sites.")
        check_key(key)
        if pilot is not None:
            check_model(pilot, sites)
        threshold = jnp.asarray(_thresholds(threshold, sites), float)
        own, num_points = batch_shape_of(model), check_rule(num_points, precision)
        jnp.broadcast_shapes(own, threshold.shape[:-1])
        for index in np.ndindex(own if is_concrete(model) else (1,) * len(own)):
            check_model(jax.tree.map(lambda a, at=index: a[at], model) if own else model, sites)
        self._assign(model, sites, threshold, key, pilot, num_points, precision, name)

    def _assign(self, *values: Any) -> None:
        self.model, self.sites, self.threshold, self.key, self.pilot = values[:_CHILDREN]
        self._rule: Any = values[_CHILDREN:-1]
        super().__init__(
            dtype=jnp.result_type(float).type,
            reparameterization_type=_distributions.NOT_REPARAMETERIZED,
            validate_args=False,
            allow_nan_stats=False,
            parameters=dict(zip(_ARGUMENTS, values, strict=True)),
            name=values[-1],
        )

    def tree_flatten(self) -> tuple[tuple, tuple]:
        values = tuple(self.parameters[name] for name in _ARGUMENTS)
        return values[:_CHILDREN], values[_CHILDREN:]

    @classmethod
    def tree_unflatten(cls, static: tuple, children: tuple) -> "Event":
        event = cls.__new__(cls)  # with no checks, as JAX may put anything in the leaves
        event._assign(*children, *static)
        return event

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: Any = None) -> dict[str, Any]:
        return {"threshold": tfp().util.ParameterProperties(event_ndims=1)}

    @property
    def _batch(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(batch_shape_of(self.model), self.threshold.shape[:-1])

    def _batch_shape(self) -> Any:
        return tfp().tf2jax.TensorShape(self._batch)

    def _batch_shape_tensor(self) -> np.ndarray:
        return np.array(self._batch, np.int32)

    def _event_shape(self) -> Any:
        return tfp().tf2jax.TensorShape([len(self.sites)])

    def _event_shape_tensor(self) -> np.ndarray:
        return np.array([len(self.sites)], np.int32)

    def _members(self, batch: tuple[int, ...]) -> tuple[Model, Array]:
        """The models and thresholds, broadcast to `batch` and laid along one axis."""

        def flat(leaf: Numbers, axes: int) -> Array:
            shape = np.shape(leaf)[axes:]
            return jnp.broadcast_to(leaf, batch + shape).reshape(-1, *shape)

        axes = len(batch_shape_of(self.model))
        models = jax.tree.map(lambda leaf: flat(leaf, axes), self.model)
        return models, flat(self.threshold, self.threshold.ndim - 1)

    def _each(self, function: Callable, batch: tuple[int, ...], extra: Array) -> Array:
        """`function(model, threshold, extra[i])` for each member i of `batch`, stacked."""
        if not batch:
            return function(self.model, self.threshold, extra[0])[None]
        return jax.lax.map(lambda one: function(*one), (*self._members(batch), extra))

    def __getitem__(self, index: Any) -> "Event":
        chosen = np.arange(math.prod(self._batch)).reshape(self._batch)[index]
        model, threshold = jax.tree.map(lambda leaf: leaf[chosen], self._members(self._batch))
        return self.copy(model=model, threshold=threshold)

    def _sample_n(self, n: int, seed: Key | None = None) -> Array:
        def draws(model: Model, threshold: Array, key: Key) -> Array:
            return draw_events(key, model, self.sites, int(n), MaxRisk(threshold))

        keys = tfp().random.split_seed(seed, math.prod(self._batch))
        stacked = self._each(draws, self._batch, jnp.stack(keys))
        return jnp.moveaxis(stacked, 0, 1).reshape(n, *self._batch, -1).astype(float)

    def log_prob(self, value: Table, name: str = "log_prob", **options: Any) -> Array:
        """The censored log density of each event. Labelled columns are matched to the sites."""
        return super().log_prob(self.sites.columns("value", value), name, **options)

    def prob(self, value: Table, name: str = "prob", **options: Any) -> Array:
        """The exponential of `log_prob`, for the same kinds of `value`."""
        return jnp.exp(self.log_prob(value, name, **options))

    def unnormalized_log_prob(
        self, value: Table, name: str = "unnormalized_log_prob", **options: Any
    ) -> Array:
        """The same as `log_prob`."""
        return self.log_prob(value, name, **options)

    def _log_prob(self, value: Array) -> Array:
        shape = jnp.broadcast_shapes(value.shape[:-1], self._batch)
        batch = shape[len(shape) - len(self._batch) :]
        has_gaps = not is_concrete(value) or bool(np.isnan(value).any())

        def densities(model: Model, threshold: Array, y: Array) -> Array:
            pilot = model if self.pilot is None else self.pilot
            data = self.sites, threshold, y, self.key
            return log_densities(model, pilot, *data, self._rule, has_gaps)

        rows = jnp.broadcast_to(value, (*shape, len(self.sites)))
        rows = rows.reshape(-1, math.prod(batch), len(self.sites)).swapaxes(0, 1)
        values = self._each(densities, batch, rows)
        if not batch and is_concrete(values) and not np.isfinite(values).any():
            self.model.explain(self.sites.places)
        return values.T.reshape(shape)
