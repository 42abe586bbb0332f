"""A total's own series against a process whose error is known in closed form."""

import numpy as np
import pytest
from scipy import signal, special

from jaxpareto.processes.curves import Curve
from jaxpareto.processes.refinement import OwnTail, Refinement, Shapes, storm_rows
from tests.support import approx

ROWS = 20_000
RARE = np.geomspace(1e-8, 0.5, 60)


def exponential_curve(function=lambda x: x):
    """A process whose total is a `function` of a standard exponential value."""
    totals = np.linspace(0, 30, 30_001)[:-1] + 0.0005
    return Curve.of(function(totals), 0.001 * np.exp(-totals))


def record(seed=0):
    return np.random.default_rng(seed).exponential(size=ROWS)


def test_a_process_that_is_right_is_left_nearly_alone():
    tails = [OwnTail.of(record(seed), None, exponential_curve()) for seed in range(10)]
    assert np.mean([tail.own_shape() for tail in tails]) == approx(0, abs=0.02)
    changes = [np.log(Refinement.of(tail, Shapes(0.0)).to_process(1e-4) / 1e-4) for tail in tails]
    assert np.abs(changes).max() < 3 * np.hypot(1, np.log(1e3)) / np.sqrt(ROWS / 10)


@pytest.mark.parametrize("likeness", [0, 1])
@pytest.mark.parametrize("scale", [0.7, 1.4])
def test_a_process_that_is_far_off_gives_way_to_the_record(scale, likeness):
    curve = exponential_curve()
    refinement = Refinement.of(
        OwnTail.of(scale * record(), None, curve), Shapes(0.0, 0.0, likeness)
    )
    truth = -scale * np.log(1e-3)
    assert curve.level(refinement.to_process(1e-3)) == approx(truth, rel=0.07)
    mapped = refinement.to_process(RARE)
    assert np.all(np.diff(mapped) > 0)
    np.testing.assert_allclose(refinement.from_process(mapped), RARE, rtol=1e-9)
    assert refinement.from_process(np.array([0.0, 1.0])).tolist() == [0, 1]


def test_a_rising_function_of_a_total_is_refined_alike():
    plain, cubed = (
        Refinement.of(
            OwnTail.of(change(1.1 * record()), None, exponential_curve(change)), Shapes(-0.05)
        )
        for change in (lambda x: x, lambda x: x**3 - 40)
    )
    np.testing.assert_allclose(cubed.to_process(RARE), plain.to_process(RARE), rtol=0.03)


def test_steps_and_short_series_are_not_refined():
    assert OwnTail.of(np.floor(record()), None, exponential_curve(np.floor)) is None
    assert OwnTail.of(record()[:100], None, exponential_curve()) is None
    assert OwnTail.of(np.zeros(ROWS), None, exponential_curve()) is None


def test_a_long_flood_counts_once():
    assert np.mean([storm_rows(record(seed), None, 0.1) for seed in range(10)]) < 1.2
    repeated = [storm_rows(np.repeat(record(seed)[:4000], 5), None, 0.1) for seed in range(10)]
    assert np.mean(repeated) == approx(5 * 0.9, rel=0.25)
    noise = np.random.default_rng(0).standard_normal(ROWS)
    river = -special.log_ndtr(signal.lfilter([np.sqrt(1 - 0.98**2)], [1, -0.98], noise))
    assert OwnTail.of(river, None, exponential_curve()).storms < 150
