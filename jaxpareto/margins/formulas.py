"""The transform that generalized Pareto and GEV laws share, with its derivatives.

For an excess e over a threshold or a location it is z(e) = log(1 + shape e / scale) / shape.
This is NumPy: the work is small, and compiling it would cost more than it saves.
"""

import numpy as np
from scipy import special


def log_pareto(excess: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """z, which is inf past an end point."""
    safe = np.where(shape == 0, 1e-200, shape)
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(safe * excess / scale, -1)) / safe


def excess_at(z: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The inverse of `log_pareto`. An infinite z gives the end point."""
    safe = np.where(shape == 0, 1e-200, shape)
    return scale * np.expm1(safe * z) / safe


def log_pareto_slopes(z: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """(..., 2) the derivatives of a finite z in log(scale) and shape, at a fixed excess."""
    x = -shape * z
    small = np.abs(x) < 1e-4
    remainder = np.where(small, 0.5 + x / 6, (special.exprel(x) - 1) / np.where(small, 1, x))
    return -np.stack([z * special.exprel(x), z * z * remainder], axis=-1)
