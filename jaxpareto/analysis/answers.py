"""What a fit says in the data's own units: events, predictions and joint probabilities."""

import dataclasses
import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxpareto.analysis.observing import margins_of, observations_of
from jaxpareto.diagnostics.validation import interval_coverage
from jaxpareto.inference.posterior import Posterior
from jaxpareto.inference.result import FitResult, Tabular
from jaxpareto.margins.ranks import dates_of
from jaxpareto.margins.semiparametric import Margins
from jaxpareto.models.processes import Model
from jaxpareto.models.risks import MaxRisk, MinRisk, Risk, SumRisk
from jaxpareto.models.sites import Sites, check_sites
from jaxpareto.numerics.checks import check_choice, check_count, check_probability, require_x64
from jaxpareto.simulation.common import MAX_SITES, check_request
from jaxpareto.simulation.conditional import MAX_SITEWISE, simulate_conditional
from jaxpareto.simulation.pareto import simulate_pareto

#: Posterior draws that an answer is spread over.
PARAMETER_DRAWS = 20

#: The most numbers in one answer: 4 GB.
MAX_NUMBERS = 5 * 10**8


class _Scenario(NamedTuple):
    """One value of all parameters, and its share of the random draws."""

    key: Array
    model: Model
    gauges: Margins
    targets: Margins
    size: int


def _scenarios(
    key: Array,
    fit: FitResult | Posterior,
    sites: Sites | None,
    covariates: Any,
    n: int,
    draws: int,
    limit: int = MAX_SITES,
    days: int = 1,
) -> Iterator[_Scenario]:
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
        yield _Scenario(keys[0], fit.model, gauges, targets, n)
    for i in range(count):
        model = fit.draw(spaced(fit.diverging.size)[i]) if isinstance(fit, Posterior) else fit.model
        yield _Scenario(keys[i], model, gauges.draw(i), targets.draw(i), -(-n // count))


def _labels(sites: Sites) -> pd.Index:
    return pd.Index(sites.names or range(len(sites)), name="site")


def simulate_events(
    key: Array,
    fit: FitResult | Posterior,
    n: int,
    *,
    sites: Sites | None = None,
    covariates: Any = None,
    risk: str | Risk = "max",
    parameter_draws: int = PARAMETER_DRAWS,
) -> pd.DataFrame:
    """(n, D) extreme events in the data's units, at the gauges or at other `sites`.

    The model describes the values above the threshold; those below it are only indicative.

    Parameters
    ----------
    covariates
        At `sites`, if latent margins were fitted with any.
    risk
        Events in which some site ("max"), every site ("min") or the mean on the Pareto scale
        ("mean") is above the fit's threshold; or a risk object, for risk(y) >= 1.
    parameter_draws
        If the fit holds a posterior, the events are spread over this many draws from it. Zero
        uses its centre.
    """
    if not isinstance(risk, Risk):
        check_choice("risk, unless it is a risk object,", risk, ("max", "min", "mean"))
    parts = []
    for one in _scenarios(key, fit, sites, covariates, n, parameter_draws):
        u, places = one.targets.pareto_threshold, one.targets.sites
        named = {"max": MaxRisk(u), "min": MinRisk(u), "mean": SumRisk(1 / (len(u) * u))}
        y = simulate_pareto(
            one.key, one.model, places, one.size, named[risk] if isinstance(risk, str) else risk
        )
        parts.append(np.asarray(one.targets.from_pareto(y)))
    events = np.stack(parts, axis=1).reshape(-1, len(places))[:n]
    return pd.DataFrame(events, pd.RangeIndex(n, name="event"), _labels(places))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Prediction(Tabular):
    """Conditional draws in the data's units."""

    #: (n, T), or (days, n, T) if several days were given.
    samples: np.ndarray
    sites: Sites
    #: (T,) each target's threshold in the data's units.
    threshold: np.ndarray
    #: The gauges, and their values (d,) or (days, d).
    given_sites: Sites
    given: np.ndarray
    dates: pd.Index | None = None
    units: str = ""

    @property
    def mean(self) -> np.ndarray:
        return self.samples.mean(axis=-2)

    @property
    def std(self) -> np.ndarray:
        return self.samples.std(axis=-2)

    def quantile(self, q: Any) -> np.ndarray:
        return np.quantile(self.samples, q, axis=-2)

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """For each target, and each day if several: mean, sd, median and a central interval."""
        check_probability("level", level)
        values = self.mean, self.std, *self.quantile([0.5, (1 - level) / 2, (1 + level) / 2])
        index = _labels(self.sites)
        if self.samples.ndim == 3:
            days = (
                pd.RangeIndex(len(self.samples), name="day") if self.dates is None else self.dates
            )
            index = pd.MultiIndex.from_product([days, index])
        columns = ["mean", "sd", "median", "lower", "upper"]
        return pd.DataFrame(np.column_stack([part.ravel() for part in values]), index, columns)

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        units = f" in {self.units}" if self.units else ""
        return (
            [f"Prediction{units} from {self.samples.shape[-2]} draws, with 95% intervals"],
            self.table(),
            [],
        )


def _given_values(fit: FitResult | Posterior, given: Any) -> tuple[np.ndarray, pd.Index | None]:
    """The gauges' values, and the rows' labels. A station that a table lacks is missing."""
    data, names = observations_of(fit), list(fit.sites.names or ())
    if isinstance(given, str | datetime.date | np.datetime64):
        if data.dates is None or pd.Timestamp(given) not in data.dates:
            raise ValueError(f"The data of this fit have no day {given}.")
        return data.x[data.dates.get_loc(pd.Timestamp(given))], pd.Index([pd.Timestamp(given)])
    given = pd.Series(given) if isinstance(given, dict) else given
    if names and hasattr(given, "iloc") and not isinstance(given.axes[-1], pd.RangeIndex):
        given = given.set_axis(given.axes[-1].astype(str), axis=given.ndim - 1)
        given = given.reindex(given.axes[-1].union(names), axis=given.ndim - 1)
    rows = given.index if isinstance(given, pd.DataFrame) else None
    return np.asarray(fit.sites.columns("given", given), float), rows


def predict(
    key: Array,
    fit: FitResult | Posterior,
    given: Any,
    sites: Sites,
    n: int = 1000,
    *,
    covariates: Any = None,
    censored: bool = True,
    joint: bool = True,
    parameter_draws: int = PARAMETER_DRAWS,
) -> Prediction:
    """Draw the values at new `sites`, given what the fit's gauges saw, in the data's units.

    Parameters
    ----------
    given
        A date in the fit's data; or values (d,) or (days, d), by position or by station name,
        with NaN for missing. Each day needs a value above its threshold.
    censored
        Whether a value at or below its threshold counts as only that. The paper takes it as exact.
    joint
        False draws each target on its own, which is much quicker for maps of summaries.

    The other parameters are those of `simulate_events`.
    """
    check_sites(sites)
    x, dates = _given_values(fit, given)
    fit.sites.refuse("given", x, np.isinf, "is infinite. Mark a missing value with NaN.")
    limit, days, parts = MAX_SITES if joint else MAX_SITEWISE, x.size // len(fit.sites), []
    for one in _scenarios(key, fit, sites, covariates, n, parameter_draws, limit, days):
        if not (extreme := np.atleast_2d(x > one.gauges.threshold).any(axis=1)).all():
            day = f"row {extreme.argmin()}" if dates is None else str(dates[extreme.argmin()])
            raise ValueError(
                f"No gauge is above its threshold on {day.removesuffix(' 00:00:00')}. The model "
                "describes extreme events only."
            )
        y, u = np.asarray(one.gauges.to_pareto(x)), one.gauges.pareto_threshold
        fit.sites.refuse("given", y, np.isinf, "lies beyond the end point of its fitted tail.")
        # A posterior draw must not move a value across its threshold.
        y = np.where(x > one.gauges.threshold, np.maximum(y, u * (1 + 1e-9)), y)
        arguments: dict[str, Any] = {
            "given_sites": fit.sites,
            "given_y": y,
            "threshold": u if censored else None,
        }
        sample = simulate_conditional(one.key, one.model, sites, one.size, joint=joint, **arguments)
        parts.append(np.asarray(one.targets.from_pareto(sample)))
    samples = np.stack(parts, axis=-2).reshape(*x.shape[:-1], -1, len(sites))[..., :n, :]
    for target, gauge in np.argwhere(sites.distances(fit.sites) == 0):
        seen = x[..., gauge, None]
        samples[..., target] = np.where(np.isnan(seen), samples[..., target], seen)
    return Prediction(
        samples, sites, one.targets.threshold, fit.sites, x, dates, observations_of(fit).units
    )


def exceedance_probability(
    key: Array,
    fit: FitResult | Posterior,
    levels: Any,
    *,
    at_least: int = 1,
    sites: Sites | None = None,
    covariates: Any = None,
    days_per_year: float | None = None,
    n: int = 100_000,
    parameter_draws: int = 50,
) -> pd.Series:
    """The probability that on a given day `at_least` so many sites are above their `levels`.

    Parameters
    ----------
    levels
        In the data's units: one number or one a site, none below the site's threshold. inf
        leaves a site out.
    days_per_year
        The rows that a year gives, 92 for June to August; for the return period in years.
    n
        Simulated profiles. The size of each event is integrated exactly, so rare levels cost no
        more than common ones.

    Returns
    -------
    "probability", its simulation "error", "return_period_days", "return_period_years" if it can
    be had, and with a posterior the "lower" and "upper" ends of a 95% interval.
    """
    means, errors = [], []
    for one in _scenarios(key, fit, sites, covariates, n, parameter_draws):
        places = one.targets.sites
        x = np.asarray(places.per_site("levels", levels), float)
        check_count("at_least", at_least, 1, len(places))
        problem = "is missing or below the threshold, where the model does not hold."
        places.refuse("levels", x, lambda x, low=one.targets.threshold: ~(x >= low), problem)
        rates = np.exp(-np.maximum(np.asarray(one.targets.tails.log_pareto(x)), 0))
        values = np.zeros(2)
        if rates.any():
            y = (
                np.asarray(simulate_pareto(one.key, one.model, places, one.size, SumRisk(rates)))
                * rates
            )
            values = rates.sum() * np.partition(y, -at_least, axis=1)[:, -at_least] / y.sum(axis=1)
        means.append(values.mean())
        errors.append(values.var() / len(values))
    probability = np.mean(means)
    if probability >= 1:
        raise ValueError(
            "These levels are too low: the tail approximation gives a probability above 1."
        )
    answer = {"probability": probability, "error": np.sqrt(np.sum(errors)) / len(errors)}
    if len(means) > 1:
        answer["lower"], answer["upper"] = np.quantile(means, [0.025, 0.975])
    answer["return_period_days"] = 1 / probability if probability else np.inf
    if days_per_year is not None:
        answer["return_period_years"] = answer["return_period_days"] / days_per_year
    return pd.Series(answer)


def prediction_coverage(
    key: Array,
    fit: FitResult | Posterior,
    x: Any,
    sites: Sites,
    *,
    level: float = 0.95,
    n: int = 400,
    **options: Any,
) -> pd.DataFrame:
    """How often the intervals of `predict` hold the values `x` at held-out `sites`.

    `x` has the fit's days as its rows, or is indexed by date. Days are those on which a gauge of
    the fit exceeds. `options` go to `predict`. See `interval_coverage` for the result.
    """
    data = observations_of(fit)
    if (dates := dates_of(x)) is not None and data.dates is not None:
        x = pd.DataFrame(sites.columns("x", x), dates).reindex(data.dates)
    values = np.asarray(sites.columns("x", x), float)
    if values.shape[:-1] != (len(data.x),):
        raise ValueError(
            f"x must have the fit's {len(data.x)} days as its rows, not shape {values.shape}."
        )
    days = (data.x > margins_of(fit).threshold).any(axis=1)
    prediction = predict(key, fit, data.x[days], sites, n, joint=False, **options)
    return interval_coverage(prediction.samples, values[days], prediction.threshold, sites, level)
