"""The fit as a pytree, under jit, vmap and grad."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.answers.estimator import Estimate
from jaxpareto.answers.quantities import Quantity
from jaxpareto.answers.question import Effort, Question
from tests.processes.kinds import SITES, fitted
from tests.support import KEY, approx

pytestmark = pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
slow = pytest.mark.slow

WEIGHTS, N = np.array([0.1, 0.3, 0.2, 0.15, 0.25]), 20_000


def changed(process, factors):
    """With its range and one margin's scale times the first two `factors`."""

    def parts(process):
        structure = getattr(process.model, "variogram", None) or process.model.correlation
        return structure.range, process.margins.scale

    reach, scale = parts(process)
    return eqx.tree_at(
        parts, process, (reach * factors[0], jnp.asarray(scale).at[1].mul(factors[1]))
    )


@pytest.mark.parametrize(
    ("kind", "days"),
    [
        pytest.param("lasting", 3, marks=slow),
        *(
            pytest.param(kind, 1, marks=slow)
            for kind in ("extremal-t", "brown-resnick", "gaussian", "mixture")
        ),
        pytest.param("lasting mixture", 3, marks=pytest.mark.long),
    ],
)
def test_the_gradient_of_a_level_matches_central_differences(kind, days):
    process = jp.process(fitted(kind))

    def level(factors):
        weights = jnp.asarray(WEIGHTS).at[3].mul(factors[2])
        return changed(process, factors).level(KEY, 50.0, of=weights, days=days, n=2 * N)

    gradient = jax.grad(level)(jnp.ones(3))
    differences = [(level(1 + step) - level(1 - step)) / 0.04 for step in 0.02 * np.eye(3)]
    np.testing.assert_allclose(gradient, differences, rtol=0.03)
    table = jp.return_level(KEY, fitted(kind), 50, of=WEIGHTS, days=days)
    assert float(level(np.ones(3))) == approx(table["level"].item(), rel=0.025)


@pytest.mark.slow
def test_a_sample_has_the_margins_of_the_fit_here_and_elsewhere():
    process = jp.process(fitted("lasting"))
    sample = process.sample(KEY, N, days=3)
    assert sample.values.shape == (N, 3, 5) and sample.weights.shape == (N,)
    tails = process.margins
    rare = tails.threshold + tails.scale * (1000**tails.shape - 1) / tails.shape
    passed = np.asarray(sample.weights) @ np.mean(np.asarray(sample.values) > rare, axis=1)
    np.testing.assert_allclose(passed, tails.rate / 1000, rtol=0.15)

    def mean_at_b(factors):
        there = changed(process, factors).sample(KEY, 2000, sites=jp.Sites(SITES.coords[1:3]))
        return there.weights @ there.values[:, 0, 0]

    # The mean excess of a generalized Pareto law is its scale over one less its shape.
    slope = tails.rate[1] * tails.scale[1] / (1 - tails.shape[1])
    assert jax.jit(jax.grad(mean_at_b))(jnp.ones(2))[1] == approx(slope, rel=0.1)


@slow
@pytest.mark.parametrize("kind", ["cold", "maxima"])
def test_all_of_a_process_goes_through_jit_vmap_and_grad(kind):
    process = jp.process(fitted(kind))
    of = "b" if kind == "maxima" else WEIGHTS
    levels = jax.jit(jax.vmap(lambda period: process.level(KEY, period, of, n=N)))(
        np.array([5.0, 50])
    )
    table = jp.return_level(KEY, fitted(kind), [5, 50], of=of)
    np.testing.assert_allclose(levels, table["level"], rtol=0.04)
    probability = jp.exceedance_probability(KEY, fitted(kind), float(levels[1]), of=of)
    value, (slopes, slope) = jax.value_and_grad(
        lambda process, level: process.probability(KEY, level, of, n=N), (0, 1)
    )(process, levels[1])
    assert value == approx(probability["probability"], rel=0.15)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    assert slopes.margins.scale[1] > 0 and (slope > 0) == (kind == "cold")
    assert process.sample(KEY, 1000).values.shape == (1000, 1, 5)


@slow
def test_each_place_has_its_share_of_a_rare_level():
    process = jp.process(fitted("lasting"))
    level, slopes = jax.value_and_grad(lambda w: process.level(KEY, 20.0, w, 3, n=2 * N))(WEIGHTS)
    level = float(level)
    assert slopes @ WEIGHTS == approx(level, rel=1e-6)
    years = np.asarray(process.years(KEY, 10_000))
    sums = (years[:, 2:] + years[:, 1:-1] + years[:, :-2]).reshape(-1, 5)
    near = sums[np.abs(sums @ WEIGHTS / level - 1) < 0.1]
    np.testing.assert_allclose(slopes, (near.T * level / (near @ WEIGHTS)).mean(axis=1), rtol=0.07)


@slow
@pytest.mark.parametrize("kind", ["extremal-t", "trend"])
def test_the_tables_give_the_same_when_their_draws_are_compiled(kind, monkeypatch):
    def answers():
        level = jp.return_level(KEY, fitted(kind), 10, n=N)["level"].item()
        years = jp.simulate_years(KEY, fitted(kind), 500).mean(axis=1)
        return level, years.quantile(0.5), years.quantile(0.99)

    in_numpy = answers()
    monkeypatch.setattr("jaxpareto.processes.process.platform_of", lambda _: "accelerator")
    compiled = answers()
    assert compiled != in_numpy and compiled == approx(in_numpy, rel=0.04)


def test_bad_questions_are_refused_or_give_minus_infinity():
    process = jp.process(fitted("lasting"))
    for ask, message in [
        (lambda: process.level(KEY, 0.5), "above 1 year"),
        (lambda: process.probability(KEY, np.nan), "must be finite"),
        (lambda: process.level(KEY, 10.0, of=np.ones(4)), "there are 5 sites"),
        (lambda: process.sample(KEY, 100, days=200), "days"),
        (lambda: jax.jit(lambda p: p.probability(KEY, 9.0, np.asarray))(process), "jax.numpy"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value"), [("scale", -1.0), ("rate", 2.0)])
def test_margins_outside_their_range_are_refused_or_give_minus_infinity(name, value):
    process = jp.process(fitted("lasting"))

    def probability(value):
        margins = dataclasses.replace(process.margins, **{name: value * np.ones(5)})
        return dataclasses.replace(process, margins=margins).probability(KEY, 20.0, n=2000)

    with pytest.raises(ValueError, match="each scale above 0 and each rate between"):
        probability(value)
    assert jax.jit(probability)(value) == -np.inf


def cold_loss(values):
    return np.maximum(-values - 20, 0).sum(axis=1)


def test_a_function_is_asked_about_on_the_side_to_which_it_moves():
    cold, wet = fitted("cold"), fitted("lasting")
    loss = jp.return_level(KEY, cold, 20, of=cold_loss, days=3)
    mirrored = jp.return_level(KEY, wet, 20, of=lambda x: cold_loss(-x), days=3)
    np.testing.assert_allclose(loss, mirrored, rtol=1e-4)
    mean = jp.return_level(KEY, cold, 20, of=lambda x: x.mean(axis=1))
    np.testing.assert_allclose(mean, jp.return_level(KEY, cold, 20), rtol=1e-6)
    assert (loss.attrs["tail"], mean.attrs["tail"]) == ("upper", "lower")
    answer = jp.exceedance_probability(KEY, cold, 10.0, of=cold_loss)
    assert answer["probability"] == approx(np.mean(cold_loss(cold.data.x) > 10), rel=0.25)
    curves = [
        jp.event_set(KEY, fit, 100).exceedance_curve(of, [10])
        for fit, of in ((cold, cold_loss), (wet, lambda x: cold_loss(-x)))
    ]
    np.testing.assert_allclose(*curves, rtol=1e-4)
    assert answer.attrs["tail"] == curves[0].attrs["tail"] == "upper"


class MostPeople(Quantity):
    def value(self, passes):
        return passes @ np.array([4, 2, 2, 1, 0]) >= 4.5


def test_a_quantity_of_the_places_that_pass_holds_for_several_days():
    fit = fitted("lasting")
    question = Question.of(fit, Effort(N, 0), levels=70.0, quantity=MostPeople(), days=3)
    estimate = Estimate(KEY, question)
    years = jp.simulate_years(KEY, fit, 4000).to_numpy().reshape(4000, -1, 5)
    sums = (years[:, 2:] + years[:, 1:-1] + years[:, :-2]).reshape(-1, 5)
    lower, upper = estimate.interval()
    assert lower < estimate.value < upper
    assert estimate.value == approx(MostPeople().value(sums > 70).mean(), rel=0.1)


@pytest.mark.parametrize("longest", [3, 4, 7])
def test_the_parts_of_an_hours_clause_share_no_days_and_keep_the_worst_sum(longest):
    whole = jp.event_set(KEY, fitted("lasting"), 200, days=3)
    cut = jp.event_set(KEY, fitted("lasting"), 200, days=3, longest=longest)
    table, after = cut.table, cut.table.shift(-1)
    shares_days = after["day"] < table["day"] + table["duration"]
    assert not (shares_days & (after["year"] == table["year"])).any()
    assert table["duration"].max() == longest
    worst = [
        (one.intensity - one.levels).max(axis=1).groupby(one.table["year"]).max()
        for one in (whole, cut)
    ]
    np.testing.assert_array_equal(*worst)


@slow
def test_the_stated_error_of_a_count_of_maxima_is_its_spread():
    fit = fitted("maxima")
    levels = np.quantile(fit.data.x, 0.4, axis=0)
    answers = [
        jp.exceedance_probability(jax.random.key(seed), fit, levels, at_least=5, n=2000)
        for seed in range(30)
    ]
    spread = np.std([answer["probability"] for answer in answers])
    assert spread == approx(np.mean([answer["error"] for answer in answers]), rel=0.35)
