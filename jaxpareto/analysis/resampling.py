"""The parametric bootstrap."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxpareto.analysis.preparing import build_likelihood
from jaxpareto.inference.batches import maximize_each
from jaxpareto.inference.maximize import Search
from jaxpareto.inference.reporting import Tabular, warn_of
from jaxpareto.inference.result import FailedFit, FitResult
from jaxpareto.models import kernels
from jaxpareto.models.risks import MaxRisk, as_risk
from jaxpareto.numerics.checks import check_count, check_probability
from jaxpareto.simulation.max_stable import simulate_max_stable
from jaxpareto.simulation.pareto import simulate_pareto


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Tabular):
    """Estimates from data simulated under a fit."""

    #: A row for each replicate that gave estimates, on a boundary or not.
    estimates: pd.DataFrame
    #: Every replicate's result, failures too.
    fits: list[FitResult | FailedFit]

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
        heading = f"Parametric bootstrap: {len(self.fits)} replicates, {doubtful} not converged"
        return [heading], self.table(), []


def _simulator(key: Array, fit: FitResult, seen: np.ndarray, options: dict) -> Any:
    """A function from a key to data on the Pareto scale, with the gaps of the real data."""
    model, sites, days = fit.model, fit.sites, len(seen)
    u = np.broadcast_to(options["threshold"], len(sites))
    risk = as_risk(options.get("risk", "max"), len(sites))
    mass = np.inf
    if risk.form == "max" and len(sites) <= kernels.MAX_SITES:
        risk = MaxRisk(u * risk.threshold)  # type: ignore[attr-defined]
        mass = float(kernels.exponent(model, sites, risk.threshold, key=key, num_points=1024))

    def simulate(key: Array) -> np.ndarray:
        field_key, day_key = jax.random.split(key)
        if risk.form == "max" and mass >= 1:
            # Every day is an event somewhere. Max-stable fields have the right joint tails.
            y = -1 / np.expm1(-1 / np.asarray(simulate_max_stable(field_key, model, sites, days)))
            return np.where(seen, y, np.nan)
        y = np.asarray(simulate_pareto(field_key, model, sites, days, risk))
        y, rate = (y, mass) if risk.form == "max" else (y * u, fit.num_events / fit.num_days)
        happens = np.asarray(jax.random.uniform(day_key, (days, 1))) < rate
        return np.where(seen, np.where(happens, y, 0), np.nan)

    return simulate


def bootstrap(
    key: Array, fit: FitResult, replicates: int = 200, *, progress: bool | None = None
) -> Bootstrap:
    """Refit data simulated from the result of `fit`, with its days, gaps and likelihood.

    Days are simulated independently and on the Pareto scale, so the error of the margins is left
    out. Replicates that do not converge are counted, and warned of.
    """
    if not isinstance(fit, FitResult) or fit.data is None or fit.options is None:
        raise ValueError("bootstrap needs the result of fit, which holds its data and options.")
    setup_key, *keys = jax.random.split(key, 1 + check_count("replicates", replicates, 2))
    simulate = _simulator(setup_key, fit, ~np.isnan(fit.data.y), fit.options)
    logliks, failures = [], []
    for data_key, rule_key in map(jax.random.split, keys):
        try:
            logliks.append(build_likelihood(simulate(data_key), fit.sites, rule_key, fit.options))
        except ValueError as error:
            failures.append(FailedFit((str(error),)))
    search = Search(fit.model, [name for name in fit.estimates if name not in fit.names])
    fits = maximize_each([(loglik, search) for loglik in logliks], progress) + failures
    if bad := [one.problems[0] for one in fits if not one.converged]:
        warn_of([f"{len(bad)} of {replicates} replicates did not converge. The first: {bad[0]}"])
    rows = [one.estimates for one in fits if isinstance(one, FitResult)]
    return Bootstrap(pd.DataFrame(rows, columns=list(fit.names)), fits)
