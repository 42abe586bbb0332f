import numpy as np
import pytest

from jaxpareto.search.stencils import Stencil

STEPS = np.array([[0.01, 0.002], [-0.003, 0.02]])


def quadratic(x):
    return x[0] ** 2 + 3 * x[0] * x[1] - x[1]


def change(stencil, step, is_short):
    at_estimate, places, weights = stencil.difference(step, is_short)
    assert all(np.all((stencil.lower <= place) & (place <= stencil.upper)) for place in places)
    values = [quadratic(place) for place in places]
    return at_estimate * quadratic(stencil.estimate) + np.dot(weights, values)


@pytest.mark.parametrize(
    ("first", "is_short"), [(0.5, False), (0.0, False), (1.0, False), (0.0, True), (0.999, True)]
)
def test_a_difference_stays_in_the_domain_and_is_exact_for_a_quadratic(first, is_short):
    stencil = Stencil(np.array([first, 0.4]), STEPS, np.zeros(2), np.ones(2))
    gradient = np.array([2 * first + 1.2, 3 * first - 1])
    for step in STEPS.T:
        assert change(stencil, step, is_short) == pytest.approx(gradient @ step, abs=1e-14)


def test_a_short_step_inside_the_domain_takes_one_value_of_its_own():
    stencil = Stencil(np.array([0.5, 0.4]), STEPS, np.zeros(2), np.ones(2))
    step = STEPS[:, 0]
    assert len(stencil.difference(step, True).places) == 1
    assert change(stencil, step, True) == pytest.approx(np.array([2.2, 0.5]) @ step, abs=1e-4)
