"""A question to a fitted process: where, when, above which levels, and of which quantity."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxpareto.answers.annual import Years
from jaxpareto.answers.daily import Days
from jaxpareto.answers.events import Calendar, Rows
from jaxpareto.answers.quantities import AtLeast, Quantity
from jaxpareto.common.checks import check_count, require_x64, warn
from jaxpareto.common.choices import Default
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, PerSite, Table
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.covariates import When, members_of
from jaxpareto.coordinates.site_covariates import with_any_of
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.io.station_data import StationData
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.margins.mirroring import signed
from jaxpareto.models.interface import Model
from jaxpareto.models.varying import site_covariates
from jaxpareto.processes.margins import ProcessMargins
from jaxpareto.processes.process import MAX_NUMBERS
from jaxpareto.processes.regions import Of, Regions, check_total, regions_of
from jaxpareto.processes.setting import Setting, check_days, over_days
from jaxpareto.processes.totals import Total
from jaxpareto.simulation.common import MAX_FIELD, check_request
from jaxpareto.simulation.conditional import MAX_SITEWISE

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


def rows_of(fitted: FittedProcess) -> Rows:
    return {"day": Days, "year": Years}[fitted.row](fitted)


def places_of(fitted: FittedProcess, sites: Sites | None, covariates: Table | None) -> Sites:
    """The `sites` with what the fit takes of their `covariates`, or else the gauges."""
    if covariates is not None and (sites is None or not fitted.site_covariates):
        reason = "they belong to the places of sites=" if sites is None else "this fit has none"
        warn(f"covariates is not used, as {reason}. Leave it out.")
    if sites is None:
        return fitted.sites
    check_sites(sites)
    return with_any_of(sites, fitted.site_covariates, covariates).like(fitted.sites)


def needed_covariates(fitted: FittedProcess) -> list[str]:
    """Those that a new place cannot do without. Only kriging that holds no posterior can."""
    needs_all = fitted.laws.has_draws
    return fitted.site_covariates if needs_all else list(site_covariates(fitted.dependence.model))


def _check_effort(fitted: FittedProcess, places: Sites, effort: Effort) -> None:
    """Refuse an answer that is too large, before any work."""
    limit = MAX_FIELD if effort.joint else MAX_SITEWISE
    fields = check_request(fitted.dependence.model, places, effort.n, limit) * effort.days
    if fields * len(places) > MAX_NUMBERS:
        raise ValueError(
            f"{fields} fields of {len(places)} sites are more than the limit of {MAX_NUMBERS} "
            "numbers. Ask for fewer at a time."
        )
    check_count("parameter_draws", effort.parameter_draws, 0)


def _used_by(regions: Regions | None, fitted: FittedProcess, places: int) -> np.ndarray:
    """(T,) the places that count for any `regions`, each of which must suit the fit."""
    if regions is None:
        return np.ones(places, bool)
    for total in regions.totals.values():
        check_total(total, fitted.row)
    return np.any([total.used(places) for total in regions.totals.values()], axis=0)


def levels_at(sites: Sites, levels: PerSite, sign: int) -> np.ndarray:
    """(T,) from one number, one a site, or a dictionary, which may leave sites out."""
    if isinstance(levels := as_pandas(levels), Mapping):
        levels = dict.fromkeys(sites.labels, np.inf) | {str(k): v for k, v in levels.items()}
    levels = np.array(sites.per_site("levels", levels), float)
    sites.refuse("levels", levels, np.isnan, "is missing. Use inf to leave a site out.")
    return levels if sign > 0 else np.where(np.isinf(levels), np.inf, -levels)


def _lowest(laws: SiteLaws, design: np.ndarray) -> np.ndarray:
    """(T,) the levels above which the laws hold on all rows."""
    return laws.lowest(design).max(axis=0)


def _are_low(laws: SiteLaws, lowest: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return laws.before_rounding(levels) < lowest - 1e-9 * np.abs(lowest)


def _check_levels(laws: SiteLaws, design: np.ndarray, levels: np.ndarray, sign: int) -> None:
    lowest = _lowest(laws, design)
    low = _are_low(laws, lowest, levels)
    if low.any():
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

    fitted: FittedProcess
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
    #: The totals that are asked about. A count of places on one row needs none.
    regions: Regions | None = None
    #: The days that each place's values are summed over.
    days: int = 1
    #: How long the rows are, if the answer is in years.
    calendar: Calendar | None = None
    #: Whether its days are like the record's, which `when` makes them not.
    is_about_record: bool = True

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
        fitted = fit if isinstance(fit, FittedProcess) else FittedProcess.of(fit)
        places, quantity = places_of(fitted, sites, covariates), quantity or AtLeast(1)
        days = check_days(fitted, days)
        _check_effort(fitted, places, effort)
        quantity.check(len(places))
        laws = fitted.laws
        values, description = laws.covariates.rows(when, dates)
        design = laws.covariates.design(values)
        if isinstance(record, StationData):
            record = record.values
        if record is not None:
            laws = laws.refitted(signed(record, fitted.sign), places)
            has_use = site_covariates(fitted.dependence.model)
            if sites is None or (covariates is not None and not has_use):
                raise ValueError(
                    "record holds the data at sites=, and takes the place of covariates."
                )
        elif sites is not None:
            laws = laws.at(places)
        laws = laws.summed_over(days)
        regions = None
        if of is not None:
            regions = regions_of(
                of, places, fitted.sign, lambda: days * ProcessMargins.of(laws).ladder()
            )
            if regions.coarse and sites is None and rows_of(fitted).has_means:
                regions, places = regions.with_field_means(places, needed_covariates(fitted))
                laws = laws.at(places).summed_over(days)
            regions = regions.at_given_places()
        used = _used_by(regions, fitted, len(places))
        if levels is None:
            levels = np.full(len(places), np.inf)
        else:
            levels = levels_at(places, levels, fitted.sign)
            used = levels < np.inf
            is_one_row = days == 1  # a sum has no threshold, and no gauge rounds it
            is_count = is_one_row and isinstance(quantity, AtLeast)
            if is_one_row and fitted.dependence.was_chosen:
                # The user could not know them, so a lower level is read from whole days.
                is_count = is_count and not _are_low(laws, _lowest(laws, design), levels).any()
            elif is_one_row:
                _check_levels(laws, design, levels, fitted.sign)
            if is_one_row:
                levels = laws.before_rounding(levels)
            if not is_count:
                regions = Regions({"": quantity.as_total(levels, laws.lines.typical.scale)})
        # A user cannot give covariates to the points of a field.
        unasked = "lacks-covariate" if sites is None else None
        warn_of([problem for problem in laws.problems(used) if problem.code != unasked])
        question = cls(
            fitted, effort, places, laws, design, description, levels, quantity, regions, days
        )
        own = fitted.laws.covariates
        if own.names and not np.array_equal(design, own.design()):
            question = dataclasses.replace(question, is_about_record=False)
        asked = effort.parameter_draws and not isinstance(effort.parameter_draws, Default)
        if asked and not question.has_draws:
            warn("parameter_draws is not used, as this fit holds no posterior. Leave it out.")
        return question

    def on(self, when: When) -> "Question":
        """The same question at another time."""
        values, description = self.laws.covariates.rows(when)
        design = self.laws.covariates.design(values)
        if self.regions is None:
            _check_levels(self.laws, design, self.levels, self.fitted.sign)
        return dataclasses.replace(
            self, design=design, description=description, is_about_record=False
        )

    def over(self, days: int) -> "Question":
        """The same for sums over another number of `days`."""
        if days == self.days:
            return self
        return dataclasses.replace(self, days=days, laws=self.laws.summed_over(days))

    def parts(self) -> list["Question"]:
        """Questions that hold all its totals. Each mean of a field has one, and a sample, of its
        own, so that memory does not grow with their number."""
        assert self.regions is not None
        totals = self.regions.totals
        fields = [[name] for name, total in totals.items() if total.at_gauges is not total]
        others = [name for name, total in totals.items() if total.at_gauges is total]
        groups = ({name: totals[name] for name in names} for names in [others, *fields] if names)
        return [dataclasses.replace(self, regions=Regions(group)) for group in groups]

    def over_years(self, days_per_year: float | None) -> "Question":
        """The same with the length of a year, which the dates give unless `days_per_year` does."""
        return dataclasses.replace(self, calendar=self.rows.calendar(days_per_year))

    @property
    def per_year(self) -> float | None:
        """The rows in a year, if that is known."""
        return None if self.calendar is None else self.calendar.rows_in.get("years")

    @functools.cached_property
    def setting(self) -> Setting:
        return Setting(self.fitted, self.sites, self.laws, self.design, self.per_year)

    def describe(self, total: Total) -> str:
        """One of its totals, in words."""
        return total.description + over_days(self.days)

    def only(self, used: np.ndarray) -> "Question":
        """The same at the places with these numbers, whose totals are left as they are."""
        laws = self.laws.only(used)
        return dataclasses.replace(
            self, sites=self.sites[used], laws=laws, levels=self.levels[used]
        )

    @property
    def rows(self) -> Rows:
        return rows_of(self.fitted)

    @property
    def has_own_margins(self) -> bool:
        """Whether the margins are the fit's, so that their errors go with the dependence's."""
        return self.laws.gauges is self.fitted.laws.gauges

    @property
    def has_draws(self) -> bool:
        return self.fitted.dependence.has_draws or self.fitted.laws.has_draws

    @functools.cached_property
    def classes(self) -> list[np.ndarray]:
        """The rows of the `design`, in a few classes of like ones."""
        return members_of(self.design)

    def model_on(self, model: Model, rows: np.ndarray) -> Model:
        """A `model` of the typical row, as it is on some `rows` of the design."""
        return self.fitted.dependence.on(model, self.design[rows])

    def versions(self, key: Key) -> list[Version]:
        """The estimate, or draws from whatever posteriors the fit holds."""
        (n, draws, joint, _), fitted = self.effort, self.fitted
        count = min(draws, n) if self.has_draws else 0
        margin_key, *keys = jax.random.split(key, 1 + max(count, 1))
        if not count:
            return [Version(keys[0], fitted.dependence.model, fitted.laws, self.laws, n)]
        margins = (one.drawn(margin_key, count, joint) for one in (fitted.laws, self.laws))
        each = zip(keys, fitted.dependence.draws(count), *margins, strict=True)
        return [Version(*parts, -(-n // count)) for parts in each]  # type: ignore[call-arg]


def class_key(key: Key, number: int) -> Key:
    """The key of a class of rows. A question with one class draws with its own key."""
    return jax.random.fold_in(key, number) if number else key
