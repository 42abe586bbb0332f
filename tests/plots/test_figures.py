"""What the figures draw."""

import numpy as np
import pytest
from matplotlib import pyplot

import jaxpareto as jp
from tests.support import (
    NAMED,
    daily_fit,
)


@pytest.fixture(scope="module")
def fit():
    return daily_fit()


def test_figures_draw_the_numbers_on_the_given_axes(fit):
    _, axes = pyplot.subplots(1, 2)
    assert jp.plots.extremal_coefficients(fit, ax=axes[0]) is axes[0]
    distance, curve = axes[0].lines[-1].get_data()
    np.testing.assert_allclose(curve, jp.extremal_coefficient(fit.model, distance))
    grid = NAMED.grid(4)
    jp.plots.field(grid[::-1], grid.coords[::-1, 0], label="x", ax=axes[1])
    np.testing.assert_allclose(axes[1].collections[0].get_array(), grid.coords[:, 0].reshape(4, 4))
    pyplot.close("all")
