"""The transform that generalized Pareto and GEV laws share, with its derivatives.

For an excess e over a threshold or a location it is z(e) = log(1 + shape e / scale) / shape.
"""

from typing import TypeVar

import numpy as np
from jax import Array
from scipy import special

from jaxpareto.numerics.special import excess_at, log_pareto

__all__ = ["excess_at", "log_density", "log_pareto", "log_pareto_slopes"]

#: One kind of array, which arithmetic keeps.
Same = TypeVar("Same", np.ndarray, Array)


def log_density(z: Same, log_scale: Same, shape: Same) -> Same:
    """That of a generalized Pareto excess with this z. A GEV law's is less by exp(-z)."""
    return -log_scale - (1 + shape) * z


def log_pareto_slopes(z: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """(..., 2) the derivatives of a finite z in log(scale) and shape, at a fixed excess."""
    x = -shape * z
    small = np.abs(x) < 1e-4
    remainder = np.where(small, 0.5 + x / 6, (special.exprel(x) - 1) / np.where(small, 1, x))
    return -np.stack([z * special.exprel(x), z * z * remainder], axis=-1)
