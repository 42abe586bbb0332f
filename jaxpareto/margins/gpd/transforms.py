"""From the data's units to the Pareto scale and back, for margins with a body and a tail.

Each is written for `xp`, which is NumPy for concrete values, where compiling would cost more than
it saves, and JAX for traced ones.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import Numbers
from jaxpareto.margins.formulas import excess_at, log_pareto
from jaxpareto.numerics.special import box_cox, log_from_box_cox


class Transform(NamedTuple):
    """The numbers of `Margins`, each with a value for every site."""

    threshold: Numbers
    location: Numbers
    scale: Numbers
    shape: Numbers
    body: Numbers
    counts: Numbers
    resolution: Numbers | None

    def library_for(self, values: Numbers | None = None) -> tuple[ModuleType, "Transform"]:
        """NumPy or JAX, and the same numbers as its arrays."""
        xp = np if is_concrete(self, values) else jnp
        return xp, jax.tree.map(xp.asarray, self)

    def _log_y(self, xp: ModuleType, x: Numbers) -> Numbers:
        """For rows (n, D) in the tail; inf past a finite end point."""
        location, scale, shape = (xp.broadcast_to(part, x.shape) for part in self[1:4])
        if xp is np:
            return log_pareto(np.asarray(x - location), scale, shape)
        return log_from_box_cox((x - location) / scale, shape)

    def log_threshold(self, xp: ModuleType) -> Numbers:
        """(1, D) on the Pareto scale."""
        return xp.clip(self._log_y(xp, self.threshold[None]), 1e-6, 700)

    def to_pareto(self, xp: ModuleType, rows: Numbers) -> Numbers:
        def twice_the_rank(body: Numbers, values: Numbers) -> Numbers:
            return xp.searchsorted(body, values) + xp.searchsorted(body, values, "right") + 1

        ranks: Numbers
        if xp is np:
            ranks = np.array(list(map(twice_the_rank, self.body, np.ascontiguousarray(rows.T)))).T
        else:
            ranks = jax.vmap(twice_the_rank, (0, 1), 1)(self.body, rows)
        share, log_u = ranks.astype(float) / (2 * self.counts[None] + 2), self.log_threshold(xp)
        log_y = self._log_y(xp, rows)
        if self.resolution is not None:
            # The tail may end inside the cell of a rounded value, which then takes its median.
            start, end = (self._log_y(xp, rows + s * self.resolution[None]) for s in (-0.5, 0.5))
            log_y = xp.where(xp.isinf(end), start + np.log(2), log_y)
        tail = xp.exp(xp.maximum(log_y, log_u))
        y = xp.where(rows > self.threshold[None], tail, 1 / (1 + share * xp.expm1(-log_u)))
        return xp.where(xp.isnan(rows), np.nan, y)

    def from_pareto(self, xp: ModuleType, rows: Numbers) -> Numbers:
        y, log_u, count = xp.fmax(rows, 1), self.log_threshold(xp), self.counts[None]
        rank = xp.round((1 / y - 1) * ((count + 1) / xp.expm1(-log_u)))
        x = xp.take_along_axis(self.body.T, xp.clip(rank, 1, count).astype(int) - 1, axis=0)
        if xp is np:
            where = np.nonzero(y > np.exp(log_u))
            x[where] = self._level(np.log(y[where]), where[1])
        else:
            location, scale, shape = (jnp.broadcast_to(part, y.shape) for part in self[1:4])
            x = jnp.where(y > jnp.exp(log_u), location + scale * box_cox(jnp.log(y), shape), x)
        return xp.where(xp.isnan(rows), np.nan, x)

    def _level(self, log_y: np.ndarray, sites: np.ndarray) -> np.ndarray:
        location, scale, shape = (np.asarray(part)[sites] for part in self[1:4])
        return location + excess_at(log_y, scale, shape)

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        """`from_pareto` for concrete normal scores (n, D)."""
        below, count, body = -np.expm1(-self.log_threshold(np)), self.counts, np.asarray(self.body)
        rank = (special.ndtr(z) * (count / below)).astype(np.intp)
        x = body.ravel()[np.minimum(rank, count - 1) + body.shape[1] * np.arange(len(body))]
        where = np.nonzero(rank >= count)
        x[where] = self._level(-special.log_ndtr(-z[where]), where[1])
        return x
