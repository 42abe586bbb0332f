"""Search coordinates for alpha and beta, and what it means where a fit ends.

Near a given E, log R has the slope 1 / (alpha + beta E), and days with an exceedance have E near 3.
The data fix that slope, the spread, and often not the shape w = 3 beta / (alpha + 3 beta). In these
two the ridge is nearly straight, and each edge is at a finite place.
"""

import dataclasses
from types import ModuleType

import numpy as np

from jaxpareto.common.types import Numbers
from jaxpareto.models.charts import Box, Chart

#: The E at which the spread is taken.
_AT = 3.0

#: The ends of alpha + 3 beta, and the largest w.
GAUSSIAN, HEAVIEST, WEIBULL = 1000.0, 0.2, 0.99

#: Below this alpha + 3 beta is searched on a log scale, and above it by its inverse.
_KNEE = 10.0

#: Beyond this alpha + beta, records of any usual length cannot tell the model from a Gaussian one.
NEARLY_GAUSSIAN = 50.0


def _spread(xp: ModuleType, total: Numbers | float) -> Numbers:
    """The coordinate of alpha + 3 beta."""
    return xp.arcsinh(_KNEE / total)


@dataclasses.dataclass(frozen=True)
class Ridge(Chart):
    """The spread and w.

    If one parameter is fixed, the spread sets the other. Beta's coordinate is then how far the
    spread lies below that of alpha alone, so that it is zero where beta is.
    """

    names = ("alpha", "beta")
    lower = (float(_spread(np, GAUSSIAN)), 0.0)
    upper = (float(_spread(np, HEAVIEST)), WEIBULL)
    precision = (1.0, 4.0)
    tested = "beta"

    def box(self, held: np.ndarray) -> Box:
        if all(self.free):
            return super().box(held)
        least = _AT * held[1] if self.free[0] else held[0]
        lower = float(_spread(np, max(GAUSSIAN, 2 * least)))
        if self.free[0]:
            upper = float(_spread(np, max(HEAVIEST, least / WEIBULL)))
        else:
            lower, upper = 0.0, float(_spread(np, least)) - lower
        precision = max(self.precision[0], 4 / (upper - lower) ** 2)
        return Box(np.array([lower]), np.array([upper]), np.array([precision]))

    def keeps_two_ends(self, held: np.ndarray) -> bool:
        return bool(held[1] > 0)

    def values(self, xp: ModuleType, theta: Numbers, held: Numbers) -> Numbers:
        if not self.free[0]:
            alone, half = _spread(xp, held[0]), theta[0] / 2
            # The total over alpha, less one, in a form that is exact where it is zero.
            rise = 2 * xp.cosh(alone - half) * xp.sinh(half) / xp.sinh(alone - theta[0])
            return xp.stack([held[0], held[0] * rise / _AT])
        total = _KNEE / xp.sinh(theta[0])
        if not self.free[1]:
            return xp.stack([total - _AT * held[1], held[1]])
        return total * xp.stack([1 - theta[1], theta[1] / _AT])

    def coordinates(self, xp: ModuleType, values: Numbers) -> Numbers:
        total = values[0] + _AT * values[1]
        spread = _spread(xp, total)
        if not self.free[0]:
            return xp.stack([_spread(xp, values[0]) - spread])
        return xp.stack([spread, _AT * values[1] / total])[np.array(self.free)]

    def sheared(self, xp: ModuleType, theta: Numbers, inverse: bool = False) -> Numbers:
        """(log alpha, log beta) from log(alpha + 3 beta) and log(3 beta / alpha)."""
        if not all(self.free):
            return theta
        shift = np.array([0, np.log(_AT)])
        if inverse:
            theta = theta + shift
            return xp.stack([xp.logaddexp(*theta), theta[1] - theta[0]])
        return theta[0] - xp.logaddexp(0, xp.stack([theta[1], -theta[1]])) - shift

    def notes(self, values: np.ndarray, errors: np.ndarray) -> list[str]:
        (alpha, beta), notes = values, []
        sound = "Probabilities and return levels stay well determined all the same."
        if alpha + beta > NEARLY_GAUSSIAN:
            return [
                "The fit is at or near the Gaussian edge: dependence fades with the level as fast "
                "as this model allows. Any large alpha + beta fits as well, so neither has a "
                f"meaning of its own. {sound}"
            ]
        if self.free[1] and beta == 0:
            notes.append(
                "The fit is at the edge beta = 0: dependence weakens as events grow rarer, but it "
                "never falls below that of the extremal-t model with this alpha."
            )
        if self.free[0] and alpha <= (alpha + _AT * beta) * (1 - WEIBULL) * 1.001:
            notes.append(
                "The fit is at the edge alpha = 0: dependence fades away as events grow rarer, and "
                "a larger beta makes it fade faster."
            )
        if all(self.free) and not errors.max() < (alpha + beta) / 3:
            notes.append(
                "alpha and beta lie on a ridge: the data fix how fast dependence weakens over the "
                f"levels seen, but not the two parameters apart. {sound}"
            )
        return notes
