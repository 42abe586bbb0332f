import functools
import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.cli.main import main
from jaxpareto.diagnostics.counts import share_inside
from jaxpareto.search import objective
from tests.mixture import oracle
from tests.mixture.test_likelihood import MIX, mixture
from tests.support import COORDS, KEY, NAMED, PAIRWISE, SHARED, approx, needs_colorado

pytestmark = pytest.mark.slow

MIXTURE = {"model": "scale-mixture"}
HEAVY, GAUSSIAN = mixture([1, 0.9, 2.0, 0.0]), mixture([0.4, 0.9, 1e6, 0.0])
WEIBULL = mixture([1, 0.9, 0.02, 0.6])


def table(model, seed=0, days=6000):
    """Dated values with a few gaps."""
    x = np.arcsinh(oracle.latent_days(model, days, seed))
    x[np.random.default_rng(seed).random(x.shape) < 0.002] = np.nan
    return pd.DataFrame(x, pd.date_range("1990-01-01", periods=days, name="date"), NAMED.names)


@functools.cache
def fits():
    """Of the mixture to data from inside it and from each edge, with one compilation."""
    truths = [MIX, WEIBULL, HEAVY, GAUSSIAN]
    tables = [table(truth, seed) for truth in truths for seed in range(2)]
    # Dividing by the field's size makes joint extremes rarer than a Gaussian field's.
    w = np.sinh(table(GAUSSIAN))
    results = jp.fit_many([*tables, w.div((w**2).mean(axis=1) ** 0.2, axis=0)], NAMED, **MIXTURE)
    return list(zip([*np.repeat(truths, 2), None], results, strict=True))


def test_fits_converge_on_the_ridge_and_at_the_edges_and_say_where_they_are():
    for truth, fit in fits():
        assert fit.converged and not fit.problems, fit
        assert np.isfinite(fit.table().to_numpy()).all()
        assert all(note in fit.summary() for note in (*fit.notes, str(fit.boundary_test)))
        (alpha, beta), said = (fit.model.alpha, fit.model.beta), " ".join(fit.notes)
        if truth is None:
            assert "Gaussian edge" in said and alpha + beta > 100
            continue
        assert ("edge beta = 0" in said) == (beta == 0 and alpha <= 50)
        assert ("edge alpha = 0" in said) == (alpha < beta / 32.9 and beta <= 50)
        for name, value in (("range", truth.correlation.range), ("smoothness", 0.9)):
            assert fit.intervals(0.999).loc[name].sub(value).prod() < 0, fit
    said = " ".join(note for _, fit in fits() for note in fit.notes)
    assert "edge beta = 0" in said and "ridge" in said


def test_the_test_of_beta_rejects_where_dependence_fades_and_not_where_it_stays():
    for truth, fit in fits()[2:6]:
        assert (fit.boundary_test.p_value < 0.05) == (truth is WEIBULL)
    assert all(fit.boundary_test.p_value == 1 for _, fit in fits() if fit.model.beta == 0)


def test_probabilities_cover_the_truth_wherever_the_fit_ends():
    for truth, fit in fits()[:-1:2]:
        level = oracle.quantile(truth, 500)
        counted = np.mean((oracle.latent_days(truth, 2 * 10**6, 9) > level).sum(axis=1) >= 3)
        answer = jp.exceedance_probability(KEY, fit, np.arcsinh(level), at_least=3, n=20_000)
        assert answer["lower"] < counted < answer["upper"] < 12 * answer["lower"]


def test_counts_pass_a_true_model_and_name_the_model_to_try():
    x, good = table(GAUSSIAN), fits()[6][1]
    counts = jp.exceedance_counts(KEY, good)
    assert list(counts) == ["quantile", "at_least", "seen", "expected", "lower", "upper"]
    above = (x.rank() / (x.count() + 1) > 0.99).sum(axis=1)
    rows = counts[counts["quantile"] == 0.99]
    assert rows["seen"].tolist() == [np.sum(above >= k) for k in range(1, 6)]
    assert rows["expected"].sum() == approx(rows["seen"].sum())  # each site's days are kept
    assert share_inside(counts) > 0.85 and not counts.attrs["problems"]
    assert len(jp.plots.exceedance_counts(counts).lines) == 6

    poor = jp.fit(table(GAUSSIAN, days=30_000), NAMED, model="brown-resnick", **PAIRWISE)
    with pytest.warns(jp.FitWarning, match='misses the counts.*model="scale-mixture"'):
        jp.exceedance_probability(KEY, poor, 2.0, at_least=3, n=20_000)
    with pytest.raises(ValueError, match=r"must be 0\.95 or more"):
        jp.exceedance_counts(KEY, poor, [0.9])

    curve = jp.diagnostics.dependence.chi_curve_quietly(good.data.y, NAMED, KEY)
    data, fading, level = (line.get_ydata() for line in jp.plots.chi(curve, good, poor).lines)
    assert np.ptp(level) < 1e-9 and np.all(np.diff(fading) < 0)
    np.testing.assert_allclose(fading[:4], data[:4], atol=0.04)


def test_a_saved_mixture_gives_the_same_events(tmp_path):
    fit = fits()[0][1]
    jp.save_fit(fit, tmp_path / "mix.fit")
    again = jp.load_fit(tmp_path / "mix.fit")
    assert again.summary() == fit.summary()
    events = jp.simulate_events(KEY, again, 40_000)
    pd.testing.assert_frame_equal(events, jp.simulate_events(KEY, fit, 40_000))
    x = table(MIX, 1, 40_000).dropna()
    real = x[(x > x.quantile(0.95)).any(axis=1)]
    np.testing.assert_allclose(events.quantile([0.5, 0.9]), real.quantile([0.5, 0.9]), atol=0.15)
    own = pd.DataFrame(fit.data.x)  # values far below the threshold follow the fit's own record
    own = own[(own > own.quantile(0.95)).any(axis=1)]
    np.testing.assert_allclose(events.quantile(0.1), own.quantile(0.1), atol=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {"margins": "gpd", "likelihood": "block", "block_size": 3, "fixed": {"beta": 0.7}},
        {
            "correlation": "matern",
            "nugget": True,
            "fixed": {"alpha": 2.0, "nugget": 0.01},
            **PAIRWISE,
        },
    ],
    ids=["blocks", "pairs"],
)
def test_other_likelihoods_margins_and_fixed_parameters(options):
    fit = jp.fit(table(MIX), NAMED, **MIXTURE, **options)
    (name,) = {"alpha", "beta"} & set(fit.names)
    assert fit.converged and fit.intervals(0.99).loc[name].sub(getattr(MIX, name)).prod() < 0, fit
    assert (fit.boundary_test is None) == (name == "alpha")


@pytest.mark.long
@pytest.mark.filterwarnings(
    "ignore:R-hat", "ignore:The effective sample size", "ignore:. transitions diverged"
)
def test_the_posterior_profile_bootstrap_and_predictions():
    x = table(MIX, days=1200)
    fit = jp.fit(x.iloc[:, :4], NAMED[:4], num_points=16, decluster=1, **MIXTURE)
    assert fit.num_days == 1200
    # With so few events, a long range and a small smoothness form a funnel that needs short steps.
    posterior = jp.sample_posterior(
        KEY, fit, num_samples=60, num_warmup=20, num_chains=2, target_acceptance=0.95
    )
    assert posterior.divergences <= 3
    for name, true in zip(fit.names, [150, 0.9, 2, 0.7], strict=True):
        assert 0 < np.mean(posterior.samples[name] < true) < 1
    level = np.arcsinh(oracle.quantile(MIX, 200))
    a, b = (
        jp.exceedance_probability(KEY, one, level, at_least=2, n=20_000) for one in (fit, posterior)
    )
    assert b["probability"] == approx(a["probability"], rel=0.2) and "episodes_per_year" in a
    lower, upper = jp.profile_interval(fit, "beta")
    assert lower <= min(fit.model.beta, 0.7) and max(fit.model.beta, 0.7) < upper
    assert jp.bootstrap(KEY, fit, 4).estimates["smoothness"].between(0.3, 1.7).all()
    for censored in (True, False):
        held = x[["e"]]
        covered = jp.prediction_coverage(KEY, fit, held, NAMED[4], record=held, censored=censored)
        assert 0.9 < covered["coverage"].iloc[-1] < 0.99


@pytest.mark.long
def test_the_command_line_compares_models_and_reports(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table(GAUSSIAN, days=4000).to_csv("x.csv")
    pd.DataFrame(COORDS, NAMED.index, ["x", "y"]).to_csv("sites.csv")
    fit = "fit x.csv --sites sites.csv --model scale-mixture --compare --json"
    assert main(f"{fit} --save m.fit --report m.html".split()) == 0
    content = json.loads(capsys.readouterr().out)
    aic = {name: one["aic"] for name, one in content["comparison"].items()}
    assert len(aic) == 3 and min(aic, key=aic.get) == "scale-mixture"
    assert content["boundary_test"]["name"] == "beta" and content["notes"]
    page = (tmp_path / "m.html").read_text()
    assert "Not available" not in page and "AIC prefers the scale-mixture model" in page
    assert page.index("joint extremes that were seen") < page.index("pairs of stations")
    assert main(["probability", "m.fit", "--levels", "1.7", "--at-least", "2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["problems"] == []


@needs_colorado
def test_colorado_reaches_the_reference_and_its_counts():
    files = (SHARED / f"colorado_summer_25{end}.csv" for end in ("", "_sites"))
    fit = jp.fit(jp.read_data(*files, shift="keep"), **MIXTURE)
    assert fit.converged and fit.loglik > -26602.4 - 2
    assert share_inside(jp.exceedance_counts(KEY, fit)) >= 0.85


def test_a_fit_on_the_far_edge_has_a_usable_interval_whatever_the_points():
    level = np.arcsinh(oracle.quantile(GAUSSIAN, 500))
    for points in (128, 1024):
        fit = jp.fit(table(GAUSSIAN), NAMED, num_points=points, **MIXTURE)
        answer = jp.exceedance_probability(KEY, fit, level, at_least=3, n=20_000)
        assert answer["upper"] < 12 * answer["lower"]


def test_on_the_edge_of_the_ridge_differences_give_the_exact_standard_errors():
    options = MIXTURE | {"key": jax.random.key(3), "standard_errors": "known-margins"}
    by_differences, exact = (
        jp.fit(table(GAUSSIAN), NAMED, hessian=how, **options)
        for how in ("differences", "autodiff")
    )
    assert "edge alpha = 0" in " ".join(exact.notes)
    np.testing.assert_allclose(
        np.diag(by_differences.covariance) ** 0.5, np.diag(exact.covariance) ** 0.5, rtol=0.1
    )


def test_a_large_fit_takes_its_curvature_on_the_edge_too(monkeypatch):
    options = MIXTURE | {"key": jax.random.key(3), "standard_errors": "known-margins"}
    exact = jp.fit(table(GAUSSIAN), NAMED, hessian="autodiff", **options)
    monkeypatch.setattr(objective, "LARGE_HESSIAN", 0)
    large = jp.fit(table(GAUSSIAN), NAMED, **options)
    assert "edge alpha = 0" in " ".join(large.notes)
    np.testing.assert_allclose(
        np.diag(large.covariance) ** 0.5, np.diag(exact.covariance) ** 0.5, rtol=0.1
    )


@pytest.mark.parametrize("likelihood", ["censored", "pairwise"])
def test_fits_on_the_near_edge_have_errors_of_the_size_of_their_scatter(likelihood):
    tables = [table(HEAVY, seed, days=3000) for seed in range(24)]
    results = jp.fit_many(tables, NAMED, likelihood=likelihood, **MIXTURE)
    on_edge = [fit for fit in results if fit.estimates["beta"] == 0]
    assert len(on_edge) >= 8
    ranges = np.array([fit.estimates[fit.names[0]] for fit in results])
    errors = [fit.covariance[0, 0] ** 0.5 / fit.estimates[fit.names[0]] for fit in on_edge]
    assert np.all(np.abs(np.log(errors / np.std(np.log(ranges)))) < np.log(3))


@pytest.mark.parametrize("held", [{"alpha": 0.001}, {"beta": 0.6}], ids=["alpha", "beta"])
def test_holding_one_parameter_leaves_the_other_its_whole_range(held):
    options = MIXTURE | PAIRWISE | {"margins": "pareto", "quantile": 0.95}
    y = np.asarray(jp.simulate_days(KEY, WEIBULL, NAMED, 30_000))
    fit = jp.fit(y, NAMED, fixed=held, **options)
    (name,) = {"alpha", "beta"} - set(held)
    lower, upper = fit.intervals(0.99).loc[name]
    assert fit.converged and lower < getattr(WEIBULL, name) < upper, fit


def test_intervals_reach_the_other_end_of_the_ridge_unless_the_data_rule_it_out():
    reached = 0
    for _, fit in fits():
        lower, upper = fit.intervals().to_numpy().T
        if fit.boundary_test.p_value > 0.025:
            assert lower[-1] == 0
        if fit.other_end.distance < 1.9:
            assert np.all((lower <= fit.other_end.values) & (fit.other_end.values <= upper))
            reached += 1
    assert 0 < reached < len(fits())


def test_a_profile_follows_the_ridge_away_from_its_edge():
    x, options = table(MIX, days=3000), MIXTURE | PAIRWISE
    fit = jp.fit(x, NAMED, standard_errors="known-margins", **options)
    assert fit.estimates["beta"] == 0
    scale = fit.covariance[0, 0] / fit.hessian_covariance[0, 0]
    for end in jp.profile_interval(fit, "range"):
        loss = fit.loglik - jp.fit(x, NAMED, fixed={"range": end}, **options).loglik
        assert (2 * loss / scale) ** 0.5 == pytest.approx(1.96, abs=0.05)


@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning", "ignore::jaxpareto.DataWarning")
def test_a_narrow_sandwich_does_not_rule_out_a_flat_ridge():
    wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "VAL"], months=[12, 1, 2])
    fit = jp.fit(wind, fixed={"beta": 10.0}, **MIXTURE)
    far = jp.fit(wind, fixed={"beta": 10.0, "alpha": 500.0}, **MIXTURE)
    assert fit.loglik - far.loglik < 1
    assert fit.other_end.distance < 2**0.5 and fit.intervals().loc["alpha", "upper"] > 30
    assert jp.profile_interval(fit, "alpha")[1] == np.inf
