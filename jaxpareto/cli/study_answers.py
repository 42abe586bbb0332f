"""The answers in a design study of one quantity. Each is worked out when it is first asked for."""

import contextlib
import dataclasses
import functools
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Self, TypeVar

import numpy as np
import pandas as pd

import jaxpareto as jp
from jaxpareto.answers.design_storms import DesignStorm
from jaxpareto.answers.levels import level_table
from jaxpareto.answers.question import MEAN_DRAWS, Effort, needed_covariates
from jaxpareto.answers.yearly import checked_periods
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.cli.answering import quantity_of
from jaxpareto.cli.damage import damage_loss, exposures
from jaxpareto.common.checks import check_count
from jaxpareto.common.problems import Problem, problem_in
from jaxpareto.common.types import Key
from jaxpareto.coordinates.field_points import (
    area_of,
    grid_over,
    points_in,
    with_nearest_covariates,
)
from jaxpareto.coordinates.polygons import Region
from jaxpareto.coordinates.projections import over_sites
from jaxpareto.coordinates.seasons import running_sums
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.io.regions import are_polygons, outlines_of
from jaxpareto.processes.regions import Of, regions_of
from jaxpareto.processes.setting import check_durations
from jaxpareto.runtime.threads import in_background, one_blas_thread

#: The durations of a fit with persistence, and that of its storms.
DURATIONS, STORM_DAYS = (1, 3, 7), 3

#: The shares of the basin's area that get a factor, and the cells along a side of the storm's map.
AREA_SHARES, GRID = (0.01, 0.1, 1.0), 16

#: The design storms that the typical one is chosen among.
STORMS = 100

#: With no damage curve, a loss is what lies beyond the level that this share of days passes.
INDEX_SHARE = 0.005

Answer = TypeVar("Answer")


def _only_region(of: Of, name: str | None) -> Of:
    """Of a file that may hold several."""
    names = list(map(str, of)) if isinstance(of, dict | pd.DataFrame) else []
    if name is None and len(names) > 1:
        raise ValueError(
            f"A study is of one region, and --of holds {len(names)}: {', '.join(names[:12])}. "
            "Choose one with --region."
        )
    if name is None:
        return of
    if name not in names:
        held = f"holds {', '.join(names[:12])}" if names else "is not a file of regions"
        raise ValueError(f"--region is {name!r}, and --of {held}.")
    return {name: of[name]} if isinstance(of, dict) else of.iloc[:, [names.index(name)]]


@dataclasses.dataclass(eq=False)
class Study:
    """For the `options` of the command."""

    key: Key
    fit: FitResult | Posterior
    quantity: Of
    options: Namespace
    durations: list[int]
    storm_days: int
    periods: list[float]
    #: (D,) the value at each gauge, if that was given.
    exposure: np.ndarray | None
    #: All that the answers have warned of so far.
    problems: list[Problem] = dataclasses.field(default_factory=list)

    @classmethod
    def of(cls, key: Key, fit: FitResult | Posterior, of: Of, options: Namespace) -> Self:
        """Whatever is wrong with the options is refused before any work."""
        fitted = FittedProcess.of(fit)
        lasts = fit.persistence is not None
        longest = 366 if fitted.season is None else fitted.season.longest
        usual = [days for days in DURATIONS if days <= longest] if lasts else [1]
        durations = check_durations(fitted, options.days or usual)
        storm_days = options.storm_days
        if storm_days is None:
            storm_days = min(durations, key=lambda days: abs(days - STORM_DAYS))
        durations = check_durations(fitted, [*durations, storm_days])
        periods = np.unique(checked_periods([*options.periods, options.period])).tolist()
        check_count("--years", options.years, 100)
        check_count("--count", options.count)
        exposure = None
        if options.exposure is not None:
            if options.damage is None:
                raise ValueError("--exposure needs a damage curve. Give --damage too.")
            plain = dict.fromkeys(["named_by", "layer", "areal_mean"])
            of_values = Namespace(**vars(options) | plain | {"of": options.exposure})
            exposure = exposures(quantity_of(of_values, fit.sites), fit.sites)
        quantity = _only_region(of, options.region)
        return cls(key, fit, quantity, options, durations, storm_days, periods, exposure)

    def _asked(self, ask: Callable[..., Answer], *arguments: object, **options: object) -> Answer:
        """An answer for the study's fit, at its time."""
        time = {"when": self.options.when, "days_per_year": self.options.days_per_year}
        return ask(self.key, self.fit, *arguments, **time, **options)

    @contextlib.contextmanager
    def at_work(self) -> Iterator[None]:
        """Meanwhile a second core starts on the later answers, and all warnings are kept."""
        show = warnings.showwarning

        def keep(message: Warning | str, *facts: object, **more: object) -> None:
            if isinstance(message, jp.FitWarning | jp.DataWarning):
                problem = problem_in(message)
                if problem.code == "lacks-covariate":  # which the study's own grid cannot be given
                    return
                self.problems.append(problem)
            show(message, *facts, **more)  # type: ignore[arg-type]

        def later_answers() -> None:
            for name in ("factors", "past", "losses"):
                # Whoever asks for it next gets the same error, and says so.
                with contextlib.suppress(ValueError):
                    if not is_over.is_set():
                        getattr(self, name)

        is_over = threading.Event()
        warnings.showwarning = keep
        try:
            with one_blas_thread:
                later = in_background(later_answers)
                _ = self.levels
                with contextlib.suppress(ValueError):
                    _ = self.storm
                later.result()
                yield
        finally:
            is_over.set()
            warnings.showwarning = show

    @functools.cached_property
    def region(self) -> Region | None:
        """In the coordinates of the gauges; None if the quantity is not a polygon's mean."""
        if not are_polygons(self.quantity):
            return None
        outlines = outlines_of(self.quantity)
        (given,) = [outlines] if isinstance(outlines, Region) else outlines.values()
        return over_sites(given, self.fit.sites, "the region")

    @functools.cached_property
    def area(self) -> float | None:
        return None if self.region is None else area_of(self.region, self.fit.sites)

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """(D,) the weight of each gauge in the quantity."""
        _, total = regions_of(self.quantity, self.fit.sites, 1).one("A study")
        weights = np.abs(total.weights_at(len(self.fit.sites)))
        return weights / weights.sum()

    @functools.cached_property
    def levels(self) -> pd.DataFrame:
        """By days and period."""
        question = self.periods, self.quantity, self.durations, Effort(self.options.n, MEAN_DRAWS)
        table = self._asked(level_table, *question, with_uncorrected=False)
        return table.droplevel("region") if "region" in table.index.names else table

    @functools.cached_property
    def factors(self) -> pd.DataFrame:
        """Round the middle of the basin, or else round its main gauge."""
        gauges = self.fit.sites
        centre: Sites = gauges[self.shares.argmax()]
        area = self.area or float(np.pi * (gauges.distances().max() / 4) ** 2)
        if self.region is not None:
            points, shares = points_in(self.region, gauges)
            coords = np.asarray(points.coords)
            centre = points[np.linalg.norm(coords - shares @ coords, axis=1).argmin()]
        areas = self.options.areas or [float(f"{area * share:.3g}") for share in AREA_SHARES]
        periods = sorted({self.periods[0], self.options.period})
        durations = sorted({self.durations[0], self.storm_days})
        options = {"around": centre, "days": durations, "n": self.options.n}
        return self._asked(jp.areal_reduction, periods, areas, **options)

    @functools.cached_property
    def past(self) -> pd.DataFrame:
        options = {"of": self.quantity, "days": self.storm_days, "count": self.options.count}
        table = self._asked(jp.past_storms, n=self.options.n, **options)
        return table.droplevel("region") if "region" in table.index.names else table

    @functools.cached_property
    def storm(self) -> DesignStorm:
        """With the level of the study's own table, on a grid over any basin."""
        level = self.levels.loc[(self.storm_days, self.options.period), "level"]
        options: dict = {"of": self.quantity, "days": self.storm_days, "level": level}
        if self.region is not None:
            grid = grid_over(self.region, self.fit.sites, GRID)
            names = needed_covariates(FittedProcess.of(self.fit))
            options["sites"] = with_nearest_covariates(grid, self.fit.sites, names)
            options["of"] = dataclasses.replace(self.region, areal_mean="thiessen")
        storm = self._asked(jp.design_storm, n=STORMS, **options)
        return dataclasses.replace(storm, period=self.options.period)

    def _mild_levels(self, used: np.ndarray) -> np.ndarray:
        """What the sums of some gauges pass on the `INDEX_SHARE` of days, as the fit holds them."""
        fitted = FittedProcess.of(self.fit)
        x = fitted.laws.gauges.x[:, used]
        sums = running_sums(x, row_numbers(fitted.data.dates, len(x)), self.storm_days)
        return np.nanquantile(sums, 1 - INDEX_SHARE, axis=0)

    @functools.cached_property
    def losses(self) -> pd.DataFrame:
        """Of the exposure at the gauges, or else of a value of one that is spread by `shares`."""
        fitted = FittedProcess.of(self.fit)
        values = self.shares if self.exposure is None else self.exposure
        used = np.flatnonzero(values)
        places = self.fit.sites[used]
        where = {"sites": places, "days": self.storm_days}
        if self.options.damage is not None:
            loss = damage_loss(self.options.damage, values[used])
        else:
            mild = self._mild_levels(used)

            def loss(footprints: np.ndarray) -> np.ndarray:
                return np.maximum(fitted.sign * footprints - mild[None], 0) @ values[used]

        def ask(key: Key, fit: FitResult | Posterior, **time: object) -> pd.DataFrame:
            years = self.options.years
            options: dict = {"parameter_draws": self.options.parameter_draws, "progress": False}
            events = jp.event_set(key, fit, years, **options, **where, **time)  # type: ignore[arg-type]
            return events.losses(loss, [one for one in self.periods if one <= years / 10] or [10])

        return self._asked(ask)
