"""Standard errors, profiles, posteriors and bootstraps with estimated margins."""

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.coordinates.blocks import cluster_sums
from jaxpareto.margins.gpd.influence import EstimatedMargins, tail_bias, tail_effects
from tests.support import ELLIPTICAL, KEY, NAMED, PAIRWISE, approx, days, in_units, rainfall

KNOWN = {"standard_errors": "known-margins"}


def log_errors(fit):
    return np.sqrt(np.diag(fit.covariance)) / [fit.estimates[name] for name in fit.names]


@pytest.fixture(scope="module")
def fit():
    return jp.fit(rainfall(), NAMED, **PAIRWISE)


def test_errors_change_with_the_margins_and_the_old_ones_are_an_option(fit):
    known = jp.fit(rainfall(), NAMED, **PAIRWISE, **KNOWN)
    bare = jp.maximize(fit.likelihood, fit.model)
    assert known.estimates == fit.estimates
    assert known.aic == fit.aic
    np.testing.assert_allclose(known.covariance, bare.covariance, rtol=0.01)
    assert "allow for the estimated margins" in fit.summary()
    assert "take the margins as known" in known.summary()
    assert not np.allclose(log_errors(fit), log_errors(known), rtol=0.05)
    width = np.ptp(np.log(jp.profile_interval(fit, "alpha")))
    assert width == approx(np.ptp(np.log(fit.intervals().loc["alpha"])), rel=0.1)


@pytest.mark.slow
def test_the_bias_is_what_ranks_add_to_the_estimates_and_the_intervals_allow_for_it():
    tables = np.split(days(5, 40_000), 16)
    ranks, known = (jp.fit_many(tables, NAMED, margins=one) for one in ("ranks", "pareto"))
    pairs = [(a, b) for a, b in zip(ranks, known, strict=True) if a.converged and b.converged]
    added = np.array([a.space.start() - b.space.start() for a, b in pairs])
    found = np.mean([a.bias for a, _ in pairs], axis=0)
    assert found[0] > 0 > found[1]
    assert np.all(np.abs(found - added.mean(axis=0)) < 2.5 * added.std(axis=0) / len(pairs) ** 0.5)
    fit = pairs[0][0]
    ends = np.log(fit.intervals().loc["range"] / fit.estimates["range"])
    assert ends.sum() == approx(-fit.bias[0])


def test_the_bias_of_a_tail_is_its_mean_error():
    x = in_units(1 / np.random.default_rng(0).random((600, 3000)))
    tails = jp.fit_gpd(x, threshold=in_units(5.0), resolution=0)
    errors = tails.scale.mean() / (6 * 5**0.1) - 1, tails.shape.mean() - 0.1
    np.testing.assert_allclose(tail_bias(tails.margins, x).mean(axis=0)[1:], errors, atol=0.007)


def test_effects_are_the_change_from_leaving_a_day_out():
    x = in_units(days(2, 3000))
    tails, day = jp.fit_gpd(x, 0.9), np.argsort(x[:, 0])[-20]
    rest = jp.fit_gpd(np.delete(x, day, 0), threshold=tails.threshold)
    whole, less = (
        np.column_stack([np.log(one.exceedances / one.observations), np.log(one.scale), one.shape])
        for one in (tails, rest)
    )
    np.testing.assert_allclose(tail_effects(tails.margins, x)[day], whole - less, atol=0.002)

    levels, slopes = np.tile([[15.0], [60.0]], 5), np.random.default_rng(0).normal(size=(2, 5, 1))
    y = jp.to_pareto(x)
    above = y[:, None] > levels
    change = np.log(np.delete(above, day, 0).mean(axis=0) / above.mean(axis=0))
    effect = EstimatedMargins(x, y, None).effects(levels, slopes)[day, 0]
    assert effect == approx(np.sum(change * slopes[..., 0]), rel=0.03)


@pytest.mark.parametrize(
    "margins",
    [pytest.param("ranks", marks=pytest.mark.slow), pytest.param("gpd", marks=pytest.mark.long)],
)
def test_errors_match_the_spread_over_simulated_records(margins):
    records = [in_units(y) for seed in range(5) for y in np.split(days(seed, 39_000), 13)]
    fits = jp.fit_many(records, NAMED, margins=margins, fixed={"alpha": 2.5}, **PAIRWISE)
    estimates = np.log([list(one.estimates.values())[:2] for one in fits])
    errors = np.sqrt([np.diag(one.covariance) for one in fits]) / np.exp(estimates)
    np.testing.assert_allclose(np.median(errors, axis=0), estimates.std(axis=0), rtol=0.2)
    answers = pd.DataFrame(
        jp.exceedance_probability(KEY, one, in_units(200.0), at_least=3, n=4000)
        for one in fits[:40]
    )
    truth = np.mean((days(9, 40_000) > 20).sum(axis=1) >= 3) / 10
    assert np.sum((answers["lower"] < truth) & (truth < answers["upper"])) >= 34
    half = np.median(np.log(answers["upper"] / answers["lower"])) / 2
    assert half == approx(1.96 * np.log(answers["probability"]).std(), rel=0.3)


@pytest.mark.slow
def test_resampled_days_agree_with_the_errors():
    fit = jp.fit(rainfall(), NAMED, fixed={"smoothness": 0.9, "alpha": 2.5}, **PAIRWISE)
    resampled = jp.bootstrap(KEY, fit, 100, method="days")
    assert "Bootstrap of 3000 days" in resampled.summary()
    assert np.log(resampled.estimates["range"]).std() == approx(log_errors(fit)[0], rel=0.2)


def test_runs_of_equal_days_are_found_without_being_declared():
    x = rainfall(count=1000)
    thrice = pd.DataFrame(np.repeat(x.to_numpy(), 3, axis=0), rainfall().index, x.columns)
    found = jp.fit(thrice, NAMED, **PAIRWISE)
    told = jp.fit(thrice, NAMED, cluster=np.arange(3000) // 3, **PAIRWISE)
    blind = jp.fit(thrice, NAMED, cluster=np.arange(3000), **PAIRWISE)
    assert "blocks of time" in found.summary()
    np.testing.assert_allclose(log_errors(told), 3**0.5 * log_errors(blind), rtol=0.01)
    # Runs that are found also add the variance of the margins' bias.
    first_order = [np.linalg.norm(cluster_sums(*one.influence), axis=0) for one in (found, told)]
    np.testing.assert_allclose(*first_order, rtol=0.15)
    assert np.all(log_errors(found)[[0, 2]] > first_order[0][[0, 2]])
    assert (
        f"in {found.influence.clusters.max() + 1} blocks"
        in jp.bootstrap(KEY, found, 2, method="days").summary()
    )


def test_cluster_labels_stay_with_their_days():
    x = rainfall()
    labels, order = np.arange(3000) // 50, np.random.default_rng(0).permutation(3000)
    expected = jp.fit(x, NAMED, cluster=labels, **PAIRWISE).covariance
    long = x.iloc[order].stack().rename_axis(["date", "station"]).rename("value").reset_index()
    for table, cluster in (
        (x.iloc[order], labels[order]),
        (x.iloc[order].reset_index(), list(labels[order])),
        (x, pd.Series(labels, x.index).iloc[order]),
        (long, np.repeat(labels[order], 5)),
    ):
        result = jp.fit(table, NAMED, cluster=cluster, **PAIRWISE)
        np.testing.assert_allclose(result.covariance, expected, rtol=1e-6)
    with pytest.raises(ValueError, match="no label for 1990-01-01"):
        jp.fit(x, NAMED, cluster=pd.Series(labels, x.index)[1:], **PAIRWISE)


def test_values_by_position_are_questioned_when_the_columns_moved():
    with pytest.warns(jp.DataWarning, match="resolution has no names.*a, b, c, d"):
        jp.fit(rainfall().iloc[:, ::-1], NAMED, resolution=[0, 0, 0, 0, 0.1], **PAIRWISE)


def test_a_risk_takes_its_weights_by_station_name():
    weights = pd.Series([1.0, 0, 0, 0, 0], list("edcba"))
    for given in (weights, weights.to_dict()):
        y = jp.simulate_pareto(KEY, ELLIPTICAL, NAMED, 100, jp.SumRisk(given))
        assert y[:, 4].min() >= 1 > y[:, 0].min()


@pytest.mark.parametrize("risk", ["mean", "site"])
def test_days_with_no_value_do_not_move_a_risk_quantile(risk):
    x = rainfall() + np.random.default_rng(0).uniform(size=(3000, 5))
    x.iloc[1000:, : 5 if risk == "mean" else 1] = np.nan
    assert jp.fit(x, NAMED, likelihood="gradient-score", risk=risk).num_events == 50


@pytest.mark.slow
def test_the_bootstrap_keeps_a_given_number_of_events():
    y = days(3, 40_000)
    y = y[(y > 20).any(axis=1)][:500]
    y[::3, 0] = np.nan
    fit = jp.fit(y, NAMED, margins="pareto", counts="conditional", **PAIRWISE)
    assert fit.num_events > 450
    assert {one.num_events for one in jp.bootstrap(KEY, fit, 3).fits} == {fit.num_events}


def test_doubtful_tails_are_warned_of_by_the_fit_and_its_answers(fit):
    x = rainfall()
    x["b"] = x["b"].rank() / 3000
    x["b"] = -((1.0001 - x["b"]) ** 0.7)
    with pytest.warns(jp.FitWarning, match="not valid at site 'b'"):
        result = jp.fit(x, NAMED, margins="gpd", **PAIRWISE)
    assert "site 'b'" in result.problems[0]
    for one in (result, jp.fit(x, NAMED, **PAIRWISE)):
        with pytest.warns(jp.FitWarning, match="not valid at site 'b'") as caught:
            jp.exceedance_probability(KEY, one, {"a": 30.0, "b": -0.05}, n=4000)
        assert caught[0].filename == __file__


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(R-hat|The effective|.*cut off):jaxpareto.FitWarning")
def test_a_posterior_holds_the_margins_or_says_that_it_does_not():
    fit = jp.fit(rainfall(), NAMED, fixed={"smoothness": 0.9, "alpha": 2.5}, **PAIRWISE)
    run = {"num_samples": 200, "num_warmup": 20, "num_chains": 2, "max_tree_depth": 4}
    posterior = jp.sample_posterior(KEY, fit, **run)
    assert np.log(posterior.samples["range"]).std() == approx(log_errors(fit)[0], rel=0.2)
    assert "taken as known" not in posterior.summary()
    own, plain = (
        jp.exceedance_probability(KEY, one, 35.0, at_least=3, n=20_000, **draws)
        for one, draws in ((posterior, {"parameter_draws": 5}), (fit, {}))
    )
    assert own["upper"] / own["lower"] == approx(plain["upper"] / plain["lower"], rel=0.1)

    short = run | {"num_samples": 10, "num_warmup": 5, "target_acceptance": 0.999}
    bare = jp.sample_posterior(
        KEY, fit.likelihood, fit.model, fixed=["smoothness", "alpha"], **short
    )
    assert "margins are taken as known" in bare.summary()
    assert f"{np.sum(bare.leapfrogs == 15)} cut off at tree depth 4" in bare.summary()
