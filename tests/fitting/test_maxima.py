import functools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxpareto as jp
from tests.support import (
    COORDS,
    ELLIPTICAL,
    KEY,
    LIMIT,
    NAMED,
    SHARED,
    SITES,
    approx,
    assert_recovers,
    both_models,
    check_derivatives,
    correlation_at,
    days,
    elliptical,
    needs_colorado,
    paper_partial,
)


def frechet(model=ELLIPTICAL, count=600, seed=0):
    return np.array(jp.simulate_max_stable(jax.random.key(seed), model, SITES, 40_000)[:count])


def in_units(z):
    return 30 + 80 * (z**0.1 - 1)


@functools.cache
def fitted():
    x = pd.DataFrame(in_units(frechet()), range(1401, 2001), NAMED.names)
    return jp.fit_maxima(x.mask(np.random.default_rng(0).random(x.shape) < 0.1), NAMED)


@pytest.mark.parametrize("alpha", [0.1, 1.0, 6.5, 900.0])
def test_mixed_precision_agrees_with_double(alpha):
    z = frechet(count=200) ** 1.5

    @jax.jit
    def evaluate(loglik, p):
        return jax.value_and_grad(lambda p, c: loglik.shifted(c)(elliptical(p)), (0, 1))(
            p, np.zeros((201, 5))
        )

    point = np.array([0.3 + alpha, 0.9, alpha])
    mixed, double = (
        evaluate(jp.maxima_likelihood(z, SITES, precision=p), point) for p in ("mixed", "double")
    )
    for found, exact in zip(*map(jax.tree.leaves, (mixed, double)), strict=True):
        np.testing.assert_allclose(found, exact, atol=1e-4 * np.abs(exact).max())
    assert float(mixed[0]) == approx(double[0], abs=5e-3)


@both_models
def test_the_pair_density_is_the_mixed_derivative_of_the_distribution(model):
    def distribution(a, b):
        if model is LIMIT:
            spread = np.sqrt(2 * (np.hypot(30, 5) / 40) ** 0.8)
            parts = [
                stats.norm.cdf(spread / 2 + np.log(q / p) / spread) / p for p, q in ((a, b), (b, a))
            ]
        else:
            rho = correlation_at(COORDS)[0, 1]
            scale = np.sqrt(3.5 / (1 - rho**2))
            parts = [
                stats.t.cdf(scale * ((q / p) ** 0.4 - rho), 3.5) / p for p, q in ((a, b), (b, a))
            ]
        return np.exp(-sum(parts))

    z = np.array([[0.7, 1.1], [5.0, 2.0], [1.0, 6.0], [np.nan, 3.0]])
    (a, b), h = z[:3].T, 1e-3
    density = sum(s * t * distribution(a + s * h, b + t * h) for s in (-1, 1) for t in (-1, 1)) / (
        4 * h * h
    )
    found = jp.maxima_likelihood(z, SITES[:2]).contributions(model)
    np.testing.assert_allclose(found, [*np.log(density), 0], atol=1e-4)


@pytest.mark.slow
def test_the_pairwise_likelihood_has_exact_derivatives():
    loglik = jp.maxima_likelihood(frechet(count=30), SITES, max_distance=60.0, precision="double")
    check_derivatives(lambda p: loglik(elliptical(p)), [1.0, 0.9, 2.5])


def test_stephenson_and_tawn_is_the_papers_formulas():
    z = np.array([[1.0, 2.0, 1.5, 0.8, 3.0], [4.0, 3.0, np.nan, 1.0, 2.0]])
    when = np.array([[7, 7, 2, 9, 7], [1, 1, np.nan, 1, 1]])
    loglik = jp.maxima_likelihood(z, SITES, days=when, pilot=ELLIPTICAL, key=KEY, num_points=8192)
    for found, values, storms in zip(loglik.contributions(ELLIPTICAL), z, when, strict=True):
        seen = ~np.isnan(values)
        partial = functools.partial(paper_partial, correlation_at(COORDS[seen]), 2.5, values[seen])
        exponent = values[seen] @ np.exp(list(map(partial, np.eye(seen.sum(), dtype=bool))))
        expected = sum(partial(storms[seen] == day) for day in set(storms[seen])) - exponent
        assert float(found) == approx(expected, abs=5e-3)


@needs_colorado
def test_the_swiss_fit_matches_spatialextremes():
    files = [SHARED / f"swiss_summer_maxima{end}.csv" for end in ("", "_sites")]
    fit = jp.fit_maxima(*files, model="brown-resnick", margins="ranks")
    assert fit.estimates["range"] == approx(35.89, abs=0.511)
    assert fit.estimates["smoothness"] == approx(0.6228, abs=0.00466)
    assert fit.loglik == approx(-567084.79, abs=0.5)


def test_a_fit_recovers_the_truth_and_is_saved_whole(tmp_path):
    assert_recovers(fitted(), ELLIPTICAL)
    assert "600 years of maxima at 5 sites" in fitted().summary() and fitted().includes_margins
    jp.save_fit(fitted(), tmp_path / "maxima.fit")
    loaded = jp.load_fit(tmp_path / "maxima.fit")
    assert loaded.summary() == fitted().summary()
    pd.testing.assert_frame_equal(
        loaded.margins.return_levels(20), fitted().margins.return_levels(20)
    )


@pytest.mark.slow
@pytest.mark.parametrize("margins", ["gev", "ranks"])
def test_the_errors_with_margins_match_the_jackknife(margins):
    x = in_units(frechet(LIMIT, 400))
    fit = functools.partial(jp.fit_maxima, sites=SITES, model="brown-resnick", margins=margins)
    parts = [list(fit(np.delete(x, np.s_[i::40], 0)).estimates.values()) for i in range(40)]
    effects = fit(x).influence.effects.reshape(10, 40, 2).sum(axis=0)
    assert np.corrcoef(np.log(parts)[:, 0], -effects[:, 0])[0, 1] > 0.95
    assert np.std(np.log(parts)[:, 0]) == approx(effects[:, 0].std(), rel=0.15)


@pytest.mark.parametrize(("level", "at_least"), [(33.0, 4), (60.0, 1), (60.0, 3)])
def test_simulated_years_and_chances_agree_with_counts(level, at_least):
    years = jp.simulate_events(KEY, fitted(), 40_000)
    assert years.index.name == "year" and years.median().to_numpy() == approx(33.0, abs=1.0)
    answer = jp.exceedance_probability(KEY, fitted(), level, at_least=at_least)
    assert answer["probability"] == approx(
        np.mean((years > level).sum(axis=1) >= at_least), rel=0.08
    )
    truth = np.mean((in_units(frechet(count=40_000, seed=1)) > level).sum(axis=1) >= at_least)
    assert answer["lower"] < truth < answer["upper"] < 3 * answer["lower"]
    assert answer["return_period_years"] == approx(1 / answer["probability"])


def test_a_trend_in_maxima_gives_a_risk_ratio():
    warming = pd.Series(np.linspace(0, 1, 600), range(1401, 2001), name="warming")
    x = pd.DataFrame(in_units(frechet()) + 12 * warming.to_numpy()[:, None], warming.index)
    fit = jp.fit_maxima(x, SITES, varying=warming, common_slopes=True)
    answer = jp.risk_ratio(KEY, fit, 50.0, at_least=2, when={"warming": 1}, against={"warming": 0})
    counts = [np.sum((in_units(frechet(count=40_000)) > a).sum(axis=1) >= 2) for a in (38, 50)]
    assert 1 < answer["lower"] < counts[0] / counts[1] < answer["upper"]


@pytest.mark.slow
def test_daily_values_bring_their_days_to_stephenson_and_tawn():
    y = np.vstack([days(seed, 36_525) for seed in range(2)])
    x = pd.DataFrame(in_units(y), pd.date_range("1801-01-01", periods=len(y)))
    fit = jp.fit_maxima(x, SITES, likelihood="stephenson-tawn", common_shape=True)
    assert_recovers(fit, ELLIPTICAL)
    assert fit.criterion == "AIC"
    spread = jp.bootstrap(KEY, fit, 20, method="days").estimates["smoothness"].std()
    assert spread == approx(fit.standard_errors.correlation.smoothness, rel=0.45)


def test_what_has_no_meaning_is_refused_with_the_reason():
    fit, x = fitted(), in_units(frechet(count=50))
    for call, message in [
        (lambda: jp.predict(KEY, fit, x[0], SITES.grid(3)), "different storms"),
        (lambda: jp.exceedance_counts(KEY, fit), "different storms"),
        (lambda: jp.simulate_events(KEY, fit, 10, risk="min"), "risk has no meaning"),
        (
            lambda: jp.exceedance_probability(KEY, fit, 50.0, days_per_year=92),
            "days_per_year has no",
        ),
        (lambda: jp.plots.extremal_coefficients(fit), "madogram"),
        (lambda: jp.fit_maxima(x, SITES, model="scale-mixture"), "no max-stable process"),
        (lambda: jp.fit_maxima(x, SITES, likelihood="stephenson-tawn"), "needs daily values"),
        (lambda: jp.fit_maxima(x, SITES, months=[1]), "already maxima"),
        (lambda: jp.maxima_likelihood(-x, SITES), "not positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
