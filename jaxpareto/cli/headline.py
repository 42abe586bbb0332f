"""The section with which every report opens: the answers, and whether to trust them."""

from collections.abc import Sequence

import pandas as pd

from jaxpareto.answers.levels import return_level
from jaxpareto.cli.levels import CURVE
from jaxpareto.cli.page import figure_html, table_html, warnings_html
from jaxpareto.common.numerals import rounded, with_interval
from jaxpareto.common.types import Key
from jaxpareto.inference.result import FitResult
from jaxpareto.plots.levels import return_curve

#: The periods in the table.
PERIODS = [2, 10, 20, 50, 100]


def _with_interval(rows: pd.DataFrame) -> list[str]:
    return ["-" if pd.isna(row[0]) else with_interval(*row, digits=3) for row in rows.to_numpy()]


def answers_html(key: Key, fit: FitResult, quantities: list[str]) -> str:
    """The return levels of these `quantities`, after all that is wrong with the fit."""
    return levels_html(key, fit, [{"of": one} for one in quantities], fit.problems)


def levels_html(key: Key, fit: FitResult, questions: list[dict], known: Sequence[str] = ()) -> str:
    """`return_level` with each of these options, beside the direct estimates."""
    tables = [return_level(key, fit, CURVE, **one) for one in questions]
    problems = [one for table in tables for one in table.attrs["problems"]]
    for table in tables:
        if table["direct"].isna().all():
            problems += table.attrs["no_direct"].values()
    is_calibrated = fit.calibration is not None
    agreement = (
        "The best estimate agrees with a direct fit to each quantity's own record, within their "
        "errors. It has drawn on that record too, so this is no independent check."
        if is_calibrated
        else "The model agrees with a direct fit to each quantity's own record, within their "
        "errors. That checks it up to the length of the record, and not beyond."
    )
    verdict = warnings_html(problems) or f"<p>{agreement}</p>"
    columns = {}
    for table in tables:
        (name,), rows = table.attrs["of"].values(), table.loc[PERIODS]
        columns[name, "best estimate" if is_calibrated else "model"] = _with_interval(
            rows.iloc[:, :3]
        )
        if is_calibrated:
            columns[name, "uncorrected"] = [rounded(level) for level in rows["uncorrected"]]
        columns[name, "direct"] = _with_interval(rows.iloc[:, 3:6])
    passes = "passes" if tables[0].attrs["tail"] == "upper" else "falls below"
    text = (
        f"The 100-year level is the one that a year {passes} once in 100 years on average. The "
        "model's curve should follow the direct fit, which is a tail fitted to the quantity's own "
        "series with no spatial model. The table gives 95% intervals in brackets."
    )
    panels = [lambda ax, table=table: return_curve(table, ax=ax) for table in tables]
    levels = pd.DataFrame(columns, pd.Index(PERIODS, name="years"))
    figure = figure_html(panels, (4.8, 4), text)
    return warnings_html(known) + verdict + figure + table_html(levels)
