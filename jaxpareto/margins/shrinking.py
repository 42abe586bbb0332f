"""Shapes that borrow strength: each is moved towards their mean, as far as the data support.

The true shapes are taken to scatter around one value, with a spread that has a flat prior. A site
keeps the share of its own deviation that the spread explains and its error does not.
"""

import numpy as np

from jaxpareto.margins.regression import Pattern, Regression

#: The standard deviations of the true shapes that are weighed.
SPREADS = np.linspace(0.0005, 0.5, 500)


def check_shrinking(common_shape: bool, surfaces: bool = False) -> None:
    """Refuse to shrink shapes that are not each site's own."""
    if common_shape or surfaces:
        name = "common_shape" if common_shape else "surfaces"
        raise ValueError(f"With {name} the sites share their shapes, so leave shrink_shapes out.")


def shrunk(shapes: np.ndarray, errors: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """(D,) the new shapes, and the share of its own deviation that each keeps.

    `errors` (G, D) are independent terms of the errors, and `counts` the values behind each shape.
    """
    size, weights = len(shapes), counts / counts.sum()
    if size == 1:
        return shapes, np.ones(1)
    # A storm that moves all shapes alike moves no deviation. A site's own variance rises with its
    # estimate, so the typical one for its count stands in.
    variances = np.sum((errors - errors @ weights[:, None]) ** 2, axis=0) * size / (size - 1)
    totals = SPREADS[:, None] ** 2 + np.median(variances * counts) / counts
    deviations = shapes - shapes @ weights
    loglik = -np.sum(np.log(totals) * (size - 1) / size + deviations**2 / totals, axis=1) / 2
    shares = np.average(SPREADS[:, None] ** 2 / totals, 0, np.exp(loglik - loglik.max()))
    return shapes - (1 - shares) * deviations, shares


def pooled(errors: np.ndarray, shares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The `errors` (G, D) of shapes after they are `shrunk`.

    The root of the share also counts how far a true shape may lie from where it was moved.
    """
    common = errors @ (counts / counts.sum())[:, None]
    return common + np.sqrt(shares) * (errors - common)


def shrunk_regression(
    regression: Regression, best: np.ndarray, errors: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients (D, m, k) with shrunk shapes, the terms of their `errors`, and the shares.

    The shape is the last parameter, and the log scale the one before it.
    """
    own, start, free = errors[:, :, -1, 0], best.copy(), regression.pattern.free.copy()
    (start[:, -1, 0], shares), free[-1, 0] = shrunk(best[:, -1, 0], own, counts), False
    for _ in range(200):  # a shorter tail must still reach the largest value
        if not (outside := np.isinf(regression.loglik(start))).any():
            break
        start[outside, -2, 0] += 0.05
    held = regression._replace(pattern=Pattern(free, regression.pattern.shared))
    lean = np.einsum("gdmk,gd->dmk", errors, own) / (np.sum(own**2, 0) + 1e-300)[:, None, None]
    change = (pooled(own, shares, counts) - own)[..., None, None] * lean
    return held.maximise(start)[0], errors + change, shares
