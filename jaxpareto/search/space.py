"""A model's parameters as one unconstrained vector."""

import collections
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxpareto.common.types import Numbers, Scalar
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


class Space(eqx.Module):
    """Maps a vector to a model: by logit between two bounds, and by log beside one."""

    #: (P,) all parameters on their natural scale, which supplies the fixed ones.
    values: np.ndarray
    #: (p,) which of them the vector sets.
    free: np.ndarray
    names: tuple[str, ...] = eqx.field(static=True)
    domains: tuple[Domain, ...] = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    tree: jax.tree_util.PyTreeDef = eqx.field(static=True)

    @classmethod
    def of(cls, model: Parameterised, fixed: Fixed = None) -> "Space":
        """`fixed` names parameters to hold at the model's values, or maps names to new values."""
        entries, tree = list(model.parameters()), jax.tree.structure(model)
        if len(entries) != len(jax.tree.leaves(model)):
            raise ValueError("Each field of a model must be a parameter, or be declared static.")
        names, domains, owners = [], [], []
        for name, (_, value, domain) in zip(leaf_names(model), entries, strict=True):
            names += [f"{name}[{i}]" for i in range(np.size(value))] if np.ndim(value) else [name]
            domains += [domain] * np.size(value)
            owners += [name] * np.size(value)
        values, free = flatten(model), np.ones(len(names), bool)
        if not isinstance(fixed, Mapping):
            fixed = dict.fromkeys([fixed] if isinstance(fixed, str) else fixed or ())
        for name, value in fixed.items():
            chosen = np.array([name in pair for pair in zip(names, owners, strict=True)])
            if not chosen.any():
                raise ValueError(
                    f"fixed names {name!r}, but the parameters are "
                    f"{', '.join(dict.fromkeys(owners))}."
                )
            free &= ~chosen
            if value is not None:
                values[chosen] = value
        shapes = tuple(np.shape(value) for _, value, _ in entries)
        space = cls(values, np.flatnonzero(free), tuple(names), tuple(domains), shapes, tree)
        space.build(values).check()
        return space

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
            leaves.append(float(leaf) if isinstance(leaf, np.ndarray) and not leaf.ndim else leaf)
        return self.tree.unflatten(leaves)

    def _bounds(self) -> tuple[np.ndarray, ...]:
        lower, upper = np.array([(domain.lower, domain.upper) for domain in self.domains]).T
        low, high = np.isfinite(lower), np.isfinite(upper)
        return np.where(low, lower, 0), np.where(high, upper, 0), low, high

    def constrain(self, theta: Numbers) -> tuple[Any, Any]:
        """All (P,) natural values at `theta` (p,), and the slope of each free one."""
        xp, expit = (np, special.expit) if isinstance(theta, np.ndarray) else (jnp, jax.nn.sigmoid)
        lower, upper, low, high = (xp.asarray(part)[self.free] for part in self._bounds())
        grown = xp.exp(xp.where(low == high, 0, xp.where(low, theta, -theta)))
        share = expit(theta)
        natural = xp.where(low, lower + grown, xp.where(high, upper - grown, theta))
        natural = xp.where(low & high, lower + (upper - lower) * share, natural)
        slope = xp.where(low & high, (upper - lower) * share * expit(-theta), grown)
        if xp is jnp:
            return jnp.asarray(self.values).at[self.free].set(natural), slope
        values = self.values.copy()
        values[self.free] = natural
        return values, slope

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        """The vector (p,) of the (P,) natural `values`; infinite on a bound."""
        lower, upper, low, high = self._bounds()
        with np.errstate(divide="ignore"):
            rise = np.log(np.where(low, values - lower, 1))
            fall = np.log(np.where(high, upper - values, 1))
        return np.where(low | high, rise - fall, values)[self.free]

    def model(self, theta: Array | np.ndarray) -> Any:
        return self.build(self.constrain(theta)[0])

    def draws(self, thetas: np.ndarray) -> tuple[Any, dict[str, np.ndarray]]:
        """(chains, draws, p) vectors as one model with batched leaves, and by name."""
        values = np.apply_along_axis(lambda theta: self.constrain(theta)[0], -1, thetas)
        return self.build(values), {self.names[i]: values[..., i] for i in self.free}

    def start(self) -> np.ndarray:
        """The vector of the model this space was made from, moved off any bound."""
        theta = self.unconstrain(self.values)
        return np.where(np.isinf(theta), 4 * np.sign(theta), theta)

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
        return np.minimum(lower, start), np.maximum(upper, start)
