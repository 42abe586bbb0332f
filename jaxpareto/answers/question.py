"""A question to a fitted process: where, when, above which levels, and of which quantity."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple, cast

import jax
import numpy as np

from jaxpareto.answers.annual import Years
from jaxpareto.answers.daily import Days
from jaxpareto.answers.events import Rows
from jaxpareto.answers.quantities import AtLeast, Quantity
from jaxpareto.answers.totals import Excess, Of, Regions, regions_of
from jaxpareto.common.checks import check_count, require_x64, warn
from jaxpareto.common.choices import Default
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, PerSite, Table
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.covariates import When, members_of
from jaxpareto.coordinates.seasons import Season
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.fitting.persistence import WHICH_MODELS
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.margins.gpd.latent import covariate_table
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.margins.mirroring import signed
from jaxpareto.models.interface import Model
from jaxpareto.models.varying import site_covariates
from jaxpareto.simulation.common import MAX_FIELD, check_request
from jaxpareto.simulation.conditional import MAX_SITEWISE

#: The most numbers in one answer: 4 GB.
MAX_NUMBERS = 5 * 10**8

#: The most days in one sum.
MAX_DAYS = 92


#: Posterior draws that fields are spread over, and that a mean is.
FIELD_DRAWS, MEAN_DRAWS = Default(20), Default(50)


class Effort(NamedTuple):
    """How much is drawn."""

    n: int
    parameter_draws: int
    #: Whether the places are drawn together, and for how many given days.
    joint: bool = True
    days: int = 1


class Version(NamedTuple):
    """One value of all parameters, with its key and its share of the draws."""

    key: Key
    model: Model
    #: The margins at the gauges, and at the places of the question.
    gauges: SiteLaws
    laws: SiteLaws
    n: int


def rows_of(process: FittedProcess) -> Rows:
    return {"day": Days, "year": Years}[process.row](process)


def _places(process: FittedProcess, sites: Sites | None, covariates: Table | None) -> Sites:
    """The `sites` with what the dependence needs of their `covariates`, or else the gauges."""
    if covariates is not None and (sites is None or not process.site_covariates):
        reason = "they belong to the places of sites=" if sites is None else "this fit has none"
        warn(f"covariates is not used, as {reason}. Leave it out.")
    if sites is None:
        return process.sites
    check_sites(sites)
    names = site_covariates(process.dependence.model)
    if covariates is not None and not set(names) <= set(sites.covariates or ()):
        table = covariate_table(covariates, sites, np.array(names))[0]
        sites = sites.with_covariates(dict(zip(names, table.T, strict=True)))
    return sites.like(process.sites)


def _check_effort(process: FittedProcess, places: Sites, effort: Effort) -> None:
    """Refuse an answer that is too large, before any work."""
    limit = MAX_FIELD if effort.joint else MAX_SITEWISE
    fields = check_request(process.dependence.model, places, effort.n, limit) * effort.days
    if fields * len(places) > MAX_NUMBERS:
        raise ValueError(
            f"{fields} fields of {len(places)} sites are more than the limit of {MAX_NUMBERS} "
            "numbers. Ask for fewer at a time."
        )
    check_count("parameter_draws", effort.parameter_draws, 0)


def check_days(process: FittedProcess, days: int) -> int:
    """Refuse a sum over more days than the fit can stand behind."""
    if (days := check_count("days", days, 1, MAX_DAYS)) == 1:
        return days
    if process.fit.persistence is None:
        remedy = "Fit again" if process.row == "day" else "Fit the daily values"
        raise ValueError(
            f"days is {days}, but this fit takes its {process.row}s as independent, which would "
            f"make such totals too low. {remedy} with persistence=True, and {WHICH_MODELS}."
        )
    if (dates := process.data.dates) is not None and days > (most := Season.of(dates).longest):
        raise ValueError(f"days is {days}, but the record's season has only {most} days in a row.")
    return days


def _excess(levels: np.ndarray, laws: SiteLaws, count: int) -> Regions:
    if (finite := np.sum(levels < np.inf)) < count or np.any(levels == -np.inf):
        raise ValueError(f"at_least is {count}, but only {finite} sites have a finite level.")
    return Regions({"": Excess(levels, laws.lines.typical.scale, count)})


def _used_by(regions: Regions | None, process: FittedProcess, places: int) -> np.ndarray:
    """(T,) the places that count for any `regions`, each of which must suit the fit."""
    if regions is None:
        return np.ones(places, bool)
    for total in regions.totals.values():
        rows_of(process).check_total(total)
    return np.any([total.used(places) for total in regions.totals.values()], axis=0)


def levels_at(sites: Sites, levels: PerSite, sign: int) -> np.ndarray:
    """(T,) from one number, one a site, or a dictionary, which may leave sites out."""
    if isinstance(levels := as_pandas(levels), Mapping):
        levels = dict.fromkeys(sites.labels, np.inf) | {str(k): v for k, v in levels.items()}
    levels = np.array(sites.per_site("levels", levels), float)
    sites.refuse("levels", levels, np.isnan, "is missing. Use inf to leave a site out.")
    return levels if sign > 0 else np.where(np.isinf(levels), np.inf, -levels)


def _check_levels(laws: SiteLaws, design: np.ndarray, levels: np.ndarray, sign: int) -> None:
    lowest = laws.lowest(design).max(axis=0)
    if (low := laws.before_rounding(levels) < lowest - 1e-9 * np.abs(lowest)).any():
        site, on_some = low.argmax(), " on some of these days" if len(design) > 1 else ""
        side, remedy = ("below", "Raise") if sign > 0 else ("above", "Lower")
        raise ValueError(
            f"The level {sign * levels[site]:.6g} at {laws.sites.label(site)} is {side} the "
            f"threshold there{on_some}, {sign * lowest[site]:.6g}, where the model does not hold. "
            f"{remedy} it, leave the site out with inf, or fit with a lower quantile."
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Question:
    """All that an answer is asked, checked and worked out for one process."""

    process: FittedProcess
    effort: Effort
    #: Where: the places, and the margins there.
    sites: Sites
    laws: SiteLaws
    #: When: the rows (R, k) that are averaged over, and what they are in words.
    design: np.ndarray
    description: str
    #: What: (T,) the true values to pass, with inf for a place that is left out.
    levels: np.ndarray
    quantity: Quantity
    #: Or else the totals that are asked about.
    regions: Regions | None = None
    #: The days that each place's values are summed over.
    days: int = 1

    @classmethod
    def of(
        cls,
        fit: object,
        effort: Effort,
        *,
        sites: Sites | None = None,
        covariates: Table | None = None,
        record: Table | None = None,
        when: When = None,
        dates: Dates | None = None,
        levels: PerSite | None = None,
        quantity: Quantity | None = None,
        of: Of = None,
        days: int = 1,
    ) -> "Question":
        """From a fit or its process, and the options of `exceedance_probability`.

        Covariates that `when` leaves out are those of any `dates`. With no `levels` or `of`,
        all places count. It warns of whatever makes the margins of those that count doubtful.
        """
        require_x64("This function")
        process = fit if isinstance(fit, FittedProcess) else FittedProcess.of(fit)
        places, quantity = _places(process, sites, covariates), quantity or AtLeast(1)
        days = check_days(process, days)
        _check_effort(process, places, effort)
        quantity.check(len(places))
        laws = process.laws
        values, description = laws.covariates.rows(when, dates)
        design = laws.covariates.design(values)
        if record is not None:
            laws = laws.refitted(signed(record, process.sign), places)
            has_use = site_covariates(process.dependence.model)
            if sites is None or (covariates is not None and not has_use):
                raise ValueError(
                    "record holds the data at sites=, and takes the place of covariates."
                )
        elif sites is not None:
            laws = laws.at(places, covariates)
        regions = None if of is None else regions_of(of, places, process.sign)
        if levels is not None and days > 1:  # a sum has no threshold, so it is asked as a total
            own, count = levels_at(places, levels, process.sign), cast(AtLeast, quantity).count
            levels, regions = None, _excess(own, laws, count)
        regions = regions and regions.over(days)
        if levels is None:
            levels, used = np.full(len(places), np.inf), _used_by(regions, process, len(places))
        else:
            levels = levels_at(places, levels, process.sign)
            _check_levels(laws, design, levels, process.sign)
            levels, used = laws.before_rounding(levels), levels < np.inf
        warn_of(laws.problems(used))
        question = cls(
            process, effort, places, laws, design, description, levels, quantity, regions, days
        )
        asked = effort.parameter_draws and not isinstance(effort.parameter_draws, Default)
        if asked and not question.has_draws:
            warn("parameter_draws is not used, as this fit holds no posterior. Leave it out.")
        return question

    def on(self, when: When) -> "Question":
        """The same question at another time."""
        values, description = self.laws.covariates.rows(when)
        design = self.laws.covariates.design(values)
        _check_levels(self.laws, design, self.levels, self.process.sign)
        return dataclasses.replace(self, design=design, description=description)

    def only(self, used: np.ndarray) -> "Question":
        """The same at the places with these numbers, whose totals are left as they are."""
        laws, levels = self.laws.only(used), self.levels[used]
        return dataclasses.replace(self, sites=self.sites[used], laws=laws, levels=levels)

    @property
    def is_about_record(self) -> bool:
        """Whether its days are like the record's, which `when` makes them not."""
        own = self.laws.covariates
        return not own.names or np.array_equal(self.design, own.design())

    @property
    def rows(self) -> Rows:
        return rows_of(self.process)

    @property
    def has_own_margins(self) -> bool:
        """Whether the margins are the fit's, so that their errors go with the dependence's."""
        return self.laws.gauges is self.process.laws.gauges

    @property
    def has_draws(self) -> bool:
        return self.process.dependence.has_draws or self.process.laws.has_draws

    @functools.cached_property
    def classes(self) -> list[np.ndarray]:
        """The rows of the `design`, in a few classes of like ones."""
        return members_of(self.design)

    def model_on(self, model: Model, rows: np.ndarray) -> Model:
        """A `model` of the typical row, as it is on some `rows` of the design."""
        return self.process.dependence.on(model, self.design[rows])

    def versions(self, key: Key) -> list[Version]:
        """The estimate, or draws from whatever posteriors the fit holds."""
        (n, draws, joint, _), process = self.effort, self.process
        count = min(draws, n) if self.has_draws else 0
        margin_key, *keys = jax.random.split(key, 1 + max(count, 1))
        if not count:
            return [Version(keys[0], process.dependence.model, process.laws, self.laws, n)]
        margins = (one.drawn(margin_key, count, joint) for one in (process.laws, self.laws))
        each = zip(keys, process.dependence.draws(count), *margins, strict=True)
        return [Version(*parts, -(-n // count)) for parts in each]  # type: ignore[call-arg]


def class_key(key: Key, number: int) -> Key:
    """The key of a class of rows. A question with one class draws with its own key."""
    return jax.random.fold_in(key, number) if number else key
