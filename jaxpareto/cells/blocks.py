"""From the values of a block of cells to their levels. A worker of a cluster runs just this."""

import enum
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from jaxpareto.cells.laws import BATCH, SHAPES, Laws, fitted_laws, heights_with_errors
from jaxpareto.io.maxima import MIN_SHARE
from jaxpareto.runtime.threads import map_threads

#: The fewest maxima, and the fewest peaks, of a cell.
MIN_MAXIMA, MIN_PEAKS = 10, 20

#: The share of a year's rows that its maximum needs, and of each month's that its peaks do.
MIN_OF_YEAR, MIN_OF_MONTH = MIN_SHARE, 0.5

#: The values that are worked on at once, and the most cells.
CHUNK, MAX_CELLS = 4_000_000, 16 * BATCH


class Status(enum.IntEnum):
    """What became of a cell."""

    fitted = 0
    masked = 1
    too_few_values = 2
    failed = 3
    irregular_shape = 4


class Rows(NamedTuple):
    """What the dates say of the rows of a record, which are in the order of time."""

    #: The place of each in time, counted in steps, and how many a year has.
    places: np.ndarray
    per_year: float
    #: The year and the month of each row, counted from zero. With no dates, all have one month.
    years: np.ndarray
    months: np.ndarray
    #: The quiet rows that end a storm.
    gap: int


class Plan(NamedTuple):
    """All that is the same for every cell."""

    law: str
    periods: np.ndarray
    rows: Rows
    quantile: float
    sign: int


class _Extremes(NamedTuple):
    """Of C cells: `values` (C, K), or NaN, which are measured from a `base` in a `unit`."""

    values: np.ndarray
    base: np.ndarray
    unit: np.ndarray
    #: (C, P) the rarities of the periods, and (C,) the variance of those.
    rarities: np.ndarray
    variance: np.ndarray


def _mean(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=1) / np.maximum(np.sum(~np.isnan(values), axis=1), 1)


def _seen(x: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """(C, Y, M) the values of each cell in each month, and (C, 1, M) the rows of a whole month.

    A month in which a cell never has a value is outside its year, and has no rows.
    """
    starts = np.flatnonzero(np.diff(12 * rows.years + rows.months, prepend=-1))
    where = rows.years[starts], rows.months[starts]
    counts = np.zeros((len(x), rows.years.max() + 1, rows.months.max() + 1))
    counts[:, *where] = np.add.reduceat(~np.isnan(x), starts, axis=1, dtype=int)
    lengths = np.zeros(counts.shape[1:])
    lengths[where] = np.diff(starts, append=x.shape[1])
    lengths = lengths.max(axis=0) * rows.per_year / lengths.max(axis=0).sum()
    return counts, lengths * counts.any(axis=1, keepdims=True)


def _maxima(x: np.ndarray, plan: Plan) -> _Extremes:
    """In the units of Gumbel's law with their moments."""
    if plan.rows.per_year > 1:
        counts, lengths = _seen(x, plan.rows)
        is_whole = counts.sum(axis=2) >= MIN_OF_YEAR * lengths.sum(axis=2)
        starts = np.flatnonzero(np.diff(plan.rows.years, prepend=-1))
        x = np.where(is_whole, np.fmax.reduceat(x, starts, axis=1), np.nan)
    mean = _mean(x)
    unit = np.sqrt(6 * _mean((x - mean[:, None]) ** 2)) / np.pi
    unit = np.where(unit > 1e-9 * np.abs(mean), unit, np.nan)
    base = mean - np.euler_gamma * unit
    rarities = np.tile(-np.log(-np.log1p(-1 / plan.periods)), (len(x), 1))
    return _Extremes((x - base[:, None]) / unit[:, None], base, unit, rarities, np.zeros(len(x)))


def _peaks(x: np.ndarray, plan: Plan) -> _Extremes:
    """The excess of each storm's largest value, in units of the mean of those."""
    in_months, lengths = _seen(x, plan.rows)
    has_all_months = np.all(in_months >= MIN_OF_MONTH * lengths, axis=2)
    x = np.where(has_all_months[:, plan.rows.years], x, np.nan)
    seen = np.sum(~np.isnan(x), axis=1)
    ranks = (plan.quantile * np.maximum(seen - 1, 0)).astype(int)
    threshold = np.take_along_axis(np.sort(x, axis=1), ranks[:, None], axis=1)[:, 0]
    cell, row = np.nonzero(x > threshold[:, None])
    is_first = np.diff(cell, prepend=-1) > 0
    is_first |= np.diff(plan.rows.places[row], prepend=0) > plan.rows.gap
    starts = np.flatnonzero(is_first)
    peaks = np.maximum.reduceat(x[cell, row], starts) if len(starts) else np.zeros(0)
    cell = cell[starts]
    counts = np.bincount(cell, minlength=len(x))
    values = np.full((len(x), 1 << int(counts.max()).bit_length()), np.nan)  # only a few widths
    values[cell, np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]] = peaks
    # Halfway to the next value on record, so that rounding does not lengthen every excess.
    threshold = (threshold + np.min(x, axis=1, where=x > threshold[:, None], initial=np.inf)) / 2
    excesses = values - threshold[:, None]
    unit = _mean(excesses)
    counts = np.maximum(counts, 1)
    a_year = lengths.sum(axis=(1, 2)) * counts / np.maximum(seen, 1)
    rarities = np.log(a_year[:, None] / -np.log1p(-1 / plan.periods)[None])
    return _Extremes(excesses / unit[:, None], threshold, unit, rarities, 1 / counts)


def _padded(values: np.ndarray) -> np.ndarray:
    return np.resize(values, (MAX_CELLS, *values.shape[1:]))


def _levels(extremes: _Extremes, laws: Laws) -> np.ndarray:
    """(C, 3, P) the levels, and the ends of their intervals.

    A level's error is far from symmetric, and that of the log of its height is not. The height
    counts from one scale below the location or the threshold.
    """
    count = len(extremes.unit)
    parts = jax.tree.map(_padded, (laws, extremes.rarities, extremes.variance))
    levels, errors = (np.asarray(part)[:count] for part in heights_with_errors(*parts))
    location = laws.parameters[:, :1] if laws.parameters.shape[1] == 3 else 0
    height = np.maximum(levels - location, 0) + np.exp(laws.parameters[:, -2:-1])
    values = np.sum(~np.isnan(extremes.values), axis=1)
    critical = special.stdtrit(values // 2, 0.975)[:, None]
    ends = [levels + height * np.expm1(side * critical * errors / height) for side in (-1, 1)]
    unit, base = extremes.unit[:, None, None], extremes.base[:, None, None]
    return base + unit * np.stack([levels, *ends], axis=1)


def _of_chunk(x: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(C, 3, P) the levels with their ends, (C,) the shapes, and the `Status`."""
    x = plan.sign * np.asarray(x, float)
    is_gev = plan.law == "gev"
    with np.errstate(all="ignore"):
        extremes = _maxima(x, plan) if is_gev else _peaks(x, plan)
    counts = np.sum(~np.isnan(extremes.values), axis=1)
    status = np.full(len(x), Status.failed, np.int8)
    status[counts < (MIN_MAXIMA if is_gev else MIN_PEAKS)] = Status.too_few_values
    is_infinite = np.isinf(x).any(axis=1)
    status[is_infinite] = Status.failed
    status[np.isnan(x).all(axis=1)] = Status.masked
    used = np.flatnonzero((status == Status.failed) & ~is_infinite)
    levels = np.full((len(x), 3, len(plan.periods)), np.nan)
    shapes = np.full(len(x), np.nan)
    if not len(used):
        return levels, shapes, status

    extremes = _Extremes(*(part[used] for part in extremes))
    with jax.enable_x64(True), np.errstate(all="ignore"):
        laws = fitted_laws(extremes.values, np.zeros((len(used), 3 if is_gev else 2)))
        found = _levels(extremes, laws)
    shape = np.asarray(laws.parameters[:, -1])
    is_regular = (SHAPES[0] < shape) & (shape < SHAPES[1])
    has_converged = np.asarray(laws.has_converged)
    status[used[has_converged]] = Status.irregular_shape
    status[used[has_converged & is_regular]] = Status.fitted
    found[~is_regular, 1:] = np.nan
    levels[used[has_converged]] = found[has_converged]
    shapes[used[has_converged]] = shape[has_converged]
    return (levels if plan.sign > 0 else -levels[:, [0, 2, 1]]), shapes, status


def block_levels(block: np.ndarray, plan: Plan, serial: bool) -> tuple[np.ndarray, ...]:
    """From a `block` (..., rows): the levels and their two ends, each (..., P); the shapes; and the
    `Status`. It uses all cores unless it is to be `serial`."""
    x = block.reshape(-1, block.shape[-1])
    size = int(np.clip(CHUNK // x.shape[1], 1, MAX_CELLS))
    chunks = [x[start : start + size] for start in range(0, max(len(x), 1), size)]
    parts = map_threads(lambda chunk: _of_chunk(chunk, plan), chunks, serial=serial)
    levels, shapes, status = map(np.concatenate, zip(*parts, strict=True))
    cells = block.shape[:-1]
    each = (levels[:, end].reshape(*cells, -1) for end in range(3))
    return *each, shapes.reshape(cells), status.reshape(cells)
