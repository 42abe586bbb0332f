import numpy as np
import pytest
from matplotlib import pyplot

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
    approx,
    assert_recovers,
    correlation_at,
    days,
    rainfall,
)


@pytest.fixture(scope="module")
def fit():
    return jp.fit(jp.read_data(rainfall(count=8000), NAMED, units="mm"), margins="gpd", **PAIRWISE)


def test_raw_data_give_the_truth_back(fit):
    assert_recovers(fit, ELLIPTICAL)
    np.testing.assert_allclose(fit.margins.tails.shape, 0, atol=0.15)


def test_the_gradient_score_recovers_the_truth():
    y = jp.simulate_pareto(KEY, LIMIT, SITES, DRAWS, "mean")[:4000]
    assert_recovers(jp.fit(y, SITES, 0.8, likelihood="gradient-score", margins="pareto"), LIMIT)


def test_a_free_correlation_needs_no_coordinates():
    result = jp.fit(days(0, 8000)[:, :3], margins="pareto", **PAIRWISE)
    truth = jp.FreeCorrelation.from_matrix(correlation_at(COORDS[:3]))
    assert_recovers(result, jp.ExtremalT(truth, 2.5))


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


def test_joint_probabilities_match_the_exponent_function_and_the_record(fit):
    levels = np.array([30.0, 35, 30, 40, 28])
    exact = jp.exponent(fit.model, NAMED, fit.margins.to_pareto(levels), key=KEY)
    answer = jp.exceedance_probability(KEY, fit, levels, days_per_year=365)
    assert abs(answer["probability"] - exact) < 4 * answer["error"]
    assert answer["return_period_years"] == approx(1 / (365 * answer["probability"]))
    seen = np.mean((rainfall(1, DRAWS) > 25).sum(axis=1) >= 3)
    assert jp.exceedance_probability(KEY, fit, 25.0, at_least=3)["probability"] == approx(
        seen, rel=0.2
    )
    with pytest.raises(ValueError, match="below the threshold"):
        jp.exceedance_probability(KEY, fit, 5.0)


def test_simulated_events_are_in_the_datas_units(fit):
    events = jp.simulate_events(KEY, fit, DRAWS)
    excess = events - fit.margins.threshold
    assert list(events.columns) == list("abcde")
    assert (excess > 0).any(axis=1).all()
    np.testing.assert_allclose(excess[excess > 0].mean(), 8, rtol=0.15)


def test_predictions_cover_a_held_out_station_and_return_a_gauge():
    x = rainfall(count=8000)
    fit = jp.fit(x[list("abcd")], NAMED[:4], **PAIRWISE)
    table = jp.prediction_coverage(KEY, fit, x[["e"]], NAMED[4], n=199)
    # The lower end is mostly a dry day, which nothing falls below.
    assert 0.95 < table.loc["e", "coverage"] < 0.995
    day = x["a"].idxmax()
    by_date, by_name = (
        jp.predict(KEY, fit, given, NAMED[[0, 4]], 50) for given in (day, x.loc[day, list("dcba")])
    )
    np.testing.assert_array_equal(by_date.samples, by_name.samples)
    assert np.all(by_date.samples[:, 0] == x["a"].max())
    with pytest.raises(ValueError, match="No gauge is above its threshold"):
        jp.predict(KEY, fit, np.zeros(4), NAMED[4])


def test_figures_draw_the_numbers_on_the_given_axes(fit):
    _, axes = pyplot.subplots(1, 2)
    assert jp.plots.extremal_coefficients(fit, ax=axes[0]) is axes[0]
    distance, curve = axes[0].lines[-1].get_data()
    np.testing.assert_allclose(curve, jp.extremal_coefficient(fit.model, distance))
    grid = NAMED.grid(4)
    jp.plots.field(grid[::-1], grid.coords[::-1, 0], label="x", ax=axes[1])
    np.testing.assert_allclose(axes[1].collections[0].get_array(), grid.coords[:, 0].reshape(4, 4))
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantile": 95}, "quantile must lie"),
        ({"quantile": 0.9999}, "no exceedances"),
        ({"likelihood": "full"}, "likelihood must be one of"),
        ({"block_size": 3}, "not an option of fit or of the censored"),
        ({"model": ELLIPTICAL, "nugget": True}, "cannot be given with a model object"),
        ({"covariates": ["elev"]}, "only by margins"),
        ({"fixed": {"smoothness": 3}}, "smoothness must lie"),
        ({"quantile": 0.1, "model": ELLIPTICAL, **PAIRWISE}, r"V\(u\) = .* >= 1"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        jp.fit(rainfall(), NAMED, **options)
