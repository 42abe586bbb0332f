import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpareto.numerics import splines, student


def test_a_table_gives_a_function_and_its_slope():
    grid, x = splines.Grid(0.0, 3.0, 40, 200), np.linspace(0, 3, 77)
    table = grid.table(jnp.sin(2 * grid.points))
    values, slopes = jax.jvp(lambda x: splines.read(table, *grid.locate(x)), (x,), (1 + 0 * x,))
    np.testing.assert_allclose(values, np.sin(2 * x), atol=1e-7)
    np.testing.assert_allclose(slopes, 2 * np.cos(2 * x), atol=1e-5)


@pytest.mark.parametrize("df", [1.2, 6.0, 300.0])
def test_the_tabled_t_law_matches_scipy(df):
    x = np.sinh(np.linspace(-5, 12, 171))
    values = student.tabled_log_cdf(x, student.tail_table(jnp.asarray(df)))
    np.testing.assert_allclose(values, stats.t.logcdf(x, df), rtol=1e-7, atol=1e-8)
