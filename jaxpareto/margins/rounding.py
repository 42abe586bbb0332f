"""Records kept in steps: finding the step, and what "above a level" means for them.

A recorded value stands for the cell of true values within half a step of it. A step of zero means
that the values are exact.
"""

import numpy as np

from jaxpareto.common.checks import check_choice
from jaxpareto.common.types import Resolution
from jaxpareto.coordinates.sites import Sites

#: A value is on a grid if it is within this share of a step from it. Steps of 0.1 inch that were
#: written in tenths of a millimetre are, and so are whole knots in tenths of a metre a second.
_SLACK = 0.11

#: The share of the values that must be on the grid.
_SHARE = 0.9


def _fitted_step(values: np.ndarray, counts: np.ndarray, step: float) -> float:
    """The step near this one of a grid through the distinct `values`, or 0 if there is none."""
    offset, reach = values - values[counts.argmax()], 2
    while True:  # Each pass trusts the step twice as far from the commonest value.
        number = np.round(offset / step)
        near = (np.abs(number) <= reach) & (np.abs(offset / step - number) < 0.3)
        origin = 0.0
        if len(np.unique(number[near])) > 1:
            step, origin = np.polyfit(number[near], offset[near], 1)
        if reach >= np.abs(number).max():
            break
        reach *= 2
    place = (offset - origin) / step
    on_grid = np.abs(place - np.round(place)) < _SLACK
    cells = len(np.unique(np.round(place[on_grid])))
    # Values that merely repeat can lie on a grid by chance, but not most of the distinct ones.
    fits = counts[on_grid].sum() >= _SHARE * counts.sum() and cells >= max(len(values) / 2, 2)
    return float(f"{step:.7g}") if fits else 0.0


def detect_step(column: np.ndarray) -> float:
    """The coarsest step that the upper values of a record keep to, or 0."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    # The top fifth, but enough distinct values to show a grid; dry days would swamp the rest.
    top = max(np.sum(np.cumsum(counts[::-1]) <= counts.sum() / 5), 30)
    first = max(len(values) - top, int(len(values) > 2))
    values, counts = values[first:], counts[first:]
    if len(values) < 2 or counts.max() == 1:
        return 0.0
    gaps, weights = np.diff(values), np.minimum(counts[1:], counts[:-1])
    common = np.sort(values[np.argsort(-counts, kind="stable")[:4]])
    guesses = [np.diff(common).min(), np.median(np.repeat(gaps, weights))]
    guesses += [gaps.min() / parts for parts in range(1, 6)]
    for guess in sorted(guesses, reverse=True):
        if guess > 1e-5 * np.ptp(values) and (step := _fitted_step(values, counts, guess)):
            return step
    return 0.0


def steps_of(x: np.ndarray, sites: Sites, resolution: Resolution) -> np.ndarray:
    """(D,) the step of each column of `x`. `resolution` is "auto", one step, or one a site."""
    if isinstance(resolution, str):
        check_choice("resolution, unless it is a number or one a site,", resolution, ("auto",))
        return np.array([detect_step(column) for column in x.T])
    steps = np.array(sites.per_site("resolution", resolution), float)
    problem = "must be a finite step, or 0 for exact values."
    sites.refuse("resolution", steps, lambda step: ~((step >= 0) & (step < np.inf)), problem)
    return steps


def cell_edges(x: np.ndarray, steps: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(D,) the true values above which the record `x` (days, D) shows more than `levels`.

    With whole numbers, both "above 30" and "above 30.9" are above 30.5.
    """
    edges = np.array(levels, float)
    for site in np.flatnonzero((steps > 0) & np.isfinite(levels)):
        column, step, level = x[:, site], steps[site], levels[site]
        above = np.min(column[column > level], initial=np.inf)
        below = np.max(column[column <= level], initial=-np.inf)
        if np.isfinite(below):
            edge = below + step * (np.floor((level - below) / step + 1e-4) + 0.5)
            edges[site] = min(edge, max(above - step / 2, (below + above) / 2))
    return edges


def as_recorded(values: np.ndarray, column: np.ndarray, step: float) -> np.ndarray:
    """True `values` as the gauge that recorded `column` would show them."""
    if not step:
        return values
    known = np.unique(column[~np.isnan(column)])
    nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, values)]
    cells = np.round((values - nearest) / step)
    new = np.round(nearest + step * cells, 7 - int(np.log10(step)))  # 0.3, not 0.30000000000000004
    return np.where(cells == 0, nearest, new)
