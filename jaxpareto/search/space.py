"""A model's parameters as one unconstrained vector."""

import collections
import dataclasses
from collections.abc import Container, Iterable, Mapping
from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxpareto.common.modules import PlainModule
from jaxpareto.common.types import Numbers, Scalar
from jaxpareto.models.charts import Chart
from jaxpareto.models.leaves import Number
from jaxpareto.models.parameters import Domain, Parameterised

Fixed = Mapping[str, Scalar | None] | Iterable[str] | str | None


def leaf_names(model: Parameterised) -> list[str]:
    """Each leaf's field name, or its whole path where two would share one."""
    paths = [path for path, _, _ in model.parameters()]
    uses = collections.Counter(path[-1] for path in paths)
    return [path[-1] if uses[path[-1]] == 1 else ".".join(path) for path in paths]


def flatten(model: Parameterised) -> np.ndarray:
    """All parameters of a concrete model, on their natural scale."""
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(model)]).astype(float)


def _chart_of(model: Parameterised) -> type[Chart] | None:
    parts = [getattr(model, field.name) for field in dataclasses.fields(model)]
    inner = (_chart_of(part) for part in parts if isinstance(part, Parameterised))
    return model.chart or next(filter(None, inner), None)


def _replaced(array: Numbers, where: np.ndarray, new: Numbers) -> Any:
    if not isinstance(new, np.ndarray):
        return jnp.asarray(array).at[where].set(new)
    array = np.array(array)
    array[where] = new
    return array


def _library(array: Numbers) -> ModuleType:
    return np if isinstance(array, np.ndarray) else jnp


class Space(PlainModule):
    """Maps a vector to a model: by logit between two bounds, and by log beside one.

    Parameters that have a `Chart` get other coordinates in a space for a search or for a sampler.
    """

    #: (P,) all parameters on their natural scale, which supplies the fixed ones.
    values: np.ndarray
    #: (p,) which of them the vector sets.
    free: np.ndarray
    names: tuple[str, ...] = eqx.field(static=True)
    domains: tuple[Domain, ...] = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    tree: jax.tree_util.PyTreeDef = eqx.field(static=True)
    #: "plain", "search" or "sampler".
    use: str = eqx.field(static=True, default="plain")
    chart: Chart | None = eqx.field(static=True, default=None)
    #: Where the chart's parameters are among all, and where its coordinates are in the vector.
    chart_places: tuple[int, ...] = eqx.field(static=True, default=())
    chart_slots: tuple[int, ...] = eqx.field(static=True, default=())

    @classmethod
    def of(cls, model: Parameterised, fixed: Fixed = None, use: str = "plain") -> "Space":
        """`fixed` names parameters to hold at the model's values, or maps names to new values."""
        entries, tree = list(model.parameters()), jax.tree.structure(model)
        if len(entries) != len(jax.tree.leaves(model)):
            raise ValueError("Each field of a model must be a parameter, or be declared static.")
        names, domains, owners = [], [], []
        for name, (_, value, domain) in zip(leaf_names(model), entries, strict=True):
            names += [f"{name}[{i}]" for i in range(np.size(value))] if np.ndim(value) else [name]
            domains += [domain] * np.size(value)
            owners += [name] * np.size(value)
        values, free = flatten(model), np.array([not domain.held for domain in domains], bool)
        if not isinstance(fixed, Mapping):
            fixed = dict.fromkeys([fixed] if isinstance(fixed, str) else fixed or ())
        named = collections.defaultdict(list)
        for place, (name, owner) in enumerate(zip(names, owners, strict=True)):
            for label in {name, owner, owner.split(".")[0] if domains[place].weight else name}:
                named[label].append(place)
        for name, value in fixed.items():
            if not (chosen := named[name]):
                raise ValueError(
                    f"fixed names {name!r}, but the parameters are "
                    f"{', '.join(dict.fromkeys(owners))}."
                )
            free[chosen] = False
            if value is not None:
                values[chosen] = value
        shapes = tuple(np.shape(value) for _, value, _ in entries)
        space = cls(values, np.flatnonzero(free), tuple(names), tuple(domains), shapes, tree)
        space.build(values).check()
        if use == "plain" or (chart := _chart_of(model)) is None:
            return space
        last = {name.split(".")[-1]: place for place, name in enumerate(names)}
        places = tuple(last[name] for name in chart.names)
        if not (slots := tuple(int(free[:place].sum()) for place in places if free[place])):
            return space
        own = chart(tuple(bool(free[place]) for place in places))
        return dataclasses.replace(
            space, use=use, chart=own, chart_places=places, chart_slots=slots
        )

    @classmethod
    def over(cls, model: Parameterised, free: Container[str], use: str) -> "Space":
        """That of the parameters whose names are in `free`, with all others held."""
        return cls.of(model, [name for name in cls.of(model).names if name not in free], use)

    def on_chart(self, what: str, elsewhere: Numbers | float) -> np.ndarray:
        """(p,) a search's "lower", "upper" or "precision" by its chart, and `elsewhere` off it."""
        values = np.broadcast_to(elsewhere, len(self.free)).astype(float)
        if self.chart is not None and self.use == "search":
            values[list(self.chart_slots)] = getattr(self.chart.box(self._chart_values), what)
        return values

    @property
    def _chart_values(self) -> np.ndarray:
        return np.asarray(self.values)[list(self.chart_places)]

    @property
    def ridge_slot(self) -> int | None:
        """The place in a search's vector that runs along a ridge with two ends, if any does."""
        if self.chart is None or self.tested_slot is not None:
            return self.tested_slot
        return self.chart_slots[0] if self.chart.keeps_two_ends(self._chart_values) else None

    @property
    def tested_slot(self) -> int | None:
        """The place in the vector of the parameter that a chart tests against zero."""
        tested = [] if self.chart is None else [self.chart.tested]
        return next(
            (i for i in self.chart_slots if self.free_names[i].split(".")[-1] in tested), None
        )

    def other_end(self, theta: np.ndarray) -> np.ndarray:
        """A search's `theta`, moved to the other end of the ridge at `ridge_slot`."""
        slot, moved = self.ridge_slot, theta.copy()
        assert slot is not None
        top = self.box()[1][slot]
        if slot == self.tested_slot:
            moved[slot] = 0.9 * top if theta[slot] == 0 else 0
        else:
            moved[slot] = top if theta[slot] < 0.9 * top else top / 2
        return moved

    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """(p,) each: the ends of a search's chart, and no ends off it."""
        return self.on_chart("lower", -np.inf), self.on_chart("upper", np.inf)

    def unsheared(self, theta: Numbers, inverse: bool = False) -> Any:
        """A sampler's vector as a plain one, or the other way round."""
        if self.chart is None or self.use != "sampler":
            return theta
        slots = np.array(self.chart_slots)
        return _replaced(theta, slots, self.chart.sheared(_library(theta), theta[slots], inverse))

    def charted(self, theta: Numbers, values: Numbers) -> Any:
        """The vector of a search, from any other vector for the natural `values` (P,)."""
        if self.chart is None:
            return theta
        own = self.chart.coordinates(_library(values), values[np.array(self.chart_places)])
        return _replaced(theta, np.array(self.chart_slots), own)

    @property
    def held_names(self) -> set[str]:
        return set(self.names) - set(self.free_names)

    @property
    def free_names(self) -> tuple[str, ...]:
        return tuple(self.names[i] for i in self.free)

    @property
    def free_domains(self) -> tuple[Domain, ...]:
        return tuple(self.domains[i] for i in self.free)

    def build(self, values: Numbers) -> Any:
        """A tree like the model from (..., P) values; of plain floats, from a NumPy vector."""
        ends, leaves = np.cumsum([0, *(int(np.prod(shape)) for shape in self.shapes)]), []
        for start, end, shape in zip(ends, ends[1:], self.shapes, strict=False):
            leaf = values[..., start:end].reshape((*values.shape[:-1], *shape))
            leaves.append(Number(leaf) if isinstance(leaf, np.ndarray) and not leaf.ndim else leaf)
        return self.tree.unflatten(leaves)

    def _bounds(self) -> tuple[np.ndarray, ...]:
        lower, upper = np.array([(domain.lower, domain.upper) for domain in self.domains]).T
        low, high = np.isfinite(lower), np.isfinite(upper)
        return np.where(low, lower, 0), np.where(high, upper, 0), low, high

    def constrain(self, theta: Numbers) -> tuple[Any, Any]:
        """All (P,) natural values at `theta` (p,), and the slope of each free one on its plain
        scale. A search on a chart needs `jacobian` in its place."""
        theta = self.unsheared(theta)
        xp, expit = (np, special.expit) if isinstance(theta, np.ndarray) else (jnp, jax.nn.sigmoid)
        lower, upper, low, high = (xp.asarray(part)[self.free] for part in self._bounds())
        grown = xp.exp(xp.where(low == high, 0, xp.where(low, theta, -theta)))
        share = expit(theta)
        natural = xp.where(low, lower + grown, xp.where(high, upper - grown, theta))
        natural = xp.where(low & high, lower + (upper - lower) * share, natural)
        slope = xp.where(low & high, (upper - lower) * share * expit(-theta), grown)
        values = _replaced(self.values, self.free, natural)
        if self.chart is not None and self.use == "search":
            places = np.array(self.chart_places)
            own = self.chart.values(xp, theta[np.array(self.chart_slots)], values[places])
            values = _replaced(values, places, own)
        return values, slope

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """(p, p) the derivatives of the free natural values in a plain vector or a search's."""
        values, slope = self.constrain(theta)
        matrix, slots = np.diag(slope), list(self.chart_slots)
        if self.chart is not None:
            for slot, step in zip(slots, 1e-30j * np.eye(len(slots)), strict=True):
                moved = self.chart.values(np, theta[slots] + step, values[list(self.chart_places)])
                matrix[slots, slot] = 1e30 * np.compress(self.chart.free, moved.imag)
        return matrix

    def from_natural(self, covariance: np.ndarray) -> np.ndarray:
        """The `covariance` of the vector at `start`, from the natural one. NaN counts as 0."""
        inverse = np.linalg.inv(self.jacobian(self.start()))
        return inverse @ np.nan_to_num(covariance) @ inverse.T

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        """The plain vector, or a search's, of the (P,) natural `values`; infinite on a bound."""
        lower, upper, low, high = self._bounds()
        with np.errstate(divide="ignore"):
            rise = np.log(np.where(low, values - lower, 1))
            fall = np.log(np.where(high, upper - values, 1))
        theta = np.where(low | high, rise - fall, values)[self.free]
        return self.charted(theta, values) if self.use == "search" else theta

    def model(self, theta: Array | np.ndarray) -> Any:
        model = self.build(self.constrain(theta)[0])
        if isinstance(theta, np.ndarray):
            return model
        # A derivative of zero through a warp would be much to compile.
        starts = np.cumsum([0, *(int(np.prod(shape)) for shape in self.shapes)])
        leaves = [
            jax.lax.stop_gradient(leaf) if leaf.size and self.domains[start].held else leaf
            for leaf, start in zip(jax.tree.leaves(model), starts, strict=False)
        ]
        return self.tree.unflatten(leaves)

    def draws(self, thetas: np.ndarray) -> tuple[Any, dict[str, np.ndarray]]:
        """(chains, draws, p) vectors as one model with batched leaves, and by name."""
        values = np.apply_along_axis(lambda theta: self.constrain(theta)[0], -1, thetas)
        return self.build(values), {self.names[i]: values[..., i] for i in self.free}

    def start(self) -> np.ndarray:
        """The vector of the model this space was made from, moved off any bound."""
        theta = self.unconstrain(self.values)
        return self.unsheared(np.where(np.isinf(theta), 4 * np.sign(theta), theta), inverse=True)

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """How far a search may go before a parameter counts as being on its boundary."""
        start, lower, upper = self.start(), [], []
        for theta, domain in zip(start, self.free_domains, strict=True):
            low, high = np.isfinite([domain.lower, domain.upper])
            bottom, top = (theta - 50, theta + 50) if low or high else (-np.inf, np.inf)
            if low and high:
                bottom, top = -10, 10
            elif domain.closed == "lower":
                bottom = -10
            if np.isfinite(domain.runaway):
                top = np.log(domain.runaway - domain.lower) if low else domain.runaway
            lower.append(bottom)
            upper.append(top)
        ends = self.on_chart("lower", np.array(lower)), self.on_chart("upper", np.array(upper))
        return np.minimum(ends[0], start), np.maximum(ends[1], start)
