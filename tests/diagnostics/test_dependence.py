import numpy as np
import pytest

import jaxpareto as jp
from tests.support import COORDS, DRAWS, ELLIPTICAL, KEY, SITES, correlation_at, days


def test_intervals_of_extremal_coefficients_cover_the_truth():
    y, inside = days(0, DRAWS), []
    for part in np.split(y, 40):
        table = jp.empirical_extremal_coefficients(part, SITES, 20.0)
        truth = jp.extremal_coefficient(ELLIPTICAL, table["distance"].to_numpy())
        inside.append((table["lower"] < truth) & (table["upper"] > truth))
    assert 0.91 < np.mean(inside) < 0.99


def test_chi_is_level_for_a_pareto_process():
    curve = jp.chi_curve(days(0, DRAWS), SITES, key=KEY)
    nearest = np.sort(SITES.distances(), axis=1)[:, 1]
    truth = 2 - jp.extremal_coefficient(ELLIPTICAL, nearest).mean()
    np.testing.assert_allclose(curve.table["chi"].iloc[:5], truth, atol=0.03)
    assert curve.eta_interval[0] < 1.02 and curve.eta_interval[1] > 0.98


def test_gaussian_data_are_warned_of():
    x = np.random.default_rng(0).multivariate_normal(
        np.zeros(5), correlation_at(2 * COORDS), 10_000
    )
    with pytest.warns(jp.DataWarning, match="asymptotically independent"):
        jp.chi_curve(jp.to_pareto(x), SITES, key=KEY)


def test_qq_bands_hold_a_true_tail():
    x = np.random.default_rng(0).exponential(size=(3000, 5))
    table = jp.marginal_qq(jp.fit_gpd(x).margins, x)
    assert len(table) == 5 * 150
    assert (
        np.mean((table["lower"] <= table["observed"]) & (table["observed"] <= table["upper"])) > 0.9
    )
