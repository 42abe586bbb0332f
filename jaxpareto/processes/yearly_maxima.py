"""Rows that are years: each has the largest values of a Poisson number of storms."""

import jax
import numpy as np

from jaxpareto.numerics import randomness
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.processes.time import Aim, Parts, Time, Windows
from jaxpareto.simulation.importance import weighted_days
from jaxpareto.simulation.max_stable import simulate_max_stable

#: On the unit Frechet scale. All but 5 years in 100,000 have a larger one.
SMALLEST_STORM = 0.1


class YearlyMaxima(Time):
    """A year is its largest storm, and a field of all others that must not reach as high.

    Those others come from a sampler that accepts and rejects. So a derivative in the dependence
    follows the largest storm alone, which decides nearly all rare years.
    """

    def windows(self, random: Randomness, parts: Parts, n: int, aim: Aim) -> Windows:
        xp = randomness.namespace_of(random)
        model, margins, setting = parts
        for_storm, for_rest = randomness.split(random)
        lowest = np.full(len(setting.sites), SMALLEST_STORM)
        storm, weights = weighted_days(for_storm, model, setting.sites, lowest, aim.top, n)
        still = model if xp is np else jax.lax.stop_gradient(model)
        rest = xp.asarray(
            simulate_max_stable(randomness.key_from(for_rest), still, setting.sites, n)
        )
        values = margins.typical.level(xp.log(xp.maximum(storm, rest)))
        is_largest = storm.max(axis=1) > rest.max(axis=1)
        return Windows(values[:, None], weights * is_largest, np.zeros(n, bool))
