"""Likelihoods with a fixed capacity: traced data, stacks and groups of days."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxpareto as jp
from jaxpareto.likelihoods.capacity import Capacity
from jaxpareto.likelihoods.fixed_layout import fixed_layout
from jaxpareto.likelihoods.layout import build_layout
from tests.support import ELLIPTICAL, KEY, SITES, correlation_at, days, elliptical, paper_partial

U = np.array([20.0, 30, 20, 15, 25])
ROOM = 128

BUILDERS = {
    "censored": functools.partial(jp.censored_likelihood, pilot=ELLIPTICAL, key=KEY),
    "pairwise": jp.pairwise_likelihood,
    "max": functools.partial(jp.uncensored_likelihood, pilot=ELLIPTICAL, key=KEY),
    "sum": functools.partial(jp.uncensored_likelihood, risk="mean", key=KEY),
    "min": functools.partial(jp.uncensored_likelihood, risk="min", key=KEY),
}


def with_gaps(seed, count=400):
    y = days(seed, count)
    y[np.random.default_rng(seed).random(y.shape) < 0.15] = np.nan
    y[: count // 3, 1] = np.nan
    y[7] = np.nan
    return y


@functools.cache
def program(kind):
    """The terms of each day, whether they overflowed, and the events, from traced data."""

    @jax.jit
    def run(y, u):
        loglik = BUILDERS[kind](y, SITES, u, max_events=ROOM)
        return loglik.contributions(ELLIPTICAL), loglik.overflowed, loglik.num_events

    return run


slow = functools.partial(pytest.param, marks=pytest.mark.slow)


@pytest.mark.parametrize("kind", ["censored", "pairwise", slow("max"), slow("sum"), slow("min")])
def test_traced_data_with_gaps_give_the_terms_of_concrete_data_and_compile_once(kind):
    for seed in range(3):
        y = with_gaps(seed)
        plain = BUILDERS[kind](y, SITES, U)
        terms, overflowed, events = program(kind)(y, U)
        assert not overflowed and events == plain.num_events > 0
        tolerance = 1e-10 if kind == "pairwise" else 0.03
        np.testing.assert_allclose(terms, plain.contributions(ELLIPTICAL), atol=tolerance)
    assert program(kind)._cache_size() == 1


def test_a_traced_event_has_the_density_that_the_paper_prints():
    y = np.full((400, 5), np.nan)
    y[3] = [50, np.nan, 31, 0, 12]
    seen = ~np.isnan(y[3])
    correlation = correlation_at(SITES.coords[seen])
    expected = paper_partial(correlation, 2.5, np.maximum(y[3], U)[seen], (y[3] > U)[seen])
    assert float(program("censored")(y, U)[0].sum()) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("kind", ["censored", "pairwise"])
def test_too_many_events_give_minus_infinity_and_one_fewer_does_not(kind):
    y = np.ones((400, 5))
    y[:ROOM, 0] = 40
    terms, overflowed, events = program(kind)(y, U)
    assert np.isfinite(terms).all() and not overflowed and events == ROOM
    y[-1, 2] = 40
    terms, overflowed, events = program(kind)(y, U)
    assert np.isneginf(terms).all() and overflowed and events == ROOM + 1


@pytest.mark.parametrize("kind", ["censored", "pairwise"])
@pytest.mark.parametrize("value, level", [(-1, 20), (np.inf, 20), (3, 0), (3, np.nan), (3, np.inf)])
def test_impossible_traced_data_give_minus_infinity(kind, value, level):
    y = with_gaps(0)
    y[10, 0] = value
    assert np.isneginf(program(kind)(y, np.append(level, U[1:]))[0]).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_fixed_tables_hold_every_pass_of_the_plain_ones(seed):
    random = np.random.default_rng(seed)
    y = 1 / random.random((600, 4))
    y[random.random(y.shape) < random.choice([0, 0.05, 0.7])] = np.nan
    y[: random.integers(600), random.integers(4)] = np.nan
    u = np.exp(random.uniform(0.2, 4, 4))
    exceeds = y > u
    plain = build_layout(y, exceeds, [np.arange(4)], 64, threshold=u)[0]
    fixed, _, fault = fixed_layout(y, exceeds, exceeds.any(axis=1), u, Capacity(600, 14), 64)

    def weighted_terms(layout):
        terms, passes = jax.device_get((layout.terms, layout.passes))
        shares = np.bincount(passes.term, passes.weight, len(terms.row))
        np.testing.assert_allclose(shares, (terms.row != 0) | (terms.sign != 0))
        is_wanted = (shares > 0) & ((terms.row != 0) | (terms.mass != 0))
        rows = np.column_stack([terms.row, terms.sign, terms.slots, terms.role])[is_wanted]
        return sorted(map(tuple, rows))

    assert fault == 0 and weighted_terms(fixed) == weighted_terms(plain)


def test_too_many_patterns_of_gaps_overflow():
    y = np.full((6, 3), 30.0)
    y[1:3, 0] = y[4, 1] = y[5] = np.nan

    def overflowed(y, most):
        options = {"pilot": None, "key": KEY, "max_events": 6, "max_patterns": most}
        return jp.censored_likelihood(y, SITES[:3], 20.0, **options).overflowed

    assert [bool(jax.jit(overflowed, static_argnums=1)(y, n)) for n in range(3)] == [1, 1, 0]


def test_the_derivative_in_traced_data_and_thresholds_is_that_of_differences():
    y = with_gaps(0)

    @jax.jit
    @jax.value_and_grad
    def value(scales):
        scaled = jnp.where(np.isnan(y), np.nan, scales[0] * np.nan_to_num(y))
        return jp.pairwise_likelihood(scaled, SITES, scales[1] * U, max_events=ROOM)(ELLIPTICAL)

    steps = 1e-7 * np.eye(2)
    differences = [(value(1 + step)[0] - value(1 - step)[0]) / 2e-7 for step in steps]
    np.testing.assert_allclose(value(np.ones(2))[1], differences, rtol=1e-5)


def test_traced_ranks_are_those_of_scipy_with_ties_and_gaps():
    x = np.round(np.random.default_rng(0).normal(size=(50, 3)), 1)
    x[::7, 1] = np.nan
    ranks = stats.rankdata(x, axis=0, nan_policy="omit")
    expected = 1 / (1 - ranks / (np.isfinite(x).sum(axis=0) + 1))
    np.testing.assert_allclose(jax.jit(jp.to_pareto)(x), expected, rtol=1e-12)
    np.testing.assert_allclose(jax.vmap(jp.to_pareto, 1, 1)(x), expected, rtol=1e-12)
    x[3, 0] = -np.inf
    assert jax.jit(jp.to_pareto)(x)[3, 0] == np.inf
    x[:, 2] = 0
    assert np.isposinf(jax.jit(jp.to_pareto)(x)[:, 2]).all()


@pytest.mark.parametrize("kind", ["pairwise", slow("censored")])
def test_a_stack_gives_the_values_of_its_members_under_their_own_models(kind):
    parts = [BUILDERS[kind](y, SITES, U) for y in (with_gaps(0), days(1, 150), with_gaps(2, 900))]
    parts.append(BUILDERS[kind](with_gaps(3), SITES, 18.0, max_events=ROOM))
    points = np.array([[1, 0.9, 2.5], [1.3, 1, 2], [0.7, 0.8, 3], [1, 1.1, 4]])
    stacked = jp.stack(parts)
    expected = [part(elliptical(point)) for part, point in zip(parts, points, strict=True)]
    np.testing.assert_allclose(stacked(jax.vmap(elliptical)(points)), expected, atol=1e-3)
    assert stacked.batch_shape == (4,) and "stack of 4" in repr(stacked)
    assert list(stacked.num_events) == [part.num_events for part in parts]
    assert stacked.unstack()[1].num_events == parts[1].num_events


def test_groups_share_out_the_days_even_if_one_has_no_event_or_lacks_a_site():
    y = with_gaps(0)
    labels = np.array(["b", "a", "c"])[np.minimum(np.arange(400) // 130, 2)]
    y[labels == "c"] = np.minimum(y[labels == "c"], 5)
    terms = np.asarray(jp.pairwise_likelihood(y, SITES, U).contributions(ELLIPTICAL))
    grouped = jp.pairwise_likelihood(y, SITES, U, groups=labels)
    np.testing.assert_allclose(grouped(ELLIPTICAL), [terms[labels == k].sum() for k in "abc"])
    assert grouped.num_events[2] == 0
    with pytest.raises(ValueError, match="no events"):
        jp.maximize(grouped.unstack()[2], ELLIPTICAL)
    options = {"fixed": ["alpha"], "cluster": np.arange(130) // 10}
    fits = [
        jp.maximize(loglik, ELLIPTICAL, **options)
        for loglik in (grouped.unstack()[0], pairwise(y[labels == "a"]))
    ]
    np.testing.assert_allclose(fits[0].covariance, fits[1].covariance, rtol=1e-4)


def test_groups_follow_their_categories_and_their_dates():
    y = pd.DataFrame(days(0, 400), pd.date_range("2001", periods=400))
    seasons = pd.Series(pd.cut(y.index.month, [0, 2, 12], labels=["winter", "rest"]), y.index)
    expected = (y > U).any(axis=1).groupby(seasons, observed=True).sum()
    assert list(pairwise(y, groups=seasons[::-1]).num_events) == list(expected)
    with pytest.raises(ValueError, match="index of groups"):
        pairwise(y, groups=seasons.shift(1, freq="D"))


def test_traced_thresholds_are_matched_by_name():
    sites = jp.Sites(SITES.coords, list("edcba"))
    y = with_gaps(0)

    def events(u):
        return jp.pairwise_likelihood(y, sites, u, max_events=ROOM).num_events

    assert jax.jit(events)(dict(zip("edcba", U, strict=True))) == pairwise(y).num_events


@pytest.mark.slow
def test_each_day_may_have_its_own_model():
    y = days(0, 40)[:12] * 8
    ranges = np.linspace(0.5, 2, 12)
    models = jax.vmap(lambda r: elliptical([r, 0.9, 2.5]))(ranges)
    values = BUILDERS["censored"](y, SITES, U, groups=np.arange(12))(models)
    is_event = (y > U).any(axis=1)
    assert 0 < is_event.sum() < 12
    for row, scale, value, event in zip(y, ranges, values, is_event, strict=True):
        model = elliptical([scale, 0.9, 2.5])
        if event:
            correlation = correlation_at(SITES.coords, model)
            expected = paper_partial(correlation, 2.5, np.maximum(row, U), row > U)
        else:
            expected = np.log1p(-jp.exponent(model, SITES, U, key=KEY))
        assert float(value) == pytest.approx(float(expected), abs=0.01)


@pytest.mark.slow
def test_one_program_simulates_and_climbs_to_the_estimates_of_maximize():
    start, to_model = jp.unconstrain(ELLIPTICAL)

    def study(key):
        y = jp.to_pareto(jp.simulate_t_process(key, ELLIPTICAL, SITES, 800))
        loglik = BUILDERS["censored"](y, SITES, 20.0, max_events=200, num_points=64)

        def step(_, theta):
            scores = jax.jacfwd(lambda at: loglik.contributions(to_model(at)))(theta)
            return theta + 0.7 * jnp.linalg.inv(scores.T @ scores) @ scores.sum(axis=0)

        return y, jax.lax.fori_loop(0, 25, step, start)

    for y, theta in zip(*jax.jit(jax.vmap(study))(jax.random.split(KEY, 2)), strict=True):
        fit = jp.maximize(BUILDERS["censored"](y, SITES, 20.0, max_events=200), ELLIPTICAL)
        gap = np.subtract(jax.tree.leaves(to_model(theta)), list(fit.estimates.values()))
        assert np.all(np.abs(gap) < 0.2 * np.sqrt(np.diag(fit.covariance)))


def pairwise(y, **options):
    return jp.pairwise_likelihood(y, SITES, U, **options)


def censored(y, **options):
    return jp.censored_likelihood(y, SITES, U, pilot=None, key=KEY, **options)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda y: jax.jit(pairwise)(y), "Give max_events"),
        (lambda y: pairwise(y, max_events=3), r"have \d+ events, which is more than max_events"),
        (lambda y: pairwise(y, max_events=0), "max_events must be at least 1"),
        (lambda y: pairwise(y, max_events=3, groups=np.arange(400) % 2), "more than max_events"),
        (lambda y: censored(y, max_patterns=0), "needs max_events too"),
        (lambda y: censored(y, max_events=ROOM, max_patterns=0), "than max_patterns"),
        (lambda y: pairwise(y, groups=[1, 2]), "one label for each of the 400 days"),
        (lambda y: pairwise(y, groups=y[:, 1]), "label of row 0 in groups is missing"),
        (
            lambda y: jax.jit(lambda w: pairwise(y, weights=w))(np.eye(5)),
            "weights must be concrete",
        ),
        (lambda y: jax.jit(jp.Sites.from_lonlat)(U, U), "lon and lat must be concrete"),
        (
            lambda y: jax.vmap(lambda one: one.standard_error(ELLIPTICAL))(jp.stack([censored(y)])),
            "needs concrete values",
        ),
        (
            lambda y: BUILDERS["censored"](
                y, SITES, U, pilot=jax.vmap(elliptical)(np.ones((2, 3)))
            ),
            "pilot must be one model",
        ),
        (lambda y: jp.stack([]), "one or more"),
        (lambda y: jp.stack([pairwise(y), 3]), r"logliks\[1\] is a int"),
        (lambda y: jp.stack([pairwise(y), censored(y)]), "same kind and sites"),
        (lambda y: jp.stack([censored(y), censored(y, num_points=8)]), "differ in num_points"),
        (lambda y: jp.maximize(jp.stack([pairwise(y)]), ELLIPTICAL), "unstack"),
        (lambda y: jp.stack([censored(y)]).reseed(KEY), "this is a stack"),
        (
            lambda y: jp.stack([pairwise(y)])(jax.vmap(elliptical)(np.ones((2, 3)))),
            "one for each likelihood",
        ),
        (
            lambda y: jax.jit(lambda y: jp.block_likelihood(y, SITES, U, pilot=None, key=KEY))(y),
            "Only the censored, uncensored and pairwise",
        ),
        (
            lambda y: jax.eval_shape(
                lambda y: jp.censored_likelihood(
                    y, jp.Sites(np.arange(90)), 20, pilot=None, key=KEY, max_events=9
                ),
                np.ones((5000, 90)),
            ),
            "give max_patterns",
        ),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(with_gaps(0))
