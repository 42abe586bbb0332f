"""The bootstrap: from the fitted model, or from blocks of the real days."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxpareto.analysis.margin_error import blocks_of
from jaxpareto.analysis.maxima import replicate
from jaxpareto.analysis.observing import refitted
from jaxpareto.analysis.preparing import build_likelihood, declustered, risk_in, threshold_of
from jaxpareto.common.checks import check_choice, check_count, check_probability, generator_from
from jaxpareto.common.reporting import Tabular, warn_of
from jaxpareto.common.types import Key
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.inference.batches import maximize_each
from jaxpareto.inference.maximize import Search
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.result import FailedFit, FitResult
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.data import risk_of
from jaxpareto.likelihoods.intensities import MAX_INTEGRATED, exponent
from jaxpareto.models.risks import MaxRisk, Risk
from jaxpareto.simulation.days import simulate_days
from jaxpareto.simulation.max_stable import simulate_max_stable
from jaxpareto.simulation.pareto import simulate_pareto


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Tabular):
    """Estimates from data sets like that of a fit."""

    #: A row for each replicate that gave estimates, on a boundary or not.
    estimates: pd.DataFrame
    #: Every replicate's result, failures too.
    fits: list[FitResult | FailedFit]
    description: str = "Bootstrap"

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Means, standard errors and percentile intervals."""
        check_probability("level", level)
        ends = self.estimates.quantile([(1 - level) / 2, (1 + level) / 2]).T
        ends.columns = [f"{level:.0%} lower", f"{level:.0%} upper"]
        return pd.DataFrame(
            {"mean": self.estimates.mean(), "std. error": self.estimates.std()}
        ).join(ends)

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        doubtful = sum(not fit.converged for fit in self.fits)
        heading = f"{self.description}: {len(self.fits)} replicates, {doubtful} not converged"
        return [heading], self.table(), []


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
        x = data.x[np.concatenate([members[number] for number in chosen])]
        dates = None if data.timing.step >= 1 else pd.date_range("2000", periods=len(x), freq=step)
        new = dataclasses.replace(refitted(data, x), dates=dates)
        threshold = threshold_of(new, risk)
        thinned = not fit.model.describes_all_days
        return declustered(new, risk, threshold) if thinned else new.y, threshold

    return resample


def bootstrap(
    key: Key,
    fit: FitResult,
    replicates: int = 200,
    *,
    method: str = "parametric",
    block_length: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit the result of `fit` to many data sets like its own.

    Replicates that do not converge are counted, and warned of.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit`; or of `fit_maxima`, whose years then take the place of days.
    replicates
        The number of data sets.
    method
        "parametric" simulates independent days from the model, with the gaps of the data, on the
        Pareto scale: the error of the margins is left out. "days" resamples blocks of the real
        days and fits the margins again. Tails keep their thresholds, and latent margins are
        replaced by a tail at each site with a common shape. Slopes in `varying` are kept.
    block_length
        The rows in a block, for "days". By default the blocks are the fit's clusters, or else as
        long as the runs of extremes call for.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    Bootstrap
        With `estimates`, a row for each replicate; `fits`; and `table()`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> jp.bootstrap(key, fit, replicates=2, method="days").estimates.shape
    (2, 2)
    """
    if not isinstance(fit, FitResult) or fit.data is None or fit.options is None:
        raise ValueError("bootstrap needs the result of fit, which holds its data and options.")
    if fit.changes is not None:
        raise ValueError(
            "bootstrap needs a fit without varying_dependence. Its table() has intervals."
        )
    check_choice("method", method, ("parametric", "days"))
    setup_key, *keys = jax.random.split(key, 1 + check_count("replicates", replicates, 2))
    if fit.data.of_maxima:
        if block_length is not None:
            raise ValueError("block_length has no meaning for maxima, whose years are independent.")
        description = "Bootstrap of years" if method == "days" else "Parametric bootstrap"
        rebuild = functools.partial(replicate, fit=fit, simulated=method == "parametric")
        return _refitted(fit, rebuild, keys, f"{description}, with rank margins", progress)
    if method == "parametric":
        if block_length is not None:
            raise ValueError('block_length is used only by method="days".')
        draw = _from_model(setup_key, fit, fit.data, fit.options)
        description = "Parametric bootstrap, with the margins taken as known"
    else:
        blocks = None if fit.influence is None else fit.influence.clusters
        if block_length is not None:
            blocks = blocks_of(
                fit.data, check_count("block_length", block_length, 1, len(fit.data.x) // 2)
            )
        elif blocks is None:
            blocks = blocks_of(fit.data)
        draw = _from_days(fit, fit.data.steady, risk_in(fit.options, fit.sites), blocks)
        rows = fit.data.timing.describe(len(fit.data.x))
        description = f"Bootstrap of {rows}" + (
            "" if blocks is None else f" in {blocks.max() + 1} blocks"
        )

    options = fit.options

    def build(data_key: Key, rule_key: Key) -> Likelihood:
        y, threshold = draw(data_key)
        return build_likelihood(y, fit.sites, rule_key, options | {"threshold": threshold})

    return _refitted(fit, build, keys, description, progress)


def _refitted(
    fit: FitResult, build: Callable, keys: list[Key], description: str, progress: bool | None
) -> Bootstrap:
    logliks, failures = [], []
    for key in keys:
        try:
            logliks.append(build(*jax.random.split(key)))
        except ValueError as error:
            failures.append(FailedFit((str(error),)))
    search = Search(fit.model, [name for name in fit.estimates if name not in fit.names])
    fits = maximize_each([(loglik, search) for loglik in logliks], progress) + failures
    if bad := [one.problems[0] for one in fits if not one.converged]:
        warn_of([f"{len(bad)} of {len(keys)} replicates did not converge. The first: {bad[0]}"])
    estimates = [one.estimates for one in fits if isinstance(one, FitResult)]
    return Bootstrap(pd.DataFrame(estimates, columns=list(fit.names)), fits, description)
