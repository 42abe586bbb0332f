"""The steps of the optimiser."""

import numpy as np

from jaxpareto.search.ascent import ascend, whitener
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


def test_a_climb_with_a_past_needs_no_steps_to_learn_the_curvature():
    curvature = np.array([[2.0, 1.8], [1.8, 2.0]])
    limits = np.full(2, -50.0), np.full(2, 50.0)
    calls = []

    def surface(top):
        def evaluate(theta):
            calls.append(theta)
            gradient = curvature @ (top - theta)
            return Point(theta, -gradient @ (top - theta) / 2, gradient, 400 * np.eye(2))

        return evaluate

    first = surface(np.array([1.0, -2.0]))
    earlier = ascend(first, first(np.zeros(2)), limits, 1e-4, 50)
    second = surface(np.array([1.2, -1.9]))
    counts = []
    for past in ((), earlier.history):
        calls.clear()
        ascent = ascend(second, second(earlier.point.theta), limits, 1e-4, 50, past=past)
        np.testing.assert_allclose(ascent.point.theta, [1.2, -1.9], atol=0.02)
        counts.append(len(calls))
    assert counts[1] < counts[0]


def test_a_direction_with_next_to_no_information_is_left_alone():
    basis = whitener(np.diag([4.0, 1e-320]), np.ones(2, bool))
    np.testing.assert_allclose(basis @ basis.T, np.diag([0.25, 0]))
