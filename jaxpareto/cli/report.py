"""One self-contained HTML page about a fit."""

import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import cast

import jax
import numpy as np
import pandas as pd

from jaxpareto.answers.prediction import Prediction, predict, prediction_coverage
from jaxpareto.answers.probability import exceedance_probability
from jaxpareto.cli.between_report import between_section
from jaxpareto.cli.choice_report import choice_sections
from jaxpareto.cli.comparing import Comparison
from jaxpareto.cli.headline import answers_html
from jaxpareto.cli.page import (
    MAX_PANELS,
    figure_html,
    page_html,
    probabilities_html,
    table_html,
    warnings_html,
)
from jaxpareto.cli.past_report import past_sections
from jaxpareto.cli.time_report import time_sections
from jaxpareto.common.types import Key
from jaxpareto.diagnostics.counts import count_problems, exceedance_counts, share_inside
from jaxpareto.diagnostics.dependence import chi_curve_quietly
from jaxpareto.diagnostics.validation import marginal_qq
from jaxpareto.fitting.bootstrap import Bootstrap
from jaxpareto.fitting.process import DailyProcess, FittedProcess, VaryingProcess
from jaxpareto.fitting.settings import Settings
from jaxpareto.fitting.standardize import tails_of
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.result import FitResult
from jaxpareto.io.station_data import StationData
from jaxpareto.margins.mirroring import with_sign
from jaxpareto.models.varying import at_centre
from jaxpareto.plots import checks, counts, maps, varying
from jaxpareto.runtime.compiling import unoptimised
from jaxpareto.runtime.threads import in_background
from jaxpareto.workflow import daily

#: The most stations that are used to predict.
MAX_GAUGES = 100

#: Up to so many gauges, the predictions take longer to optimise than to draw.
QUICK_GAUGES = 40

#: The settings that a model object has built in.
_BUILT_IN: dict = {
    "correlation": None,
    "nugget": False,
    "anisotropic": False,
    "range_covariates": None,
}


@dataclasses.dataclass(frozen=True)
class Report:
    """Each method but `page` makes one section, and its docstring is the heading."""

    fit: FitResult
    source: StationData
    settings: Settings
    key: Key
    progress: bool | None
    resampled: Bootstrap | None
    comparison: Comparison | None

    @functools.cached_property
    def process(self) -> DailyProcess:
        return FittedProcess.of(self.fit).daily()

    @property
    def data(self) -> Observations:
        return self.process.data

    def answers(self) -> str:
        """Return levels, and whether to trust them"""
        return answers_html(self.key, self.fit, ["mean", "max" if self.sign > 0 else "min"])

    @property
    def sign(self) -> int:
        return self.process.sign

    def estimates(self) -> str:
        """Estimates"""
        return "".join(part._repr_html_() for part in (self.fit, self.resampled) if part)

    def variation(self) -> str:
        """How do the tails vary?"""
        tails = cast(VaryingProcess, self.process).tails
        seasonal = tails.covariates.seasonal
        figures: list[Callable] = [varying.season] if seasonal else []
        if len(tails.covariates.names) > len(seasonal):
            figures.append(varying.trend)
        names = tails.sites.labels[:: -(-len(tails.sites) // 3)]
        panels = [
            lambda ax, f=f, name=name: f(self.fit, name, ax=ax) for f in figures for name in names
        ]
        text = (
            "The figures show the values at some stations, with their threshold and a rarer "
            "level. For the checks further down, each value is first moved to a day with average "
            "covariates."
        )
        return figure_html(panels, (3.6, 3), text) + with_sign(tails, self.sign)._repr_html_()

    def periods(self) -> str:
        """How often are many stations hit at once?"""
        laws, count = self.process.laws, len(self.fit.sites)
        share = (1 - self.data.quantile) / 10
        levels = np.asarray(laws.typical.tails.level(np.full(count, -np.log(share))))
        levels, rows = np.maximum(levels, laws.lowest(laws.covariates.design()).max(axis=0)), {}
        for k in sorted({1, -(-count // 4), -(-count // 2), -(-3 * count // 4)}):
            rows[k] = answer = exceedance_probability(
                self.key, self.fit, self.sign * levels, at_least=k, n=max(10**6 // count, 2000)
            )
        side = (
            f"above their fitted {1 - share:.4g}"
            if self.sign > 0
            else f"below their fitted {share:.4g}"
        )
        text = (
            f"The table says how often so many stations or more are {side} quantiles at the same "
            "time. The intervals allow for the errors of each station's tail and of the "
            "dependence between stations."
        )
        if answer.name:
            text += (
                " Levels are those of a typical day, or the most extreme threshold if that is "
                f"beyond, and the probabilities are {answer.name}."
            )
        return f"{warnings_html(count_problems(self.fit))}<p>{text}</p>{probabilities_html(rows)}"

    def joint_counts(self) -> str:
        """Does the model expect the joint extremes that were seen?"""
        table = exceedance_counts(self.key, self.fit)
        inside = share_inside(table)
        text = (
            "The points count the days on which so many stations or more passed their own level, "
            "and the lines are what the model expects. About 95% of the points should lie inside "
            f"their bands, and {inside:.0%} do."
        )
        figure = figure_html([lambda ax: counts.exceedance_counts(table, ax=ax)], (6, 4.2), text)
        body = warnings_html(table.attrs["problems"]) + figure
        if (other := self.comparison) is None:
            return body
        criteria = other.criteria().to_html(float_format="{:.1f}".format, border=0)
        text = (
            "The next table has the days that each model expects. A star means that the count "
            "seen is outside that model's 95% band."
        )
        return f"{body}<p>{other.verdict()}</p>{criteria}<p>{text}</p>{table_html(other.days())}"

    @property
    def fits(self) -> list[FitResult]:
        return [self.fit] if self.comparison is None else list(self.comparison.fits.values())

    def dependence(self) -> str:
        """Does the model match the pairs of stations?"""
        text = (
            "Each point is a pair of stations. Its extremal coefficient is 1 if the two are "
            "always extreme together, and 2 if they never are. The model should run through the "
            "middle of the points."
        )
        return figure_html(
            [lambda ax: checks.extremal_coefficients(*self.fits, ax=ax)], (6, 4), text
        )

    def persistence(self) -> str:
        """Does dependence persist at higher levels?"""
        curve = chi_curve_quietly(self.data.y, self.fit.sites, self.key)
        text = (
            "This is the probability that a station is extreme when its nearest neighbour is. If "
            "it falls as the level rises, rare storms are more local than common ones. A model "
            "that does not fall with it overstates rare widespread events."
        )
        return warnings_html(
            () if self.fit.model.describes_all_days else curve.problems
        ) + figure_html([lambda ax: checks.chi(curve, *self.fits, ax=ax)], (6, 4), text)

    def thresholds(self) -> str:
        """Are the estimates stable over thresholds?"""
        margins = "pareto" if self.data.method == "pareto" else "ranks"
        plain = dataclasses.replace(
            self.settings, margins=margins, covariates=None, persistence=False, calibrate=False
        )
        if plain.warp:  # the range has a meaning only within one warp
            held = [name for name in self.fit.estimates if name not in self.fit.names]
            plain = dataclasses.replace(
                plain, model=self.fit.model, fixed=held, warp=False, **_BUILT_IN
            )
        each = [
            dataclasses.replace(plain, quantile=1 - (1 - plain.quantile) * f)
            for f in (1, 0.7, 0.5, 0.3)
        ]
        table = daily.stability(self.source, None, each, self.key, self.progress)
        unit = {"range": "km"} if self.fit.sites.frame is not None else {}
        panels = [
            lambda ax, name=name: checks.stability(table, name, units=unit.get(name, ""), ax=ax)
            for name in self.fit.names[:6]
        ]
        text = (
            "The model is fitted again above higher thresholds, from the ranks of the values. If "
            "an estimate drifts by more than its 95% interval, the first threshold is too low."
        )
        return figure_html(panels, (3.1, 2.9), text)

    def margins(self) -> str:
        """Do the tails fit each station?"""
        typical, sites = with_sign(self.process.laws.typical, self.sign), self.fit.sites
        table = marginal_qq(typical, self.sign * self.data.x)
        panels = [
            lambda ax, name=name: checks.qq(table, name, units=self.data.units, ax=ax)
            for name in (sites.names or ())[:MAX_PANELS]
        ]
        text = (
            f"Each of these {len(panels)} stations has its extreme values plotted against its "
            "fitted generalized Pareto tail. The points should follow the line, inside the 95% "
            "band."
        )
        figure = figure_html(panels, (2.1, 2.1), text)
        if self.data.method in ("latent", "pareto") or self.settings.varying is not None:
            return figure
        return figure + with_sign(tails_of(self.data, sites), self.sign)._repr_html_()

    def _with_gauges(self, kept: np.ndarray) -> FitResult:
        """The fit with only these gauges, and GPD margins at them."""
        calibration = self.fit.calibration
        steps = None if self.data.resolution is None else self.data.resolution[kept]
        data = dataclasses.replace(
            self.data, x=self.data.x[:, kept], margins=None, method="ranks", resolution=steps
        )
        return dataclasses.replace(
            self.fit,
            sites=self.fit.sites[kept],
            data=data.of_tail(self.settings.tail),
            changes=None,
            calibration=calibration and calibration._replace(range_slopes=None),
        )

    def _coverage(self) -> tuple[pd.DataFrame, int, int]:
        """At some stations from the others, and how many there are of each."""
        order = np.random.default_rng(0).permutation(len(self.fit.sites))[:MAX_GAUGES]
        out, kept = map(np.sort, np.split(order, [max(len(order) // 4, 1)]))
        x, key = self.sign * self.data.x[:, out], self.key
        table = prediction_coverage(key, self._with_gauges(kept), x, self.fit.sites[out], n=200)
        return table, len(out), len(kept)

    def validation(self) -> str:
        """Do predictions cover stations that are left out?"""
        table, out, kept = self._predictions[0].result()
        text = (
            f"The values of {out} stations are predicted from those of {kept} others. The figure "
            "shows how often the 95% intervals hold the true value. The dependence was fitted to "
            "all stations. Values above the threshold are held less often even by a true model, "
            "because they are picked for being extreme."
        )
        return figure_html([lambda ax: checks.coverage(table, ax=ax)], (6, 4), text)

    def _widest_event(self) -> Prediction:
        count = len(self.fit.sites)
        fit = self._with_gauges(np.arange(0, count, -(-count // MAX_GAUGES)))
        day = (self.data.y > self.data.threshold).sum(axis=1).argmax()
        given = self.data.dates[day] if self.data.dates is not None else fit.data.x[day]  # type: ignore[union-attr]
        key = jax.random.fold_in(self.key, 1)
        assert fit.data is not None
        data = dataclasses.replace(fit.data, site_covariates=())  # a grid has no covariates
        fit = dataclasses.replace(fit, model=at_centre(fit.model), data=data)
        return predict(key, fit, given, self.fit.sites.grid(60), 2000, joint=False)

    @functools.cached_property
    def _predictions(self) -> tuple[Future, Future]:
        """They are compiled and drawn while the other sections are made."""
        with unoptimised(len(self.fit.sites) <= QUICK_GAUGES):
            first = in_background(self._coverage)
            return first, in_background(lambda: wait([first]) and self._widest_event())

    def storm(self) -> str:
        """The most widespread event"""
        result = self._predictions[1].result()
        panels = [lambda ax, s=s: maps.prediction(result, s, ax=ax) for s in ("mean", "std")]
        text = (
            "The maps show what the model expects between the gauges (triangles) on the day when "
            "most of them were extreme, and the standard deviation of that prediction."
        )
        return figure_html(panels, (5.2, 4.2), text)

    def page(self, title: str) -> str:
        """The whole page."""
        _ = self.process, self._predictions
        checks = self.joint_counts, self.dependence, self.persistence, self.thresholds, self.margins
        places = between_section(self.key, self.fit), self.validation, self.storm
        varies = [] if self.settings.varying is None else [self.variation]
        return page_html(
            title,
            [
                self.answers,
                self.periods,
                *past_sections(self.key, self.fit),
                self.estimates,
                *choice_sections(self.fit),
                *time_sections(self.key, self.fit),
                *varies,
                *checks,
                *places,
            ],
            progress=self.progress,
        )
