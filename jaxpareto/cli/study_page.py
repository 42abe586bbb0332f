"""A design study as one HTML page, and as the tables of a workbook."""

import html
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxpareto import __version__, plots
from jaxpareto.cli.page import figure_html, page_html, table_html, warnings_html
from jaxpareto.cli.study_answers import INDEX_SHARE, Study
from jaxpareto.common.numerals import rounded, with_interval
from jaxpareto.coordinates.calendars import label
from jaxpareto.inference.result import model_name
from jaxpareto.io.netcdf_writing import coordinates_of

_SIZE = 4.9, 3.9


def _with_intervals(rows: pd.DataFrame) -> pd.Series:
    """From three columns, of values and the ends of their intervals."""
    texts = [with_interval(*row, digits=3).replace("inf", "infinity") for row in rows.to_numpy()]
    return pd.Series(texts, rows.index).where(rows.iloc[:, 0].notna(), "-")


def _days(count: int) -> str:
    return "1 day" if count == 1 else f"{count} days"


def _by_days(texts: pd.Series) -> pd.DataFrame:
    """With a column for each duration."""
    table = texts.unstack("days").rename(columns=_days).rename_axis(columns=None)
    return table.rename_axis(index={"period": "years"}).reset_index()


def _table(table: pd.DataFrame) -> str:
    return table_html(table, index=False)


class StudyPage:
    """The docstring of each section is its heading."""

    def __init__(self, study: Study, source: str, workbook: str) -> None:
        self.study = study
        self.source = source
        self.workbook = workbook
        #: The sheets of the workbook, and the main findings as sentences.
        self.tables: dict[str, pd.DataFrame] = {}
        self.summary: list[str] = []

    @property
    def _units(self) -> str:
        units = self.study.levels.attrs["units"]
        return f" {units}" if units else ""

    @property
    def _quantity(self) -> str:
        (description,) = self.study.levels.attrs["of"].values()
        return description

    def depths(self) -> str:
        """Depth, duration and frequency"""
        study = self.study
        levels = self.tables["Depth by duration"] = study.levels
        texts = _with_intervals(levels[["level", "lower", "upper"]])
        days = study.storm_days
        self.summary.append(
            f"The {study.options.period:g}-year level over {_days(days)} is "
            f"{texts[days, study.options.period]}{self._units}."
        )
        passes = "passes" if levels.attrs["tail"] == "upper" else "falls below"
        text = (
            f"The 100-year level is the one that a year {passes} with a probability of 1 in 100. "
            "The direct fit is a tail fitted to the quantity's own series, as a check."
        )
        if "field" in levels.attrs["areal_mean"].values():
            text += (
                " The gauges are too few to stand for this area, so the levels are those of the "
                "simulated field inside it. The record is the gauges' Thiessen mean, brought to "
                "the area's by the model."
            )
        panels: list[Callable] = []
        if len(study.durations) > 1:
            panels.append(lambda ax: plots.duration_curves(levels, ax=ax))
        if len(study.periods) > 1:
            panels.append(lambda ax: plots.return_curve(levels, days=days, ax=ax))
        direct = _with_intervals(levels[["direct", "direct_lower", "direct_upper"]])
        return (
            figure_html(panels, _SIZE, text)
            + f"<h3>Return levels{f' in{self._units}' if self._units else ''}</h3>"
            + _table(_by_days(texts))
            + "<details><summary>The direct fit</summary>"
            + warnings_html(list(levels.attrs["no_direct"].values()))
            + _table(_by_days(direct))
            + "</details>"
        )

    def areal(self) -> str:
        """Areal reduction"""
        factors = self.tables["Areal reduction"] = self.study.factors
        least, most = map(rounded, factors.attrs["resolved"])
        units = factors.attrs["area_units"]
        text = (
            "A factor takes the return level of a point to that of the mean over a circle round "
            "it. The levels above need none, as they are already those of the quantity itself. The "
            f"gauges resolve circles from {least} to {most} {units}, and others have a star."
        )
        shown = factors.attrs["days"]
        panels = [lambda ax, d=d: plots.areal_reduction(factors, d, ax=ax) for d in shown]
        texts = _with_intervals(factors[["factor", "lower", "upper"]].round(2))
        table = _by_days(texts.where(factors["resolved"], texts + " *"))
        table["area"] = table["area"].map(rounded)
        return figure_html(panels, _SIZE, text) + _table(table.rename(columns={"area": units}))

    def past(self) -> str:
        """The worst storms on record"""
        storms = self.tables["Past storms"] = self.study.past
        periods = _with_intervals(storms[["period", "lower", "upper"]].round(1))
        dates = storms.index.map(label)
        self.summary.append(
            f"The worst storm on record ended on {dates[0]}. It had "
            f"{rounded(storms['value'].iloc[0])}{self._units} in {_days(self.study.storm_days)}, "
            f"which has a return period of {periods.iloc[0]} years."
        )
        text = (
            f"Each storm counts once, by its worst {_days(self.study.storm_days)}. Gauges that "
            "were missing are filled in from their neighbours, and such a storm has an open mark. "
            "Its interval allows for that."
        )
        columns = {
            "last day": dates,
            self._units.strip() or "value": storms["value"].to_numpy(),
            "period (years)": periods.to_numpy(),
            "reported": storms["reported"].map("{:.0%}".format).to_numpy(),
        }
        figure = figure_html([lambda ax: plots.past_storms(storms, ax=ax)], (5.8, 3.9), text)
        return figure + _table(pd.DataFrame(columns))

    def storm(self) -> str:
        """A design storm"""
        storm = self.study.storm
        days = [f"day {number + 1}" for number in range(len(storm.typical))]
        by_day = pd.DataFrame(storm.typical.T, storm.sites.index, days)
        places = pd.DataFrame(coordinates_of(storm.sites), storm.sites.index)
        self.tables["Design storm"] = pd.concat([places, by_day, storm.table()], axis=1)
        text = (
            f"Of {len(storm.values)} simulated storms that all have the {storm.period:g}-year "
            f"level of {rounded(storm.level)}{self._units}, this one is nearest to their mean. "
            "Others are as likely, so try several in a flood model. The workbook has this one by "
            "day and place, with the range of all."
        )
        shown: list[int | None] = [None]
        if len(days) > 1:
            sign = 1 if self.study.levels.attrs["tail"] == "upper" else -1
            shown.append(int(np.argmax(sign * storm.typical.mean(axis=1))) + 1)
        panels = [lambda ax, day=day: plots.design_storm(storm, day, ax=ax) for day in shown]
        return figure_html(panels, _SIZE, text)

    def losses(self) -> str:
        """Losses"""
        study = self.study
        table = study.losses
        ends = [table.attrs[f"average{end}"] for end in ("", "_lower", "_upper")]
        self.tables["Losses"] = table
        self.tables["Average loss"] = pd.DataFrame(
            [ends], pd.Index(["a year"], name="of"), ["average", "lower", "upper"]
        )
        name = "Loss" if study.exposure is not None else "Share of the value lost"
        text = "The damage curve is applied to each gauge's worst sum in an event."
        if study.options.damage is None:
            name = f"Loss index{f' ({self._units.strip()})' if self._units else ''}"
            text = (
                "No damage curve was given, so an index stands in for a loss: how far an event "
                f"goes beyond the level that each gauge passes on {INDEX_SHARE:.1%} of its days, "
                "averaged over the gauges. For your own losses, give --damage and --exposure."
            )
        text += (
            f" The curves come from {study.options.years:,} simulated years, with sums over "
            f"{_days(study.storm_days)}. The average of a year is {with_interval(*ends, digits=3)}."
        )
        columns = {
            "years": table.index,
            "largest event": _with_intervals(table.iloc[:, :3]).to_numpy(),
            "all events of a year": _with_intervals(table.iloc[:, 3:]).to_numpy(),
        }
        figure = figure_html([lambda ax: plots.losses(table, label=name, ax=ax)], _SIZE, text)
        return figure + _table(pd.DataFrame(columns))

    def _facts(self) -> dict[str, str]:
        study = self.study
        fit = study.fit
        assert fit.data is not None and fit.model is not None
        dates = fit.data.dates
        span = "" if dates is None else f", from {label(dates[0])} to {label(dates[-1])}"
        is_calibrated = study.levels.attrs["calibrated"]
        facts = {
            "Quantity": self._quantity[0].upper() + self._quantity[1:],
            "Record": f"{len(fit.sites)} gauges{span}",
            "Model": model_name(fit.model)
            + (", calibrated on the record" if is_calibrated else ""),
            "Made by": f"jaxpareto {__version__} from {self.source}, seed {study.options.seed}",
        }
        if study.area is not None:
            unit = "square units" if fit.sites.frame is None else "square km"
            nearest = np.count_nonzero(study.shares)
            facts["Area"] = f"{rounded(study.area)} {unit}, nearest to {nearest} of the gauges"
        if study.options.when is not None:
            facts["Climate"] = study.levels.attrs["when"]
        return facts

    def html(self) -> str:
        """The whole page. It opens with the findings, and with all that was warned of."""
        facts = self._facts()
        sections = [self.depths, self.areal, self.past, self.storm, self.losses]

        def opening() -> str:
            said = sorted(self.study.problems)  # as two threads found them
            self.study.problems = list(dict.fromkeys([*self.study.fit.problems, *said]))
            rows = [
                *facts.items(),
                *(("Finding", text) for text in self.summary),
                *(("Warning", str(text)) for text in self.study.problems),
            ]
            about = pd.DataFrame(rows, columns=["item", "text"]).set_index("item")
            self.tables = {"About": about} | self.tables
            findings = "".join(f"<p><b>{html.escape(text)}</b></p>" for text in self.summary)
            items = "".join(
                f"<li>{name}: {html.escape(text)}.</li>" for name, text in facts.items()
            )
            return (
                f"{findings}<p>All brackets hold 95% intervals. The tables are also in "
                f"{self.workbook}.</p><ul>{items}</ul>{warnings_html(self.study.problems)}"
            )

        progress = False if self.study.options.quiet else None
        return page_html(self._quantity, sections, "A design study of", opening, progress)
