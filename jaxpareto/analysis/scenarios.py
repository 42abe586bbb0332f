"""The parameter values that an answer is spread over: an estimate, or posterior draws."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxpareto.analysis.observing import margins_of, observations_of
from jaxpareto.inference.posterior import Posterior
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.semiparametric import Margins
from jaxpareto.models.processes import Model
from jaxpareto.models.sites import Sites
from jaxpareto.numerics.checks import check_count, require_x64
from jaxpareto.simulation.common import MAX_SITES, check_request

#: Posterior draws that an answer is spread over.
PARAMETER_DRAWS = 20

#: The most numbers in one answer: 4 GB.
MAX_NUMBERS = 5 * 10**8


class Scenario(NamedTuple):
    """One value of all parameters, and its share of the random draws."""

    key: Array
    model: Model
    gauges: Margins
    targets: Margins
    size: int


def scenarios(
    key: Array,
    fit: FitResult | Posterior,
    sites: Sites | None,
    covariates: Any,
    n: int,
    draws: int,
    limit: int = MAX_SITES,
    days: int = 1,
) -> Iterator[Scenario]:
    """The estimate, or up to `draws` draws from whatever posteriors the fit holds."""
    require_x64("This function")
    observations_of(fit)
    places = fit.sites if sites is None else sites
    if check_request(fit.model, places, n, limit) * len(places) * days > MAX_NUMBERS:
        raise ValueError(
            f"{n * days} fields of {len(places)} sites are more than the limit of {MAX_NUMBERS} "
            "numbers. Ask for fewer at a time."
        )
    gauges = margins_of(fit)
    sampled = isinstance(fit, Posterior) or gauges.latent is not None
    count = min(check_count("parameter_draws", draws, 0), n) if sampled else 0
    krige_key, *keys = jax.random.split(key, 1 + max(count, 1))

    def spaced(total: int) -> np.ndarray:
        return ((np.arange(count) + 0.5) * total / count).astype(int)

    if count and gauges.latent is not None:
        gauges = gauges.thinned(spaced(len(gauges.latent.shape)))
    targets = (
        gauges if sites is None else gauges.at(sites, covariates, key=krige_key if count else None)
    )
    if not count:
        yield Scenario(keys[0], fit.model, gauges, targets, n)
    for i in range(count):
        model = fit.draw(spaced(fit.diverging.size)[i]) if isinstance(fit, Posterior) else fit.model
        yield Scenario(keys[i], model, gauges.draw(i), targets.draw(i), -(-n // count))
