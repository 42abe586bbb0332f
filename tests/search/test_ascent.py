"""The steps of the optimiser."""

import numpy as np

from jaxpareto.search.ascent import ascend
from jaxpareto.search.objective import Point


def test_the_search_lengthens_steps_that_the_metric_makes_far_too_short():
    def evaluate(theta):
        # Convex beyond one, as the gradient score is far from its maximum.
        return Point(
            theta,
            -1e6 * np.log1p(theta @ theta),
            -2e6 * theta / (1 + theta @ theta),
            1e11 * np.eye(2),
        )

    ascent = ascend(
        evaluate, evaluate(np.array([4.0, -3])), (np.full(2, -50), np.full(2, 50)), 1e-3, 20
    )
    assert ascent.status == "converged"
    np.testing.assert_allclose(ascent.point.theta, 0, atol=1e-3)
