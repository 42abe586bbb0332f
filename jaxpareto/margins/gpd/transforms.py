"""From the data's units to the Pareto scale and back, for margins with a body and a tail.

Each is written for `xp`, which is NumPy for concrete values, where compiling would cost more than
it saves, and JAX for traced ones.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import Numbers
from jaxpareto.margins.formulas import excess_at, log_pareto
from jaxpareto.runtime.arrays import by_column, replaced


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

    def _log_y(self, x: Numbers) -> Numbers:
        """For rows (n, D) in the tail; inf past a finite end point."""
        return log_pareto(x - self.location[None], self.scale[None], self.shape[None])

    def log_threshold(self, xp: ModuleType) -> Numbers:
        """(1, D) on the Pareto scale."""
        return xp.clip(self._log_y(self.threshold[None]), 1e-6, 700)

    def to_pareto(self, xp: ModuleType, rows: Numbers) -> Numbers:
        def twice_the_rank(values: Numbers, body: Numbers) -> Numbers:
            return xp.searchsorted(body, values) + xp.searchsorted(body, values, "right") + 1

        ranks = by_column(twice_the_rank, rows, self.body)
        share, log_u = ranks.astype(float) / (2 * self.counts[None] + 2), self.log_threshold(xp)
        log_y = self._log_y(rows)
        if self.resolution is not None:
            # The tail may end inside the cell of a rounded value, which then takes its median.
            start, end = (self._log_y(rows + s * self.resolution[None]) for s in (-0.5, 0.5))
            log_y = xp.where(xp.isinf(end), start + np.log(2), log_y)
        tail = xp.exp(xp.maximum(log_y, log_u))
        y = xp.where(rows > self.threshold[None], tail, 1 / (1 + share * xp.expm1(-log_u)))
        return xp.where(xp.isnan(rows), np.nan, y)

    def from_pareto(self, xp: ModuleType, rows: Numbers) -> Numbers:
        y, log_u, count = xp.fmax(rows, 1), self.log_threshold(xp), self.counts[None]
        rank = xp.round((1 / y - 1) * ((count + 1) / xp.expm1(-log_u)))
        x = xp.take_along_axis(self.body.T, xp.clip(rank, 1, count).astype(int) - 1, axis=0)

        def in_tail(y: Numbers, location: Numbers, scale: Numbers, shape: Numbers) -> Numbers:
            return location + excess_at(xp.log(y), scale, shape)

        tail = self.location[None], self.scale[None], self.shape[None]
        x = replaced(x, y > xp.exp(log_u), in_tail, y, *tail)
        return xp.where(xp.isnan(rows), np.nan, x)
