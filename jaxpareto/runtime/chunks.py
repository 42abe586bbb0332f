"""Work on a large sample a piece at a time, so that an answer needs few copies of itself."""

from collections.abc import Callable

import numpy as np

#: About the most numbers in a piece.
PIECE = 2**22


def rewrite(
    sample: np.ndarray, function: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """`sample` (..., T) after `function(values, rows)`. The argument is overwritten.

    `values` (m, T) are some rows of `sample.reshape(-1, T)`, and `rows` (m,) their numbers.
    """
    flat, step = sample.reshape(-1, sample.shape[-1]), max(PIECE // sample.shape[-1], 1)
    for start in range(0, len(flat), step):
        values = flat[start : start + step]
        values[:] = function(values, np.arange(start, start + len(values)))
    return flat.reshape(sample.shape)


def interleaved(parts: list[np.ndarray], n: int) -> np.ndarray:
    """(..., n, T) whose draws come from each of `parts` (..., m, T) in turn."""
    if len(parts) == 1:
        return parts[0][..., :n, :]
    whole = np.empty((*parts[0].shape[:-2], n, parts[0].shape[-1]))
    for number, part in enumerate(parts):
        share = whole[..., number :: len(parts), :]
        share[:] = part[..., : share.shape[-2], :]
    return whole
