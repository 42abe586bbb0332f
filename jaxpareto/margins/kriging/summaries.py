"""The numbers that are kriged, in place of the coefficients of the margins.

They are laid out as those coefficients are, (places, 3, k). With heights measured from an *origin*,
such as the zero of rain, and the *unit* of a place being its threshold's height plus its scale:

    [0, 0]   the log of the height of a level of a few years, which is the place's size;
    [1, 0]   the log of its scale over its unit, which says how quickly its levels grow;
    [0, 1:]  the slopes of its threshold, over its unit.

The shape and all other slopes are as they are. Only the size changes if all heights are multiplied
by one number, and nothing depends on the data's zero.
"""

from typing import NamedTuple

import numpy as np

from jaxpareto.margins.averaging import RowClasses
from jaxpareto.margins.lines import Lines

#: A varying threshold may fall by at most this share of its height.
MAX_DIP = 0.98


class Summaries(NamedTuple):
    """The map between coefficients and summaries."""

    origin: float
    #: The rate at which the `rows` pass the level that sets the size.
    rate: float
    rows: RowClasses

    def _unit(self, lines: Lines) -> np.ndarray:
        typical = lines.typical
        return np.maximum(typical.threshold - self.origin, 0) + typical.scale

    def _height(self, lines: Lines) -> np.ndarray:
        return self.rows.level(lines, self.rate) - self.origin

    def of(self, lines: Lines) -> np.ndarray:
        unit = self._unit(lines)
        values = lines.coefficients.copy()
        values[:, 0] /= unit[:, None]
        values[:, 1, 0] -= np.log(unit)
        values[:, 0, 0] = np.log(self._height(lines))
        return values

    def lines(self, values: np.ndarray, rate: np.ndarray, kind: type[Lines]) -> Lines:
        """The inverse of `of`, for places that pass their thresholds at this `rate` (T,)."""
        coefficients = values.copy()
        coefficients[:, 1, 0] = np.minimum(values[:, 1, 0], 0)
        threshold = -np.expm1(coefficients[:, 1, 0])
        dip = -np.min(self.rows.design[:, 1:] @ values[:, 0, 1:].T, axis=0)
        allowed = MAX_DIP * threshold
        coefficients[:, 0] *= (allowed / np.maximum(dip, allowed + 1e-300))[:, None]
        coefficients[:, 0, 0] = threshold
        unit = np.exp(values[:, 0, 0]) / self.rows.level(kind(coefficients, rate), self.rate)
        coefficients[:, 0] *= unit[:, None]
        coefficients[:, 0, 0] += self.origin
        coefficients[:, 1, 0] += np.log(unit)
        return kind(coefficients, rate)

    def moves(self, lines: Lines) -> np.ndarray:
        """(T, 3 k, 3 k) the change of the coefficients that each summary gives, a row each."""
        count, _, columns = lines.coefficients.shape
        size = 3 * columns
        moves = np.tile(np.eye(size).reshape(size, 1, 3, columns), (1, count, 1, 1))
        moves[1:columns] *= self._unit(lines)[None, :, None, None]
        moves[columns, :, 0, 0] = -lines.typical.scale
        moves[0, :, 0] = lines.coefficients[:, 0]
        moves[0, :, 0, 0] -= self.origin
        moves[0, :, 1, 0] = 1
        moves = lines.as_change(moves)
        # Each but the first must leave the size as it is.
        height = self._height(lines)
        slopes = self.rows.level_slopes(lines, self.origin + height)
        in_size = np.einsum("ftmk,tmk->ft", moves, slopes) / height
        moves[0] /= in_size[0, :, None, None]
        moves[1:] -= in_size[1:, :, None, None] * moves[:1]
        return moves.reshape(size, count, size).swapaxes(0, 1)
