"""Sites as kernels see them: numbers alone, in arrays of any shape."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxpareto.aliases import renamed
from jaxpareto.common.checks import option_error
from jaxpareto.common.types import Numbers


class Places(eqx.Module):
    """An array of places, which is indexed like `values` with its last axis left whole."""

    #: (..., m + q) the coordinates, then the covariates.
    values: Numbers
    covariate_names: tuple[str, ...] = eqx.field(static=True, default=())

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "Places":
        return Places(self.values[index], self.covariate_names)

    @property
    def coords(self) -> Numbers:
        """(..., m), with the first two axes pointing east and north."""
        return self.values[..., : self.values.shape[-1] - len(self.covariate_names)]

    def covariate(self, name: str) -> Numbers:
        """(...) the values of one covariate."""
        if name not in self.covariate_names:
            raise option_error(
                f"The model needs {name!r} at every site. Give Sites(covariates=), or covariates=.",
                "covariates",
            )
        return self.values[..., self.coords.shape[-1] + self.covariate_names.index(name)]

    def coincident(self, count: int) -> tuple[Array, Array]:
        """Which of these (D,) places, after the first `count`, are also among those; and for each
        the first place with its coordinates."""
        same = jnp.all(self.coords[count:, None] == self.coords[None, :count], axis=-1)
        coincides = same.any(axis=1)
        return coincides, jnp.where(coincides, same.argmax(axis=1), jnp.arange(count, len(self)))

    twins = renamed("coincident")

    def moved(self, coords: Numbers, names: tuple[str, ...] | None = None) -> "Places":
        """With other coordinates, and with all covariates or only those of these `names`."""
        names = self.covariate_names if names is None else names
        own = [jnp.broadcast_to(self.covariate(name), coords.shape[:-1]) for name in names]
        return Places(jnp.concatenate([coords, *(c[..., None] for c in own)], axis=-1), names)

    def joined(self, other: "Places") -> "Places":
        """These (D,) places and then the others, with the covariates that both have."""
        names = tuple(name for name in self.covariate_names if name in other.covariate_names)
        parts = [one.moved(one.coords, names).values for one in (self, other)]
        return Places(jnp.concatenate(parts), names)
