"""Likelihoods of data like those of a fit: simulated from its model, or resampled from its rows."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxpareto.common.checks import check_count, generator_from
from jaxpareto.common.types import Key
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.fitting.margin_error import blocks_of
from jaxpareto.fitting.maxima_error import frechet_ranks
from jaxpareto.fitting.setup import build_likelihood, declustered, drops_days, risk_in, threshold_of
from jaxpareto.fitting.standardize import resampled
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.result import FitResult
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.data import risk_of
from jaxpareto.likelihoods.intensities import MAX_INTEGRATED, exponent
from jaxpareto.likelihoods.maxima import maxima_likelihood
from jaxpareto.margins.gev.fit import fit_again
from jaxpareto.models.risks import MaxRisk, Risk
from jaxpareto.simulation.days import simulate_days
from jaxpareto.simulation.max_stable import simulate_max_stable
from jaxpareto.simulation.pareto import simulate_pareto


class Replicates(NamedTuple):
    """A way to make them, and what it is called."""

    #: From a key for the data and one for the lattice rule.
    likelihood: Callable[[Key, Key], Likelihood]
    description: str


#: From a key to the data of one replicate on the Pareto scale, and their threshold.
Replicate = Callable[[Array], tuple[np.ndarray, np.ndarray | float]]

#: Rounds of simulation in which every event must find a draw that suits its gaps.
_ROUNDS = 200


def _given_events(fit: FitResult, y: np.ndarray, risk: Risk, u: np.ndarray) -> Replicate:
    """New events on the days that had one, each of them an event at that day's observed sites."""
    days = np.flatnonzero(risk_of(risk, y / u) > 1)
    gaps, scale = 0 * y[days], u
    if risk.form == "max":
        risk, scale = MaxRisk(u / risk.envelope(len(u))), np.ones_like(u)

    def simulate(key: Key) -> tuple[np.ndarray, np.ndarray | float]:
        new, waiting = 0 * y, np.ones(len(days), bool)
        for own in jax.random.split(key, _ROUNDS):
            draws = np.asarray(simulate_pareto(own, fit.model, fit.sites, len(days), risk)) + gaps
            done = waiting & (risk_of(risk, draws) > 1)
            new[days[done]], waiting = draws[done] * scale, waiting & ~done
            if not waiting.any():
                break
        return new, u

    return simulate


def _from_model(key: Key, fit: FitResult, data: Observations, options: dict) -> Replicate:
    """Data from the model, with the days and gaps of the real ones."""
    model, sites, risk = fit.model, fit.sites, risk_in(options, fit.sites)
    u = np.broadcast_to(options["threshold"], len(sites))
    if model.describes_all_days:
        return lambda key: (
            np.asarray(simulate_days(key, model, sites, len(data.y))) + 0 * data.y,
            u,
        )
    y = declustered(data, risk, u)
    if risk.form != "max" or options.get("counts") == "conditional" or fit.kind == "gradient-score":
        return _given_events(fit, y, risk, u)
    levels, days, mass = u / risk.envelope(len(u)), len(y), np.inf
    if len(sites) <= MAX_INTEGRATED:
        mass = float(exponent(model, sites, levels, key=key, num_points=1024))

    def simulate(key: Key) -> tuple[np.ndarray, np.ndarray | float]:
        field_key, day_key = jax.random.split(key)
        if mass >= 1:
            # Every day is an event somewhere. Max-stable fields have the right joint tails.
            new = -1 / np.expm1(-1 / np.asarray(simulate_max_stable(field_key, model, sites, days)))
            return new + 0 * y, u
        new = np.asarray(simulate_pareto(field_key, model, sites, days, MaxRisk(levels)))
        happens = np.asarray(jax.random.uniform(day_key, (days, 1))) < mass
        return np.where(happens, new, 0) + 0 * y, u

    return simulate


def _from_days(
    fit: FitResult, data: Observations, risk: Risk, blocks: np.ndarray | None
) -> Replicate:
    """Blocks of the real days, drawn with replacement, with their margins fitted anew."""
    codes = np.arange(len(data.x)) if blocks is None else blocks
    order = np.lexsort((row_numbers(data.dates, len(codes)), codes))
    members = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    step = pd.Timedelta(days=data.timing.step)

    def resample(key: Key) -> tuple[np.ndarray, np.ndarray | float]:
        chosen = generator_from(key).integers(len(members), size=len(members))
        rows = np.concatenate([members[number] for number in chosen])
        dates = (
            None if data.timing.step >= 1 else pd.date_range("2000", periods=len(rows), freq=step)
        )
        new = dataclasses.replace(resampled(data, rows), dates=dates)
        threshold = threshold_of(new, risk)
        thinned = drops_days(data.decluster, fit.model)
        return declustered(new, risk, threshold) if thinned else new.y, threshold

    return resample


def of_days(
    key: Key,
    fit: FitResult,
    data: Observations,
    options: dict,
    simulated: bool,
    block_length: int | None,
) -> Replicates:
    """For a fit to days."""
    if simulated:
        if block_length is not None:
            raise ValueError('block_length is used only by method="days".')
        draw = _from_model(key, fit, data, options)
        description = "Parametric bootstrap, with the margins taken as known"
    else:
        blocks = None if fit.influence is None else fit.influence.clusters
        if block_length is not None:
            blocks = blocks_of(data, check_count("block_length", block_length, 1, len(data.x) // 2))
        elif blocks is None:
            blocks = blocks_of(data)
        draw = _from_days(fit, data, risk_in(options, fit.sites), blocks)
        in_blocks = "" if blocks is None else f" in {blocks.max() + 1} blocks"
        description = f"Bootstrap of {data.timing.describe(len(data.x))}{in_blocks}"

    def likelihood(data_key: Key, rule_key: Key) -> Likelihood:
        y, threshold = draw(data_key)
        return build_likelihood(y, fit.sites, rule_key, options | {"threshold": threshold})

    return Replicates(likelihood, description)


def of_years(
    key: Key,
    fit: FitResult,
    data: Observations,
    options: dict,
    simulated: bool,
    block_length: int | None,
) -> Replicates:
    """For a fit to block maxima. Simulated years have the gaps of the real ones."""
    if block_length is not None:
        raise ValueError("block_length has no meaning for maxima, whose years are independent.")
    if simulated and options["days"] is not None:
        raise ValueError('Simulated maxima have no days. Use method="days", which resamples years.')

    def likelihood(data_key: Key, rule_key: Key) -> Likelihood:
        z, days = data.y, options["days"]
        if simulated:
            z = np.where(
                np.isnan(z), z, simulate_max_stable(data_key, fit.model, fit.sites, len(z))
            )
        else:
            years = generator_from(data_key).integers(len(z), size=len(z))
            z, days = z[years], None if days is None else days[years]
            if data.maxima is not None and data.maxima.covariates.names:  # ranks see only slopes
                z = fit_again(data.maxima, years).to_frechet(data.x[years])
        return maxima_likelihood(
            frechet_ranks(z), fit.sites, key=rule_key, **options | {"days": days}
        )

    method = "Parametric bootstrap" if simulated else "Bootstrap of years"
    return Replicates(likelihood, f"{method}, with rank margins")
