"""A quantity that is only a function of the places that pass gets a mean and an interval."""

import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.answers.estimator import Estimate
from jaxpareto.answers.quantities import Quantity
from jaxpareto.answers.question import Effort, Question
from tests.fitting import test_maxima
from tests.support import KEY, approx, daily_fit


class Three(Quantity):
    def value(self, passes):
        return passes.sum(axis=1) >= 3


class Share(Quantity):
    def value(self, passes):
        return passes.mean(axis=1)


def estimate(fit, level, quantity):
    return Estimate(KEY, Question.of(fit, Effort(40_000, 0), levels=level, quantity=quantity))


@pytest.mark.parametrize(("fitted", "level"), [(daily_fit, 40.0), (test_maxima.fitted, 50.0)])
def test_weighted_events_agree_with_the_sampler_for_counts_and_with_the_margins(fitted, level):
    own, known = (
        estimate(fitted(), level, Three()),
        jp.exceedance_probability(KEY, fitted(), level, at_least=3, n=40_000),
    )
    assert abs(own.value - known["probability"]) < 4 * np.hypot(own.error, known["error"])
    assert own.interval() == approx((known["lower"], known["upper"]), rel=0.08)

    share = estimate(fitted(), level, Share())
    rates = share.rates[0] if fitted is daily_fit else -np.expm1(-share.rates[0])
    assert abs(share.value - rates.mean()) < 4 * share.error < 0.05 * share.value


class MostPeople(Quantity):
    def __init__(self, people):
        self.shares = np.asarray(people) / np.sum(people)

    def value(self, passes):
        return passes @ self.shares >= 0.5


def test_a_quantity_sees_all_places_though_some_have_no_level():
    levels = {"a": 40.0, "d": 40.0}
    own = estimate(daily_fit(), levels, MostPeople([1, 1, 0, 1, 1]))
    known = jp.exceedance_probability(KEY, daily_fit(), levels, at_least=2, n=40_000)
    assert abs(own.value - known["probability"]) < 4 * np.hypot(own.error, known["error"])
