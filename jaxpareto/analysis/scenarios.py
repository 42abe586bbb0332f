"""The parameter values that an answer is spread over: an estimate, or posterior draws."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from jaxpareto.analysis.observing import observations_of
from jaxpareto.analysis.targets import Targets
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count, generator_from, require_x64
from jaxpareto.common.types import Key
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.latent import krige, spaced
from jaxpareto.margins.semiparametric import Margins
from jaxpareto.models.interface import Model
from jaxpareto.simulation.common import MAX_FIELD, check_request
from jaxpareto.simulation.conditional import MAX_SITEWISE

#: Posterior draws that an answer is spread over.
PARAMETER_DRAWS = 20

#: The most numbers in one answer: 4 GB.
MAX_NUMBERS = 5 * 10**8


class Scenario(NamedTuple):
    """One value of all parameters, and its share of the random draws."""

    key: Key
    model: Model
    gauges: Margins
    targets: Margins
    size: int


def _kriging_noise(key: Key, count: int, sites: int) -> np.ndarray:
    """(count, 2, sites) standard normals, stratified over the draws, as there are few."""
    generator, shape = generator_from(key), (count, 2, sites)
    strata = generator.random(shape).argsort(axis=0)
    return special.ndtri((strata + generator.uniform(1e-9, 1 - 1e-9, shape)) / count)


def check_answer(
    fit: FitResult | Posterior, sites: Sites | None, n: int, joint: bool = True, days: int = 1
) -> Sites:
    """Refuse an answer that cannot be given, before any work. Returns the places it is for."""
    require_x64("This function")
    observations_of(fit)
    places, limit = fit.sites if sites is None else sites, MAX_FIELD if joint else MAX_SITEWISE
    if check_request(fit.model, places, n, limit) * len(places) * days > MAX_NUMBERS:
        raise ValueError(
            f"{n * days} fields of {len(places)} sites are more than the limit of {MAX_NUMBERS} "
            "numbers. Ask for fewer at a time."
        )
    return places


def scenarios(
    key: Key, fit: FitResult | Posterior, places: Targets, n: int, draws: int, joint: bool = True
) -> Iterator[Scenario]:
    """The estimate, or up to `draws` draws from whatever posteriors the fit holds.

    Unless they are `joint`, all sites share their random numbers, which keeps their maps smooth.
    """
    gauges, targets = places.gauges, places.targets
    sampled = isinstance(fit, Posterior) or gauges.latent is not None
    count = min(check_count("parameter_draws", draws, 0), n) if sampled else 0
    krige_key, *keys = jax.random.split(key, 1 + max(count, 1))

    if count and gauges.latent is not None:
        gauges = gauges.thinned(spaced(count, len(gauges.latent.shape)))
        latent: Any = gauges.latent
        if places.interpolated:
            noise = _kriging_noise(krige_key, count, len(targets.sites) if joint else 1)
            latent = krige(latent, gauges.sites, targets.sites, places.covariates, noise)
        if places.source is places.gauges:
            targets = dataclasses.replace(targets, latent=latent)
    if not count:
        yield Scenario(keys[0], fit.model, gauges, targets, n)
    for i in range(count):
        model = (
            fit.draw(spaced(count, fit.diverging.size)[i])
            if isinstance(fit, Posterior)
            else fit.model
        )
        yield Scenario(keys[i], model, gauges.draw(i), targets.draw(i), -(-n // count))
