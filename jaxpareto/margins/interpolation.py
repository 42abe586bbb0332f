"""Carrying what is known at the gauges to other places, and checking that it can be done."""

import numpy as np

#: A gauge with less weight than this has no say in the margins of a place.
MIN_WEIGHT = 1e-3

#: Interpolation fails if its median error at the gauges, or its largest, is above these. They are
#: in units of the local scale: probabilities are then wrong by a factor of 2, or of 20.
MAX_MEDIAN_ERROR, MAX_ERROR = 0.7, 3.0


def inverse_distance_weights(distance: np.ndarray) -> np.ndarray:
    """(T, D) weights of the gauges at each target, which sum to one. inf leaves a gauge out."""
    reach = max(np.max(distance, where=np.isfinite(distance), initial=0), 1e-300)
    weights = 1 / np.maximum(distance / reach, 1e-12) ** 2
    return weights / weights.sum(axis=1, keepdims=True)


def kriging_weights_without_self(precision: np.ndarray) -> np.ndarray:
    """(D, D) row j predicts a centred field at gauge j from the other gauges."""
    return np.eye(len(precision)) - precision / np.diag(precision)[:, None]
