import numpy as np
import pytest
from scipy import linalg, special, stats

import jaxpareto as jp
from jaxpareto.fitting.persistence import _exceedance_correlations
from jaxpareto.mixture.persistence import Persistence, correlations_of, partial_of
from jaxpareto.mixture.series import Scaling, Series
from jaxpareto.simulation.windows import weighted_windows

SITES = jp.Sites(np.random.default_rng(0).uniform(size=(6, 2)))
STABLE = jp.Stable(0.8, 1.0)
MODELS = [jp.GaussianCopula(STABLE), jp.ScaleMixture(STABLE, 1.5, 0.0)]
PARTIAL = np.array([[0.7, -0.2], [0.4, 0.1], [0.1, 0.0]])
PATTERNS = np.array([[1.0, 1, 1, 1], [1, -1, 0, 0]]).T
LASTING = Persistence(SITES[:4], PATTERNS, np.arange(2), PARTIAL, PARTIAL[None])


def test_partial_autocorrelations_are_those_of_the_yule_walker_equations():
    partial = np.random.default_rng(0).uniform(-0.45, 0.55, (20, 7))
    correlations = correlations_of(partial, 9)
    np.testing.assert_allclose(partial_of(correlations[:, 1:8]), partial)
    for own, row in zip(partial, correlations, strict=True):
        solved = [linalg.solve_toeplitz(row[:lag], row[1 : lag + 1])[-1] for lag in range(1, 10)]
        np.testing.assert_allclose(solved, [*own, 0, 0], atol=1e-9)


def test_impossible_correlations_give_a_valid_series():
    wanted = np.random.default_rng(1).uniform(-1, 1, (50, 7))
    for row in correlations_of(partial_of(wanted), 60):
        assert np.linalg.eigvalsh(linalg.toeplitz(row))[0] > 0


def test_a_day_keeps_its_law_whichever_places_are_drawn():
    every, some = (Series.of(MODELS[0], LASTING, one) for one in (SITES, SITES[[1, 5]]))
    np.testing.assert_allclose(every.in_space.sum(0), np.exp(-SITES.distances() / 0.8), atol=1e-8)
    np.testing.assert_allclose(every.in_space[:, [1, 5]][..., [1, 5]], some.in_space, atol=1e-8)


def plain(series, n, days):
    noise = series.noise(np.random.default_rng(2), n, np.arange(days))
    return series.days(*noise).reshape(n, days, -1)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_scores_are_normal_and_exceed_together_as_the_fit_expects(model):
    series = Series.of(model, LASTING, SITES[:3])
    z = plain(series, 400_000, 2)
    assert stats.kstest(z[:, 1, 2], "norm").pvalue > 0.01
    exceeds = z.reshape(-1, 6) > special.ndtri(0.95)
    expected = _exceedance_correlations(Scaling.of(model), 0.05)
    field = np.tensordot(PARTIAL[:, 0], series.in_space, 1)
    np.testing.assert_allclose(np.corrcoef(exceeds.T)[:3, 3:], expected(field, 0.7), atol=0.012)
    together = 2 - jp.extremal_coefficient(model, SITES.distances()[0, 1], level=20.0)
    assert np.mean(exceeds[:, 0] & exceeds[:, 1]) * 20 == pytest.approx(float(together), abs=0.012)


def test_weighted_windows_give_a_rare_gaussian_sum():
    series, weights = Series.of(MODELS[0], LASTING, SITES), np.arange(6.0)
    random = np.random.default_rng(0)
    z, own = weighted_windows(random, series, 3, weights[None], 1e9, np.ones(40_000, int), 5)
    total = z.reshape(-1, 5, 6)[:, 1:4].sum(axis=1) @ weights
    each = series.in_time(np.arange(3)).sum(axis=(1, 2)) * (weights @ series.in_space @ weights)
    for score in 0.0, 3.0, 5.5:
        passes = total > score * np.sqrt(each.sum())
        assert own @ passes == pytest.approx(special.ndtr(-score), rel=0.05)


def test_weighted_windows_of_a_mixture_agree_with_plain_ones():
    series = Series.of(MODELS[1], LASTING, SITES[:3])
    random, starts = np.random.default_rng(0), np.zeros(40_000, int)
    z, weights = weighted_windows(random, series, 3, np.ones((1, 3)), 1e4, starts, 3)
    totals = [np.exp(one).reshape(-1, 9).sum(axis=1) for one in (z, plain(series, 10**6, 3))]
    for probability in 0.3, 0.003:
        level = np.quantile(totals[1], 1 - probability)
        assert weights @ (totals[0] > level) == pytest.approx(probability, rel=0.06)
