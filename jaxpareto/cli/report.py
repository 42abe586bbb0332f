"""One self-contained HTML page about a fit."""

import base64
import dataclasses
import html
import io
from collections.abc import Callable, Sequence

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxpareto.analysis import fitting
from jaxpareto.analysis.counts import count_problems, exceedance_counts, share_inside
from jaxpareto.analysis.observing import fitted_margins, observations_of, tails_of
from jaxpareto.analysis.prediction import predict, prediction_coverage
from jaxpareto.analysis.probability import exceedance_probability
from jaxpareto.analysis.resampling import Bootstrap
from jaxpareto.analysis.settings import Settings
from jaxpareto.analysis.targets import interpolation_problems
from jaxpareto.cli.comparing import Comparison
from jaxpareto.common.types import Key
from jaxpareto.diagnostics.dependence import chi_curve_quietly
from jaxpareto.diagnostics.validation import marginal_qq
from jaxpareto.inference.result import FitResult, Observations
from jaxpareto.io.reading import StationData
from jaxpareto.plots import checks, counts, maps

#: The most stations that get a QQ plot, or are used to predict.
MAX_PANELS, MAX_GAUGES = 30, 100

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse } th, td { padding: .15rem .7rem; text-align: right }
thead { border-bottom: 1px solid } tbody th { text-align: left } img { max-width: 100% }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc } .warning { border-left: 4px solid #e08214;
padding-left: .8rem }
"""


def _figure(panels: Sequence[Callable], columns: int, size: tuple[float, float], text: str) -> str:
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    for place, draw in enumerate(panels):
        draw(figure.add_subplot(rows, columns, place + 1))
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    source = base64.b64encode(image.getvalue()).decode()
    text = html.escape(text)
    return f'<p>{text}</p><img alt="{text}" src="data:image/png;base64,{source}">'


def _table(table: pd.DataFrame) -> str:
    return table.to_html(float_format="{:.3g}".format, border=0)


def _warnings(problems: Sequence[str]) -> str:
    return "".join(f'<p class="warning">{html.escape(problem)}</p>' for problem in problems)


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

    @property
    def data(self) -> Observations:
        return observations_of(self.fit)

    def estimates(self) -> str:
        """Estimates"""
        return "".join(part._repr_html_() for part in (self.fit, self.resampled) if part)

    def periods(self) -> str:
        """How often are many stations hit at once?"""
        margins, count = fitted_margins(self.fit)[0], len(self.fit.sites)
        share = (1 - self.data.quantile) / 10
        levels = np.asarray(margins.tails.level(np.full(count, -np.log(share))))
        levels, rows = np.maximum(levels, margins.threshold), {}
        for k in sorted({1, -(-count // 4), -(-count // 2), -(-3 * count // 4)}):
            answer = exceedance_probability(
                self.key, self.fit, levels, at_least=k, n=max(10**6 // count, 2000)
            )
            unit = "years" if "return_period_years" in answer else "days"
            columns = {"probability": "probability", "lower": "95% lower", "upper": "95% upper"}
            for prefix, name in (("", "return period"), ("episode_", "between episodes")):
                period = f"{prefix}return_period_{unit}"
                if period in answer:
                    columns |= {
                        period: f"{name} ({unit})",
                        f"{period}_lower": "from",
                        f"{period}_upper": "to",
                    }
            rows[k] = answer[list(columns)]
        table = pd.DataFrame(rows).T.rename(columns=columns).rename_axis(columns="at least")
        text = (
            f"Stations above their fitted {1 - share:.4g} quantiles in the same row of the data. "
            "The intervals hold the errors of margins and dependence."
        )
        return f"{_warnings(count_problems(self.fit))}<p>{text}</p>{_table(table)}"

    def joint_counts(self) -> str:
        """Does the model expect the joint extremes that were seen?"""
        table = exceedance_counts(self.key, self.fit)
        text = (
            "Days with so many stations or more above their own level. "
            f"{share_inside(table):.0%} of the counts lie inside their bands."
        )
        figure = _figure([lambda ax: counts.exceedance_counts(table, ax=ax)], 1, (7, 4.6), text)
        body = _warnings(table.attrs["problems"]) + figure
        if (other := self.comparison) is None:
            return body
        criteria = other.criteria().to_html(float_format="{:.1f}".format, border=0)
        text = "The days that each model expects. A star is outside its band."
        return f"{body}<p>{other.verdict()}</p>{criteria}<p>{text}</p>{_table(other.days())}"

    @property
    def fits(self) -> list[FitResult]:
        return [self.fit] if self.comparison is None else list(self.comparison.fits.values())

    def dependence(self) -> str:
        """Does the model match the pairs of stations?"""
        text = "Extremal coefficients of pairs run from 1 (always extreme together) to 2 (never)."
        return _figure(
            [lambda ax: checks.extremal_coefficients(*self.fits, ax=ax)], 1, (7, 4.2), text
        )

    def persistence(self) -> str:
        """Does dependence persist at higher levels?"""
        curve = chi_curve_quietly(self.data.y, self.fit.sites, self.key)
        text = (
            "The chance that a station is extreme when its neighbour is. A Pareto process takes it "
            "as constant."
        )
        return _warnings(() if self.fit.model.describes_all_days else curve.problems) + _figure(
            [lambda ax: checks.chi(curve, *self.fits, ax=ax)], 1, (7, 4), text
        )

    def thresholds(self) -> str:
        """Are the estimates stable over thresholds?"""
        margins = "pareto" if self.data.method == "pareto" else "ranks"
        plain = dataclasses.replace(self.settings, margins=margins, covariates=None)
        each = [
            dataclasses.replace(plain, quantile=1 - (1 - plain.quantile) * f)
            for f in (1, 0.7, 0.5, 0.3)
        ]
        table = fitting.stability(self.source, None, each, self.key, self.progress)
        unit = {"range": "km"} if self.fit.sites.frame is not None else {}
        panels = [
            lambda ax, name=name: checks.stability(table, name, units=unit.get(name, ""), ax=ax)
            for name in self.fit.names[:6]
        ]
        text = (
            "Refits with rank margins. A drift beyond the 95% intervals means the threshold is "
            "too low."
        )
        return _figure(panels, 3, (3.1, 2.9), text)

    def margins(self) -> str:
        """Do the tails fit each station?"""
        table, sites = marginal_qq(fitted_margins(self.fit)[0], self.data.x), self.fit.sites
        panels = [
            lambda ax, name=name: checks.qq(table, name, units=self.data.units, ax=ax)
            for name in (sites.names or ())[:MAX_PANELS]
        ]
        text = (
            f"Exceedances against generalized Pareto tails, with 95% bands, at {len(panels)} "
            "stations."
        )
        figure = _figure(panels, 5, (2.2, 2.1), text)
        if self.data.method in ("latent", "pareto"):
            return figure
        return figure + tails_of(self.data, sites)._repr_html_()

    def interpolation(self) -> str:
        """Do the margins carry over to places between the stations?"""
        margins = fitted_margins(self.fit)[0]
        text = (
            "Each threshold, and what the other stations give in its place. An error of e makes "
            "probabilities wrong by a factor of about exp(e)."
        )
        table = margins.leave_one_out().sort_values("error", key=abs, ascending=False)
        problems = _warnings(interpolation_problems(margins))
        return f"{problems}<p>{text} The worst come first.</p>{_table(table.head(10))}"

    def _with_gauges(self, kept: np.ndarray) -> FitResult:
        """The fit with only these gauges, and GPD margins at them."""
        steps = None if self.data.resolution is None else self.data.resolution[kept]
        data = dataclasses.replace(
            self.data, x=self.data.x[:, kept], margins=None, method="ranks", resolution=steps
        )
        return dataclasses.replace(self.fit, sites=self.fit.sites[kept], data=data)

    def validation(self) -> str:
        """Do predictions cover stations that are left out?"""
        order = np.random.default_rng(0).permutation(len(self.fit.sites))[:MAX_GAUGES]
        out, kept = map(np.sort, np.split(order, [max(len(order) // 4, 1)]))
        x, key = self.data.x[:, out], self.key
        table = prediction_coverage(key, self._with_gauges(kept), x, self.fit.sites[out], n=200)
        text = (
            f"95% intervals at {len(out)} stations, from the values and margins of {len(kept)} "
            "others. "
            "The dependence parameters were fitted to all stations."
        )
        return _figure([lambda ax: checks.coverage(table, ax=ax)], 1, (7, 4.2), text)

    def storm(self) -> str:
        """The most widespread event"""
        count = len(self.fit.sites)
        fit = self._with_gauges(np.arange(0, count, -(-count // MAX_GAUGES)))
        day = (self.data.y > self.data.threshold).sum(axis=1).argmax()
        given = self.data.dates[day] if self.data.dates is not None else fit.data.x[day]  # type: ignore[union-attr]
        key = jax.random.fold_in(self.key, 1)
        result = predict(key, fit, given, self.fit.sites.grid(60), 2000, joint=False)
        panels = [lambda ax, s=s: maps.prediction(result, s, ax=ax) for s in ("mean", "std")]
        return _figure(
            panels,
            2,
            (4.6, 5),
            "Given the gauges (triangles), with margins interpolated between them.",
        )

    def page(self, title: str) -> str:
        """The whole page."""
        checks = self.joint_counts, self.dependence, self.persistence, self.thresholds, self.margins
        answers, parts = (self.periods, self.interpolation, self.validation, self.storm), []
        for make in (self.estimates, *checks, *answers):
            try:
                body = make()
            except ValueError as error:
                body = _warnings([f"Not available for these data. {error}"])
            parts.append(f"<h2>{make.__doc__}</h2>\n{body}")
        title = html.escape(f"Spatial extremes of {title}")
        return (
            f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
            f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head>\n'
            f"<body><h1>{title}</h1>\n" + "\n".join(parts) + "\n</body></html>\n"
        )
