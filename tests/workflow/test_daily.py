import numpy as np
import pytest

import jaxpareto as jp
from tests.support import (
    COORDS,
    DRAWS,
    ELLIPTICAL,
    KEY,
    LIMIT,
    NAMED,
    PAIRWISE,
    SITES,
    assert_recovers,
    correlation_at,
    daily_fit,
    days,
    rainfall,
)


@pytest.fixture(scope="module")
def fit():
    return daily_fit()


def test_raw_data_give_the_truth_back(fit):
    assert_recovers(fit, ELLIPTICAL)
    np.testing.assert_allclose(fit.margins.tails.shape, 0, atol=0.15)


def test_the_gradient_score_recovers_the_truth():
    y = jp.simulate_pareto(KEY, LIMIT, SITES, DRAWS, "mean")[:4000]
    assert_recovers(jp.fit(y, SITES, 0.8, likelihood="gradient-score", margins="pareto"), LIMIT)


@pytest.mark.slow
def test_a_free_correlation_needs_no_coordinates():
    result = jp.fit(days(0, 8000)[:, :3], margins="pareto", **PAIRWISE)
    truth = jp.FreeCorrelation.from_matrix(correlation_at(COORDS[:3]))
    assert_recovers(result, jp.ExtremalT(truth, 2.5))


@pytest.mark.slow
def test_seasons_runs_and_years(fit):
    x = rainfall(count=8000)
    result = jp.fit(x, NAMED, months=range(2, 13), decluster=1, cluster="year", **PAIRWISE)
    assert len(result.data.x) == np.sum(x.index.month > 1)
    assert result.num_events < np.sum((result.data.y > 20).any(axis=1))
    assert (result.covariance_kind, result.options["counts"]) == ("cluster-robust", "conditional")


def test_fit_many_keeps_going_past_bad_data():
    good = rainfall(count=8000)
    results = jp.fit_many([good, good.assign(b=1.0), good[:5000]], NAMED, **PAIRWISE)
    assert [result.converged for result in results] == [True, False, True]
    assert "site 'b' is constant" in results[1].problems[0]


@pytest.mark.slow
def test_the_parametric_bootstrap_agrees_with_the_sandwich_for_known_margins():
    fit = jp.fit(rainfall(count=8000), NAMED, standard_errors="known-margins", **PAIRWISE)
    resampled, values = jp.bootstrap(KEY, fit, 80), list(fit.estimates.values())
    logs = np.log(resampled.estimates)
    # One sandwich is itself a fifth off at this size, so those of all replicates are used.
    each = [
        np.sqrt(np.diag(one.covariance)) / list(one.estimates.values()) for one in resampled.fits
    ]
    errors = np.nanmedian(each, axis=0)
    np.testing.assert_allclose(logs.std(), errors, rtol=0.22)
    assert np.all(np.abs(logs.mean() - np.log(values)) < 0.4 * errors)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantile": 95}, "quantile must lie"),
        ({"quantile": 0.9999}, "no exceedances"),
        ({"likelihood": "full"}, "likelihood must be one of"),
        ({"block_size": 3}, "not an option of fit or of the censored"),
        ({"model": ELLIPTICAL, "nugget": True}, "cannot be given with a model object"),
        ({"covariates": ["elev"]}, "'elev' is not among the stations' columns"),
        ({"fixed": {"smoothness": 3}}, "smoothness must lie"),
        ({"quantile": 0.1, "model": ELLIPTICAL, **PAIRWISE}, r"V\(u\) = .* >= 1"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        jp.fit(rainfall(), NAMED, **options)
