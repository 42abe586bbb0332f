"""The section of a report on places with no gauge."""

from collections.abc import Callable

import pandas as pd

from jaxpareto.answers.left_out import leave_gauges_out
from jaxpareto.answers.question import rows_of
from jaxpareto.cli.page import figure_html, table_html, warnings_html
from jaxpareto.common.types import Key
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.plots.level_maps import gauges_left_out

_HEADINGS = {"rms": "typical error", "mean": "mean error", "covers": "share that agree"}


def between_section(key: Key, fit: FitResult) -> Callable[[], str]:
    """As `page_html` takes it."""

    def section() -> str:
        """Do the margins carry over to places between the stations?"""
        fitted = FittedProcess.of(fit)
        problems = warnings_html(fitted.laws.interpolation_problems())
        per_year = None if "years" in rows_of(fitted).calendar(None).rows_in else 365.25
        table = leave_gauges_out(key, fit, [2, 20], days_per_year=per_year)
        text = (
            "Each station is left out in turn, and its return levels are kriged from the others, "
            "as those of a map are. About 95% of the bars should cross the line, or nearly so, as "
            "a station's own level has an error too. The table has the errors in the data's units."
        )
        if per_year is not None:
            text += " The rows have no dates, and are taken as the days of whole years."
        scores = pd.DataFrame(table.attrs["scores"]).rename(columns=_HEADINGS)
        figure = figure_html([lambda ax: gauges_left_out(table, ax=ax)], (6, 4.6), text)
        return problems + figure + table_html(scores.rename_axis(columns="years"))

    return section
