"""The section of a report on the storms that the record holds."""

from collections.abc import Callable

from jaxpareto import plots
from jaxpareto.answers.past_storms import past_storms
from jaxpareto.cli.page import figure_html
from jaxpareto.common.types import Key
from jaxpareto.inference.result import FitResult

#: The storms in the figure, and the draws behind their periods.
COUNT, DRAWS = 6, 10_000


def past_sections(key: Key, fit: FitResult) -> list[Callable[[], str]]:
    """As `page_html` takes them. A record with no dates has none."""

    def section() -> str:
        """How rare were the worst storms on record?"""
        table = past_storms(key, fit, count=COUNT, n=DRAWS)
        text = (
            "Each storm has the mean of all stations on its worst day, and the return period of "
            "that with its 95% interval. An open mark had missing stations. For a basin's own "
            "storms, areal reduction, design storms and losses, run jaxpareto study."
        )
        return figure_html([lambda ax: plots.past_storms(table, ax=ax)], (5.8, 3.2), text)

    return [] if fit.data is None or fit.data.dates is None else [section]
