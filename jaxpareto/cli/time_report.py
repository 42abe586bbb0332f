"""The sections of a report on storms that last."""

from collections.abc import Callable

from jaxpareto.answers.time_check import time_check
from jaxpareto.cli.headline import levels_html
from jaxpareto.cli.page import figure_html
from jaxpareto.common.types import Key
from jaxpareto.inference.result import FitResult
from jaxpareto.plots import time


def time_sections(key: Key, fit: FitResult) -> list[Callable[[], str]]:
    """Those of a fit with persistence. The docstring of each is its heading."""

    def totals() -> str:
        """Totals over several days"""
        return levels_html(key, fit, [{"of": "mean", "days": days} for days in (3, 7)])

    def lasting() -> str:
        """Do storms last as they do in the record?"""
        table = time_check(key, fit, progress=False)
        checks = table.index.unique("check")
        panels = [lambda ax, check=check: time.time_check(table, check, ax=ax) for check in checks]
        inside = table["seen"].between(table["lower"], table["upper"]).mean()
        text = (
            "The record is set beside simulated records with the same length and gaps. About 95% "
            f"of its points should lie inside their bands, and {inside:.0%} do. {fit.persistence}"
        )
        return figure_html(panels, (3.7, 3.4), text)

    return [] if fit.persistence is None else [totals, lasting]
