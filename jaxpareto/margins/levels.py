"""The intervals of single sites' return levels, and the check of the shapes behind them."""

from collections.abc import Callable

import numpy as np

from jaxpareto.common.problems import Problem
from jaxpareto.coordinates.blocks import critical_value
from jaxpareto.coordinates.sites import Sites, mentions

#: A tail above this shape has no variance. Its levels must then stay within reach of the record.
HEAVY = 0.5


def level_ends(
    level_after: Callable[[np.ndarray], np.ndarray],
    errors: np.ndarray,
    slopes: np.ndarray,
    bias: np.ndarray,
    coverage: float,
    in_blocks: np.ndarray | bool = True,
) -> np.ndarray:
    """(2, D) the ends of an interval for each site's level.

    The delta method gives the direction in which a site's errors move its level most. A level is
    far from linear in them, so `level_after(change)` works it out again at the two points of that
    direction that lie on the confidence ellipsoid. The upper one also undoes the `bias`.

    `errors` (G, D, p) are independent terms, of single days or `in_blocks` (D,), and `slopes` and
    `bias` are (D, p).
    """
    terms = np.einsum("gdp,dp->gd", errors, slopes)
    critical = [
        critical_value(coverage, own[own != 0] if summed else None)
        for own, summed in zip(terms.T, terms.any(axis=0) & in_blocks, strict=True)
    ]
    scaled = terms * critical / (np.linalg.norm(terms, axis=0) + 1e-300)
    change = np.einsum("gdp,gd->dp", errors, scaled)
    shortens = np.sum(bias * slopes, axis=1, keepdims=True) < 0
    return np.array([level_after(-change), level_after(change - bias * shortens)])


def error_problems(
    law: str, sites: Sites, valid: np.ndarray, remedy: str, option: str
) -> list[Problem]:
    """What to say of the sites at which the usual standard errors of a `law` are not `valid`."""
    if valid.all():
        return []
    before = f"The standard errors of the {law} are not valid at "
    after = (
        ". This happens when a tail ends abruptly (a shape below -1/2), or when its values are too "
        f"few or too coarsely rounded to determine it. Fit again with {remedy}."
    )
    return [Problem.listing(before, mentions(sites, ~valid), after, "invalid-errors", option)]


def shape_problems(
    law: str, sites: Sites, shape: np.ndarray, unfounded: np.ndarray, remedy: str, option: str
) -> list[Problem]:
    """What to say of the heavy tails whose levels are `unfounded` in the record."""
    doubtful = (shape > HEAVY) & unfounded
    if not doubtful.any():
        return []
    before = f"The record cannot support the shape of the {law} at "
    after = (
        f": it is as high as {shape[doubtful].max():.2g}, which puts return levels far beyond "
        f"anything seen. {remedy}"
    )
    return [Problem.listing(before, mentions(sites, doubtful), after, "unfounded-shape", option)]
