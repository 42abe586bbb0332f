import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxpareto as jp
from tests.support import SHARED, approx, needs_colorado, reference

SHAPES = np.array([-0.3, 0.0, 1e-7, 0.2, 0.8])


def sample(shapes, seed=0):
    return stats.genpareto.rvs(shapes, scale=3, size=(4000, len(shapes)), random_state=seed)


@needs_colorado
def test_reference_fits():
    expected = pd.DataFrame(reference("gpd_colorado"))
    fit = jp.fit_gpd(
        pd.read_csv(SHARED / "colorado_summer_25.csv")[expected["site"]],
        quantile=0.95,
        resolution=0,
    )
    np.testing.assert_array_equal(fit.exceedances, expected["exceedances"])
    np.testing.assert_allclose(fit.shape, expected["shape"], atol=0.002)
    np.testing.assert_allclose(fit.scale, expected["scale"], rtol=0.002)
    np.testing.assert_allclose(
        [fit.scale_se, fit.shape_se], expected[["scale_se", "shape_se"]].T, rtol=0.01
    )


def test_estimates_match_scipy_and_errors_the_expected_information():
    x = sample(SHAPES)
    fit = jp.fit_gpd(x, 0.75)
    for column, threshold, scale, shape in zip(
        x.T, fit.threshold, fit.scale, fit.shape, strict=True
    ):
        theirs = stats.genpareto.fit(column[column > threshold] - threshold, floc=0)
        assert (shape, scale) == approx((theirs[0], theirs[2]), rel=1e-3, abs=1e-3)
    np.testing.assert_allclose(fit.shape_se, (1 + SHAPES) / np.sqrt(1000), rtol=0.2)


def test_a_common_shape_pools_the_sites():
    fit = jp.fit_gpd(sample([0.1] * 5) * np.arange(1, 6), 0.75, common_shape=True)
    assert np.ptp(fit.shape) == 0
    assert fit.shape_se[0] == approx(1.1 / np.sqrt(5000), rel=0.1)
    assert abs(fit.shape[0] - 0.1) < 3 * fit.shape_se[0]


def test_short_tails_keep_their_end_point_and_are_flagged():
    x = sample([-0.7, -1.5, 0.1, 0.1, 0.1])
    with pytest.warns(jp.FitWarning, match=r"not valid at site 0, site 1\."):
        fit = jp.fit_gpd(x, 0.75)
    assert list(fit.valid) == [False, False, True, True, True]
    assert np.isnan(fit.shape_se[:2]).all()
    assert np.all((fit.threshold - fit.scale / fit.shape)[:2] >= x.max(axis=0)[:2])


def test_return_level_intervals_cover_the_truth():
    levels = jp.fit_gpd(sample([0.1] * 300), 0.95).return_levels([20], days_per_year=100).loc[20]
    truth = stats.genpareto.isf(1 / 2000, 0.1, scale=3)
    assert levels["level"].median() == approx(truth, rel=0.02)
    assert 0.9 < np.mean((levels["lower"] < truth) & (truth < levels["upper"])) < 0.98


def test_the_modified_scale_is_stable():
    table = jp.gpd_stability(sample(SHAPES), [0.75, 0.9])
    assert np.all(np.abs(table["modified_scale"] - 3) < 3.5 * table["modified_scale_se"])
    assert jp.plots.stability(table, 3).get_ylabel() == "Shape at 3"


def test_too_few_exceedances_are_refused():
    with pytest.raises(ValueError, match="4 exceedances at site 0"):
        jp.fit_gpd(sample(SHAPES), 0.999)
