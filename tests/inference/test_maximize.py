import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxpareto as jp
from jaxpareto.inference.uncertainty import bias_problems, uncertainty, verdict
from jaxpareto.search.ascent import Ascent
from jaxpareto.search.objective import Point
from jaxpareto.search.space import Space
from tests.support import (
    DRAWS,
    ELLIPTICAL,
    KEY,
    LIMIT,
    SITES,
    approx,
    assert_recovers,
    days,
    elliptical,
)

START = elliptical([0.3, 1.4, 6.0])


def pairwise(y, sites=SITES):
    return jp.pairwise_likelihood(y, sites, 20.0)


@pytest.fixture(scope="module")
def full():
    loglik = jp.censored_likelihood(days(1), SITES, 20.0, pilot=None, key=KEY, num_points=64)
    return jp.maximize(loglik, START)


@pytest.fixture(scope="module")
def composite():
    return jp.maximize(pairwise(days(1)), START)


def test_simulating_then_fitting_recovers_the_parameters(full, composite):
    assert_recovers(full, ELLIPTICAL)
    assert_recovers(composite, ELLIPTICAL)
    assert full.aic == approx(6 - 2 * full.loglik)
    assert 0 < full.qmc_ratio < 0.1
    assert (full.covariance_kind, composite.covariance_kind) == ("hessian", "sandwich")
    assert "Converged" in full.summary()
    assert "<table" in full._repr_html_()


def test_the_covariance_and_criterion_are_the_sandwich(composite):
    loglik, step = composite.likelihood, 1e-3
    best = np.array(list(composite.estimates.values())) / [150, 1, 1]

    def scores(p):
        shifts = step * np.eye(3)
        rows = [
            loglik.contributions(elliptical(p + s)) - loglik.contributions(elliptical(p - s))
            for s in shifts
        ]
        return np.transpose(rows) / (2 * step)

    hessian = np.array([(scores(best - s) - scores(best + s)).sum(0) for s in step * np.eye(3)]) / (
        2 * step
    )
    middle, inverse = scores(best).T @ scores(best), np.linalg.inv(hessian)
    errors = np.sqrt(np.diag(inverse @ middle @ inverse)) * [150, 1, 1]
    np.testing.assert_allclose(jax.tree.leaves(composite.standard_errors), errors, rtol=0.01)
    assert composite.aic + 2 * composite.loglik == approx(2 * np.trace(inverse @ middle), rel=0.01)


def test_profile_interval_ends_where_the_profile_has_dropped(full):
    for alpha in jp.profile_interval(full, "alpha"):
        profile = optimize.minimize(
            lambda x, alpha=alpha: -float(full.likelihood(elliptical([np.exp(x[0]), x[1], alpha]))),
            [-1.0, 1.2],
            method="Nelder-Mead",
            options={"xatol": 0.01, "fatol": 0.003},
        )
        assert full.loglik + profile.fun == approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.03)


def test_a_composite_profile_is_as_wide_as_the_sandwich(composite):
    width = np.ptp(jp.profile_interval(composite, "smoothness"))
    assert width == approx(np.ptp(composite.intervals().loc["smoothness"]), rel=0.1)


def test_clusters_undo_repeated_days():
    y = days(1, 1000)
    twice = np.repeat(y, 2, axis=0)
    naive = jp.maximize(pairwise(twice), START)
    robust = jp.maximize(pairwise(twice), START, cluster=np.arange(2000) // 2)
    np.testing.assert_allclose(robust.covariance, 2 * naive.covariance, rtol=0.002)
    with pytest.raises(ValueError, match="2 clusters for 3 parameters"):
        jp.maximize(pairwise(twice), START, cluster=np.arange(2000) // 1000)


def test_points_are_added_until_the_simulation_error_is_small():
    loglik = jp.censored_likelihood(days(1), SITES, 20.0, pilot=None, key=KEY, num_points=16)
    result = jp.maximize(loglik, ELLIPTICAL, max_qmc_ratio=0.03)
    assert result.num_points > 16
    assert result.qmc_ratio < 0.03


@pytest.mark.slow
def test_fixed_parameters():
    result = jp.maximize(pairwise(days(1)), START, fixed={"alpha": 2.5, "smoothness": 0.9})
    assert (result.names, result.model.alpha, result.standard_errors.alpha) == (("range",), 2.5, 0)
    assert_recovers(result, ELLIPTICAL)
    with pytest.raises(ValueError, match="parameters are range, smoothness, alpha"):
        jp.maximize(pairwise(days(1)), START, fixed=["shape"])


@pytest.mark.slow
def test_a_smoothness_of_two_is_reported():
    # Placed as if their distances were the square roots of the true ones, the sites look
    # smoother than any stable correlation.
    y = 2.5 * np.array(jp.simulate_pareto(KEY, elliptical([0.6, 1.9, 2.5]), SITES, DRAWS)[:2000])
    square = SITES.distances()
    values, vectors = np.linalg.eigh(square[:1] + square[:, :1] - square)
    with pytest.warns(jp.FitWarning, match="smoothness reached its boundary, 2.*fixed="):
        result = jp.maximize(
            pairwise(y, jp.Sites(vectors[:, 1:] * values[1:] ** 0.5)), elliptical([0.1, 1, 3])
        )
    assert not result.converged
    assert np.isnan(result.standard_errors.correlation.smoothness)
    assert result.standard_errors.alpha > 0


def test_alpha_running_to_infinity_is_reported():
    with pytest.warns(jp.FitWarning) as caught:
        results = [jp.maximize(pairwise(days(seed, 2000, LIMIT)), START) for seed in range(4)]
    assert any(
        "alpha is running to infinity" in str(w.message) and "BrownResnick" in str(w.message)
        for w in caught
    )
    assert not all(result.converged for result in results)


@pytest.mark.slow
def test_too_few_steps_and_unidentified_parameters_are_reported():
    with pytest.warns(jp.FitWarning) as caught:
        assert not jp.maximize(pairwise(days(1)), START, max_steps=1).converged
    assert any("did not converge in 1 steps" in str(w.message) for w in caught)
    one_distance = jp.pairwise_likelihood(days(1), SITES, 20.0, max_distance=22)
    with pytest.warns(jp.FitWarning, match="cannot tell the parameters apart"):
        assert np.isnan(jp.maximize(one_distance, START).covariance).all()


def test_an_indefinite_hessian_is_reported():
    ascent = Ascent(
        Point(np.zeros(3), 0.0, np.zeros(3), np.eye(3)), "converged", np.zeros(3, bool), 1
    )
    spread = uncertainty(Space.of(START), ascent, np.diag([1.0, -1, 1]), False, None)
    converged, problems = verdict(Space.of(START), ascent, spread)
    assert not converged
    assert "indefinite" in problems[0]


def test_a_bias_of_over_three_standard_errors_is_reported_for_its_own_parameter():
    space = Space.of(START)
    ascent = Ascent(
        Point(np.zeros(3), 0.0, np.zeros(3), np.eye(3)), "converged", np.zeros(3, bool), 1
    )
    spread = uncertainty(space, ascent, 100 * np.eye(3), False, None)
    assert not bias_problems(space, np.array([0.29, -0.29, 0]), spread)
    (problem,) = bias_problems(space, np.array([0.29, -0.31, 0]), spread)
    assert (problem.code, problem.option) == ("biased-by-margins", "margins")
    assert "move smoothness by" in problem


class Rational(jp.Correlation):
    scale: float = jp.parameter(0)

    def __call__(self, distance):
        return 1 / (1 + distance / self.scale)


@pytest.mark.slow
def test_a_users_own_correlation_is_fitted_and_saved(tmp_path):
    truth = jp.ExtremalT(Rational(90.0), 2.0)
    mass = jp.exponent(truth, SITES, 1.0, key=KEY, num_points=256)
    y = mass * jp.simulate_pareto(KEY, truth, SITES, 3000)
    result = jp.maximize(pairwise(y), jp.ExtremalT(Rational(20.0), 4.0))
    assert_recovers(result, truth)
    jp.save_fit(result, tmp_path / "own.fit")
    assert jp.load_fit(tmp_path / "own.fit", [Rational]).model == result.model
    with pytest.raises(ValueError, match=r"types=\[Rational\]"):
        jp.load_fit(tmp_path / "own.fit")


@pytest.mark.slow
def test_a_batch_compiles_once_and_survives_a_failure(composite, caplog):
    # The global setting, unlike a with block, holds in every thread.
    jax.clear_caches()
    logliks = [pairwise(days(1, count)) for count in (700, 2000, 1500, 2001)]
    jax.config.update("jax_log_compiles", True)
    try:
        results = jp.maximize_many(
            logliks, [START, START, jp.ExtremalT(jp.Stable(1e-9, 2), 1e-4), START]
        )
    finally:
        jax.config.update("jax_log_compiles", False)
    for name in ("_scores", "_gradient"):
        done = [line for line in caplog.messages if f"XLA compilation of jit({name})" in line]
        assert len(done) == 1
    assert [result.converged for result in results] == [True, True, False, True]
    assert results[1].estimates == approx(composite.estimates, rel=1e-6)
    assert results[0].num_days == 700


def test_compare_ranks_like_with_like_only(full, composite):
    schlather = jp.maximize(pairwise(days(1)), START, fixed={"alpha": 1.0, "smoothness": 0.3})
    assert list(jp.compare({"wrong": schlather, "right": composite}).index) == ["right", "wrong"]
    with pytest.raises(ValueError, match="censored and pairwise"):
        jp.compare([full, composite])
    with pytest.raises(ValueError, match="different data"):
        jp.compare([composite, jp.maximize(pairwise(days(2)), START)])
