import dataclasses

import jax
import numpy as np
import optax
import pytest
from matplotlib import pyplot
from scipy.spatial.distance import pdist

import jaxpareto as jp
from jaxpareto.fitting import setup
from jaxpareto.fitting.warping import PairRecord
from jaxpareto.likelihoods.pair_summary import MAXIMA
from jaxpareto.models.warping import warp_of, warped_sites
from jaxpareto.search.pair_search import PairSearch
from jaxpareto.search.space import Space
from jaxpareto.search.warp_modes import Modes
from tests.answers import network
from tests.support import KEY, approx
from tests.workflow.records import DATES, PAIRS, PLACES, SITES, TRUE, X, rain, warped

STABLE, POWER = jp.Stable(200.0, 1.0), jp.PowerVariogram(60.0, 1.0)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def error(model, some):
    """Of the log distances, but for their common factor."""
    return np.log(pdist(warped_sites(model, PLACES[some]).coords) / pdist(TRUE[some].coords)).std()


@pytest.mark.parametrize(
    ("model", "counts"),
    [
        (jp.GaussianCopula(STABLE), "binomial"),
        slow(jp.ExtremalT(STABLE, 3.0), "conditional"),
        slow(jp.ScaleMixture(STABLE, 3.0, 0.5), "binomial"),
        slow(jp.BrownResnick(POWER), MAXIMA),
    ],
)
def test_a_summary_of_pairs_has_the_likelihoods_value_and_its_own_slopes(model, counts):
    y = np.asarray(jp.to_pareto(X))
    if counts == MAXIMA:
        y = -1 / np.log1p(-1 / np.asarray(jp.to_pareto(X.groupby(DATES.year).max())))
        exact = jp.maxima_likelihood(y, SITES)
    else:
        exact = jp.pairwise_likelihood(y, SITES, 20.0, counts=counts)
    record = PairRecord(y, 20.0, None, SITES, {}, counts, y.__getitem__)
    space, features = Space.of(model, None, "search"), record.without(slice(0))
    search = PairSearch(record.summary, space, SITES, Modes.at(SITES))
    theta, direction = np.random.default_rng(0).normal(0, 0.3, (2, len(space.free) + 16))
    theta[: len(space.free)] = space.start()
    point = search.point(theta, features, 0.0)
    assert point.value == approx(exact(search.model(theta)), abs=0.1)
    ends = [search.point(theta + s * 1e-5 * direction, features, 7.0).value for s in (1, -1)]
    slope = search.point(theta, features, 7.0).gradient @ direction
    assert slope == approx((ends[0] - ends[1]) / 2e-5, rel=1e-4)


@pytest.mark.slow
def test_a_known_warp_is_recovered_also_at_new_places():
    fit, plain = warped(), jp.GaussianCopula(STABLE)
    assert fit.converged and list(fit.estimates) == ["range", "smoothness"]
    assert error(fit.model, slice(10)) < 0.4 * error(plain, slice(10))
    assert error(fit.model, slice(10, 16)) < 0.7 * error(plain, slice(10, 16))
    assert fit.aic > -2 * fit.loglik + 2 * fit.warp.size > -2 * fit.loglik + 8
    assert "Space is warped" in fit.summary() and fit.warp.table()["chosen"].sum() == 1


def test_data_with_no_warp_get_the_plain_model():
    x = rain(PLACES)
    fit, plain = jp.fit(x, SITES, warp=True, **PAIRS), jp.fit(x, SITES, **PAIRS)
    assert warp_of(fit.model) is None and "No warp fits" in fit.summary()
    assert fit.estimates == approx(plain.estimates, rel=1e-3)


@pytest.mark.slow
def test_a_gauge_that_is_read_at_another_hour_does_not_bend_the_warp():
    """A third of its values are those of the day before."""
    x = network.X.copy()
    is_late = np.random.default_rng(0).random(len(x)) < 1 / 3
    x["g9"] = x["g9"].mask(is_late, x["g9"].shift())
    clean, fit = (
        jp.fit(jp.read_data(one, network.GAUGES, shift="keep"), warp=True, **PAIRS)
        for one in (network.X, x)
    )
    assert "g9" in set(fit.warp.noisy) - set(clean.warp.noisy) and "g9 go less" in fit.summary()
    before, after = (pdist(warped_sites(one.model, one.sites).coords) for one in (clean, fit))
    assert np.log(after / before).std() < 0.05


@pytest.mark.slow
def test_levels_are_right_and_hold_the_error_of_the_warp_also_after_saving(tmp_path):
    jp.save_fit(warped(), tmp_path / "warped.fit")
    fit, west = jp.load_fit(tmp_path / "warped.fit"), {"s1": 0.5, "s9": 0.5}
    assert fit.summary() == warped().summary()
    level = jp.return_level(KEY, fit, 20, of=west).iloc[0]
    truth = rain(days=400_000)[list(west)].mean(axis=1).quantile(0.95 ** (1 / 92))
    assert level["lower"] < truth < level["upper"]
    doubtful = fit.warp._replace(velocities=5 * fit.warp.velocities, moves=5 * fit.warp.moves)
    widths = [
        np.ptp(jp.return_level(KEY, dataclasses.replace(fit, warp=one), 20, of=west).iloc[0, 1:3])
        for one in (None, fit.warp, doubtful)
    ]
    assert widths[0] < widths[1] < widths[2] / 1.02


def test_the_figures_show_wide_storms_in_the_west():
    ax = jp.plots.warped_grid(warped())
    np.testing.assert_allclose(
        ax.lines[-1].get_xydata(), warped_sites(warped().model, SITES).coords
    )
    west, east = (
        jp.plots.dependence_map(warped(), name).collections[0].get_array() for name in ("s1", "s2")
    )
    assert east.min() > 0 and west.max() < 1 and np.mean(west > 0.4) > 1.5 * np.mean(east > 0.4)
    assert jp.plots.extremal_coefficients(warped()).get_xlabel().startswith("Warped distance")
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"likelihood": "vecchia", "neighbours": 3, "model": "brown-resnick"},
        {"varying": "trend", "varying_dependence": True, "shrink_shapes": True, "margins": "gpd"},
        {"optimizer": optax.lbfgs(), "fixed": {"smoothness": 1.0}, "max_distance": 250},
    ],
)
def test_other_kinds_of_fit_learn_the_warp_and_answer_with_it(options):
    fit = jp.fit(X, SITES, warp=True, **PAIRS | options)
    assert error(fit.model, slice(10)) < 0.5 * error(jp.GaussianCopula(STABLE), slice(10))
    level = jp.return_level(KEY, fit, 10, sites=PLACES[10:], n=4000).iloc[0]
    assert 0 < level["lower"] < level["level"] < level["upper"] < np.inf


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
def test_maxima_posteriors_and_resamples_keep_the_warp(tmp_path):
    z = np.asarray(jp.simulate_max_stable(KEY, jp.BrownResnick(POWER), TRUE[:10], 1500))
    fit = jp.fit_maxima(np.log(z), SITES, model="brown-resnick", warp=True, shrink_shapes=True)
    assert error(fit.model, slice(10)) < 0.5 * error(jp.GaussianCopula(STABLE), slice(10))
    assert fit.margins.own_share.max() < 0.7

    run = {"num_samples": 30, "num_warmup": 10, "num_chains": 1, "max_tree_depth": 3}
    jp.save_fit(jp.sample_posterior(KEY, warped(), **run), tmp_path / "posterior.fit")
    posterior = jp.load_fit(tmp_path / "posterior.fit")
    assert list(posterior.samples) == ["range", "smoothness"] and posterior.warp.chosen
    np.testing.assert_allclose(*(jax.tree.leaves(one.model)[-1] for one in (posterior, warped())))
    assert jp.return_level(KEY, posterior, 10, n=2000, parameter_draws=4)["upper"].item() < np.inf
    assert "with the warp held" in jp.bootstrap(KEY, warped(), 2, method="days").summary()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
def test_the_summary_of_pairs_finds_the_far_end_of_a_ridge_as_the_likelihood_does(monkeypatch):
    options = {"model": "scale-mixture", "likelihood": "pairwise", "warp": True}
    truth = jp.ScaleMixture(jp.Stable(200.0, 1.0), alpha=0.02, beta=0.6)
    x = np.log(jp.simulate_days(KEY, truth, TRUE[:10], 10_000))
    quick = jp.fit(x, SITES, **options)
    monkeypatch.setattr(setup, "summary_points", lambda *_: None)
    plain = jp.fit(x, SITES, **options)
    assert quick.warp.chosen and plain.boundary_test.statistic > 1
    assert quick.boundary_test.statistic == approx(plain.boundary_test.statistic, rel=0.01)
    assert quick.loglik == approx(plain.loglik, abs=0.05)


def test_a_warp_needs_a_plane():
    for sites in jp.Sites(np.arange(10.0), SITES.names), None:
        with pytest.raises(ValueError, match="warp needs 3 or more sites with two coordinates"):
            jp.fit(X, sites, warp=True, **PAIRS)
