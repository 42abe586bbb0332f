"""One self-contained HTML page about a fit to block maxima."""

import dataclasses
import functools

from jaxpareto.answers.probability import exceedance_probability
from jaxpareto.cli.between_report import between_section
from jaxpareto.cli.choice_report import choice_sections
from jaxpareto.cli.headline import answers_html
from jaxpareto.cli.page import MAX_PANELS, figure_html, page_html, probabilities_html, table_html
from jaxpareto.common.types import Key
from jaxpareto.diagnostics.validation import marginal_qq
from jaxpareto.fitting.bootstrap import Bootstrap
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.comparison import compare
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.gev.result import GEVFit
from jaxpareto.margins.mirroring import with_sign
from jaxpareto.plots import checks, maxima

#: The return period of the map and of the joint events, in years.
PERIOD = 50


@dataclasses.dataclass(frozen=True)
class MaximaReport:
    """Each method but `page` makes one section, and its docstring is the heading."""

    fit: FitResult
    units: str
    key: Key
    resampled: Bootstrap | None
    others: list[FitResult]

    @functools.cached_property
    def laws(self) -> GEVFit:
        return with_sign(FittedProcess.of(self.fit).yearly().laws.fitted, self.sign)

    @property
    def sign(self) -> int:
        return FittedProcess.of(self.fit).sign

    def answers(self) -> str:
        """Return levels, and whether to trust them"""
        return answers_html(self.key, self.fit, ["max" if self.sign > 0 else "min"])

    def estimates(self) -> str:
        """Estimates"""
        body = "".join(part._repr_html_() for part in (self.fit, self.resampled) if part)
        if not self.others:
            return body
        return body + compare([self.fit, *self.others]).to_html(
            float_format="{:.1f}".format, border=0
        )

    def dependence(self) -> str:
        """Does the model match the pairs of stations?"""
        text = (
            "Each point is a pair of stations. Its extremal coefficient is 1 if their maxima "
            "always come from the same storms, and 2 if they are independent. The model should "
            "run through the middle of the points."
        )
        return figure_html(
            [lambda ax: maxima.madogram(self.fit, *self.others, ax=ax)], (6, 4), text
        )

    def margins(self) -> str:
        """Do the GEV laws fit each station?"""
        laws = self.laws
        table, names = marginal_qq(laws, laws.x), laws.sites.index[:MAX_PANELS]
        panels = [lambda ax, n=n: checks.qq(table, n, units=self.units, ax=ax) for n in names]
        text = (
            f"Each of these {len(panels)} stations has its maxima plotted against its fitted GEV "
            "law. The points should follow the line, inside the 95% band."
        )
        return figure_html(panels, (2.1, 2.1), text) + laws._repr_html_()

    def levels(self) -> str:
        """Return levels at each station"""
        laws = self.laws
        table = (
            laws.return_levels([10, PERIOD, 200]).unstack(0).swaplevel(axis=1)[[10, PERIOD, 200]]
        )
        if not laws.sites.located:
            return table_html(table)
        on_grid = laws.surfaces and set(laws.surfaces) <= {"x", "y", "lon", "lat"}
        grid = laws.sites.grid(60) if on_grid else None
        text = (
            f"The map shows the {PERIOD}-year level. The table has the levels of three periods, "
            "in years, with their 95% intervals. If the laws vary, these are for a year with "
            "average covariates."
        )
        panels = [lambda ax: maxima.return_levels(self.fit, PERIOD, sites=grid, ax=ax)]
        return figure_html(panels, (6.5, 5), text) + table_html(table)

    def periods(self) -> str:
        """How often do many stations have a rare year at once?"""
        laws, count, rows = self.laws, len(self.fit.sites), {}
        levels = laws.return_levels(PERIOD, sites=laws.sites[:])["level"].to_numpy()
        for k in sorted({1, -(-count // 4), -(-count // 2)}):
            rows[k] = exceedance_probability(self.key, self.fit, levels, at_least=k)
        text = (
            f"The table says how often so many stations or more pass their own {PERIOD}-year "
            "levels in the same year."
        )
        return f"<p>{text}</p>{probabilities_html(rows)}"

    def page(self, title: str) -> str:
        """The whole page."""
        return page_html(
            title,
            [
                self.answers,
                self.levels,
                self.periods,
                self.estimates,
                *choice_sections(self.fit),
                self.dependence,
                self.margins,
                between_section(self.key, self.fit),
            ],
        )
