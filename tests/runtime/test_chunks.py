"""Large arrays, a chunk at a time."""

import numpy as np

from jaxpareto.runtime import chunks


def test_parts_take_turns():
    parts = [np.arange(first, 9, 3.0).reshape(1, 3, 1) for first in range(3)]
    assert chunks.interleaved(parts, 7).ravel().tolist() == list(range(7))
