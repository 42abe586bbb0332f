import functools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxpareto as jp
from jaxpareto.simulation.pareto import simulate_signed
from tests.mixture import oracle
from tests.mixture.test_likelihood import CASES, MIX, case_model, mixture
from tests.support import DRAWS, ELLIPTICAL, KEY, LIMIT, SITES, approx

MODELS = [MIX, mixture([1, 0.9, 0.6, 0.0]), mixture([1, 0.9, 150.0, 5.0])]
each_model = pytest.mark.parametrize("model", MODELS, ids=["inside", "heavy", "gaussian"])


@functools.cache
def plain_days(alpha, beta):
    """A million days on the Pareto scale, by ranks."""
    x = oracle.latent_days(mixture([1, 0.9, alpha, beta]), 10**6)
    return (len(x) + 1) / (len(x) - x.argsort(axis=0).argsort(axis=0))


def assert_alike(sample, expected):
    for summary in (
        *np.eye(sample.shape[1]),
        np.ones(sample.shape[1]),
        *np.eye(sample.shape[1])[1:] - 0.3,
    ):
        assert stats.ks_2samp(np.log(sample) @ summary, np.log(expected) @ summary).pvalue > 2e-4


@each_model
def test_days_have_the_law_of_the_definition(model):
    y = np.asarray(jp.simulate_days(KEY, model, SITES, DRAWS))
    assert stats.kstest(1 / y[:, 0], "uniform").pvalue > 1e-3
    assert_alike(y, plain_days(model.alpha, model.beta)[:100_000])


@pytest.mark.long
@each_model
@pytest.mark.parametrize(
    "risk",
    [
        jp.MaxRisk(np.array([20, 30, 10, 20, 50.0])),
        pytest.param(jp.MinRisk(np.array([20, 30, 10, 20, 5.0])), marks=pytest.mark.long),
        pytest.param(jp.SumRisk(np.array([1, 0, 3, 1, 1]) / 200), marks=pytest.mark.long),
    ],
    ids=["max", "min", "sum"],
)
def test_events_are_the_days_that_pass_the_risk(model, risk):
    y = plain_days(model.alpha, model.beta)
    assert_alike(np.asarray(simulate_signed(KEY, model, SITES, DRAWS, risk)), y[risk(y) >= 1])


@pytest.mark.long
@each_model
@pytest.mark.parametrize("joint", [True, pytest.param(False, marks=pytest.mark.long)])
def test_conditional_draws_are_the_days_that_agree_with_what_is_given(model, joint):
    y = plain_days(model.alpha, model.beta)
    near = y[(np.abs(np.log(y[:, 0] / 25)) < 0.1) & (y[:, 1] < 8)]
    given = {"given_sites": SITES[:3], "given_y": [25, 2, np.nan], "threshold": 8.0, "joint": joint}
    sample = np.asarray(jp.simulate_conditional(KEY, model, SITES, DRAWS, **given))
    assert (sample[:, 0] == 25).all() and (sample[:, 1] <= 8).all()
    for columns in [slice(1, None)] if joint else [[1], [2], [3], [4]]:
        assert_alike(sample[:, columns], near[:, columns])


@pytest.mark.long
def test_conditional_draws_are_calibrated_on_days_with_many_exceedances():
    y = plain_days(MIX.alpha, MIX.beta)
    y = y[(y[:, :4] > 50).any(axis=1)][:2000]
    given = {"given_sites": SITES[:4], "given_y": y[:, :4], "threshold": 50.0}
    sample = np.asarray(jp.simulate_conditional(KEY, MIX, SITES[4], 99, **given))[..., 0]
    ranks = np.sum(sample < y[:, 4:], axis=1)
    assert stats.chisquare(np.bincount(ranks // 10)).pvalue > 1e-3


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.long) for name in CASES],
)
def test_joint_exceedances_match_the_reference(name):
    case = CASES[name]
    model, sites = case_model(case), jp.Sites(case["coords"])
    for level, row in case["at_least"].items():
        for k, expected in row.items():
            found = jp.joint_exceedance(model, sites, float(level), at_least=int(k), key=KEY)
            assert found == approx(expected, rel=0.05, abs=0)


@pytest.mark.long
def test_joint_exceedances_with_negative_correlations_and_a_site_left_out():
    matrix = np.array([[1, -0.4, 0.5], [-0.4, 1, 0.2], [0.5, 0.2, 1]])
    model, sites = (
        jp.ScaleMixture(jp.FreeCorrelation.from_matrix(matrix), 2.0, 0.5),
        jp.Sites.unlocated(3),
    )
    x = np.random.default_rng(0).multivariate_normal(np.zeros(3), matrix, 10**6)
    x *= np.exp(oracle.log_radius(model, np.random.default_rng(1).exponential(size=(len(x), 1))))
    for level in ([5, 10, 20], [5, 10, np.inf], [1.5, 3, 3]):
        above = x > [oracle.quantile(model, u) if u < np.inf else u for u in level]
        found = jp.joint_exceedance(model, sites, np.array(level, float), at_least=2, key=KEY)
        assert found == approx(np.mean(above.sum(axis=1) >= 2), rel=0.04)
    assert jp.joint_exceedance(model, sites, [5, np.inf, np.inf], at_least=2, key=KEY) == 0


@pytest.mark.long
@pytest.mark.parametrize("model", [ELLIPTICAL, LIMIT], ids=["t", "brown-resnick"])
def test_joint_exceedances_of_a_pareto_process_follow_from_its_exponent_function(model):
    theta = float(jp.extremal_coefficient(model, SITES[:2])[0, 1])
    chance = jax.jit(lambda u: jp.joint_exceedance(model, SITES[:2], u, at_least=2, key=KEY))
    assert chance(1e9) == approx((2 - theta) / 1e9, rel=0.01, abs=0)
    assert chance(0.5) == -np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.simulate_days(KEY, ELLIPTICAL, SITES, 5), "extreme events alone"),
        (lambda: jp.joint_exceedance(MIX, SITES, 0.95, key=KEY), "not above 1"),
        (lambda: jp.joint_exceedance(MIX, SITES, np.nan, key=KEY), "not above 1"),
        (lambda: jp.joint_exceedance(MIX, SITES, 1e16, key=KEY), "the most that ScaleMixture"),
        (lambda: jp.joint_exceedance(MIX, SITES, 20.0, at_least=6, key=KEY), "at_least"),
        (lambda: jp.joint_exceedance(LIMIT, SITES, 1.1, key=KEY, n=100), "too low"),
        (
            lambda: jp.simulate_conditional(
                KEY, MIX, SITES, 5, given_sites=SITES[:2], given_y=[30, 0]
            ),
            "not above 1, nor censored",
        ),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
