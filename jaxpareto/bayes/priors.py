"""Priors for a model's parameters, as a density of the unconstrained vector."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.types import Numbers
from jaxpareto.coordinates.sites import Sites
from jaxpareto.search.space import Space

#: The default for the log of a range is centred on the median distance, with this spread.
RANGE_SD = 5.0

#: For a parameter that declares no prior.
FALLBACK = (0.0, 10.0)


#: By name: a log density on the natural scale, or an object that has one as `log_prob`.
Priors = Mapping[str, object]


class Prior(eqx.Module):
    """Normal on the log or logit scale, except where the user gives a density."""

    space: Space
    mean: Numbers
    sd: Numbers
    #: The position in the vector and the log density, on the natural scale, of each of the user's.
    own: tuple = eqx.field(static=True)

    @classmethod
    def of(cls, space: Space, sites: Sites, priors: Priors | None) -> "Prior":
        distances = sites[:: -(-len(sites) // 500)].distances()
        by_range = np.log(np.median(distances[distances > 0])), RANGE_SD
        moments = [
            domain.prior or (by_range if name.split(".")[-1] == "range" else FALLBACK)
            for name, domain in zip(space.free_names, space.free_domains, strict=True)
        ]
        own: list[tuple[int, Callable]] = []
        for name, density in (priors or {}).items():
            places = [
                i for i, free in enumerate(space.free_names) if name in (free, free.split("[")[0])
            ]
            if not places:
                raise ValueError(
                    f"priors names {name!r}, but the free parameters are "
                    f"{', '.join(space.free_names)}."
                )
            if not callable(function := getattr(density, "log_prob", density)):
                raise ValueError(
                    f"priors[{name!r}] must be a log density, or have a log_prob method."
                )
            own += [(place, function) for place in places]
        mean, sd = np.array(moments).T
        return cls(space, mean, sd, tuple(own))

    def __call__(self, theta: Array) -> Array:
        terms = -(((self.space.unsheared(theta) - self.mean) / self.sd) ** 2) / 2
        values, slope = self.space.constrain(theta)
        for place, density in self.own:
            terms = terms.at[place].set(
                density(values[self.space.free[place]]) + jnp.log(slope[place])
            )
        return jnp.sum(terms)
