import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxpareto as jp
from tests.support import (
    COORDS,
    DRAWS,
    ELLIPTICAL,
    KEY,
    LIMIT,
    SITES,
    both_models,
    correlation_at,
    elliptical,
)

U = np.array([1.0, 2.0, 0.5, 1.5, 1.0])
NORM = jp.CustomRisk(jnp.linalg.norm, 5**0.5)
RISKS = {
    "max": jp.MaxRisk(U),
    "min": jp.MinRisk(U),
    "mean": jp.MeanRisk([0, 1, 2, 1, 1]),
    "site": jp.SiteRisk(3, 2.0),
    "custom": NORM,
}


def sample(model, risk="max", seed=0, **options):
    return np.asarray(
        jp.simulate_pareto(jax.random.key(seed), model, SITES, DRAWS, risk, **options)
    )


def assert_share(events, probability):
    assert (
        abs(np.mean(events) - probability)
        <= 4 * np.sqrt(probability * (1 - probability) / len(events)) + 1e-4
    )


def assert_same_law(a, b):
    for view in (
        lambda y: y[:, 0],
        lambda y: y[:, 3],
        lambda y: y[:, 1] / y.sum(axis=1),
        lambda y: y.min(axis=1),
    ):
        assert stats.ks_2samp(view(a), view(b)).pvalue > 1e-4


@pytest.mark.parametrize("name", RISKS)
def test_the_risk_is_pareto_and_the_law_is_that_of_the_measure(name):
    risk = RISKS[name]
    y = sample(ELLIPTICAL, risk)
    assert stats.kstest(np.asarray(risk(y)), stats.pareto(1).cdf).pvalue > 1e-4
    # Every risk is at most 3 sum(y), so these cover all its events above 3.
    cover = sample(ELLIPTICAL, "sum", seed=1)
    assert_same_law(y, cover[np.asarray(risk(cover)) > 3] / 3)


@both_models
def test_exceedances_match_the_exponent_function(model):
    y, mass = sample(model, RISKS["max"]), jp.exponent(model, SITES, U, key=KEY)
    for z in (2 * U, np.array([3, np.inf, 1, np.inf, np.inf]), np.array([np.inf] * 4 + [1.0])):
        assert_share((y > z).any(axis=1), float(jp.exponent(model, SITES, z, key=KEY) / mass))


@both_models
def test_threshold_stability(model):
    higher = sample(model, seed=2)
    assert_same_law(sample(model), higher[higher.max(axis=1) > 4] / 4)


def test_the_mass_at_zero():
    rho = correlation_at(COORDS)[3]
    y = sample(ELLIPTICAL, RISKS["site"])
    for site in (0, 4):
        assert_share(
            y[:, site] == 0, stats.t.cdf(-rho[site] * np.sqrt(3.5 / (1 - rho[site] ** 2)), 3.5)
        )
    assert sample(LIMIT).min() > 0


@pytest.mark.parametrize(
    ("model", "method"), [(ELLIPTICAL, "rejection"), (ELLIPTICAL, "poisson"), (LIMIT, "rejection")]
)
def test_the_papers_samplers_agree_with_the_default(model, method):
    assert_same_law(sample(model, RISKS["max"], 3, method=method), sample(model, RISKS["max"]))


def test_poisson_points_have_the_exponent_measure():
    points, reach = map(np.asarray, jp.simulate_poisson_points(KEY, ELLIPTICAL, SITES, 200_000))
    assert np.all(points.max(axis=1) <= reach * (1 + 1e-12))
    expected = jp.exponent(ELLIPTICAL, SITES, 1.0, key=KEY) / reach[-1]
    assert abs(np.sum(points.max(axis=1) > reach[-1]) - expected) < 4 * np.sqrt(expected)


def test_the_min_risk_is_exact_when_joint_exceedances_are_rare():
    model = jp.BrownResnick(jp.PowerVariogram(0.8, 0.8))
    gamma = (SITES.distances() / 0.8) ** 0.8

    def log_mass(z):
        """Of all sites exceeding z: a sum over the site that does so least."""
        terms = []
        for j in range(5):
            rest = sorted(set(range(5)) - {j})
            own = gamma[j, rest]
            cov = own + own[:, None] - gamma[np.ix_(rest, rest)]
            law = stats.multivariate_normal(cov=cov, seed=0)
            law.abseps, law.releps, law.maxpts = 1e-14, 1e-3, 50_000
            terms.append(np.log(law.cdf(-np.log(z[rest] / z[j]) - own) / z[j]))
        return special.logsumexp(terms)

    assert log_mass(U) < np.log(1e-6)
    y, z = sample(model, RISKS["min"]), U * np.array([1, 4, 1, 2, 1])
    assert_share((y > z).all(axis=1), np.exp(log_mass(z) - log_mass(U)))


@pytest.mark.slow
def test_jit_and_vmap_give_the_same_draws_as_plain_calls():
    def draw(key, p):
        return jp.simulate_pareto(key, elliptical(p), SITES, 20)

    keys, points = jax.random.split(KEY, 3), np.array([[1, 0.9, 2.5], [2, 1.5, 0.5], [1, 3, 1]])
    batch = jax.jit(jax.vmap(draw))(keys, points)
    np.testing.assert_allclose(batch[1], draw(keys[1], points[1]), rtol=1e-9)
    assert np.isneginf(batch[2]).all()


def test_a_hopeless_acceptance_rate_is_an_error():
    with pytest.raises(ValueError, match=r"acceptance rate.*anchored"):
        sample(elliptical([1, 1, 400.0]), RISKS["max"], method="rejection", min_acceptance=1e-3)
    with pytest.raises(ValueError, match="acceptance rate"):
        sample(ELLIPTICAL, jp.CustomRisk(jnp.linalg.norm, 1e9))


@pytest.mark.parametrize(
    ("risk", "message"),
    [
        (jp.CustomRisk(jnp.sum, 1.0), "bound 1.0 is too small"),
        (jp.CustomRisk(lambda y: y @ y, 9.0), "homogeneous"),
        (
            jp.CustomRisk(lambda y: 1.5 * jnp.maximum(y[0] - 9 * y[1:].sum(), 0) + y[1], 1.0),
            "would be biased",
        ),
        (jp.MaxRisk([1, 2]), "there are 5 sites"),
        (jp.SumRisk(-1), "not negative"),
        (jp.SiteRisk(5), "at most 4"),
        ("median", "must be one of"),
    ],
)
def test_bad_risks_name_their_fault(risk, message):
    with pytest.raises(ValueError, match=message):
        sample(ELLIPTICAL, risk)


def test_too_many_sites_are_refused():
    with pytest.raises(ValueError, match="at most 12000"):
        jp.simulate_pareto(KEY, LIMIT, jp.Sites(np.arange(12_001)), 1)


def test_generalized_pareto_margins_through_shape_zero():
    shape, scale = np.array([-0.3, 0, 1e-12, 0.2, 0.5]), np.arange(1.0, 6)
    x = np.asarray(
        jp.simulate_generalized_pareto(
            KEY, ELLIPTICAL, SITES, DRAWS, location=10, scale=scale, shape=shape
        )
    )
    for column, *parameters in zip(x.T, shape, [10] * 5, scale, strict=True):
        assert stats.kstest(column[column > 10], stats.genpareto(*parameters).cdf).pvalue > 1e-4
    assert x[:, 4].min() == 0


def test_t_process():
    x = np.asarray(jp.simulate_t_process(KEY, ELLIPTICAL, SITES, DRAWS))
    square = np.sum(x @ np.linalg.inv(correlation_at(COORDS)) * x, axis=1)
    assert stats.kstest(square / 5, stats.f(5, 2.5).cdf).pvalue > 1e-4
    y = jp.simulate_t_process(KEY, ELLIPTICAL, SITES, DRAWS, margins="pareto")
    np.testing.assert_allclose(y, 1 / stats.t.sf(x, 2.5), rtol=1e-8)
