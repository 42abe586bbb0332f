"""The conventions of ECMWF's ERA5 and ERA5-Land, by their data documentation.

An accumulation, a mean rate or an extreme is stamped at the end of its period. In ERA5 that period
is the last hour. In ERA5-Land an accumulation runs on from 00 UTC, so that the value at the next
00 UTC is the whole day's. Nothing in a file says which of the two it is, but its values do.
"""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.io.clocks import DAY, HOUR, clock_text
from jaxpareto.io.options import Record
from jaxpareto.io.running_totals import amounts_of, find_ends

#: The short names of accumulations, and of other values of a period, in files with no GRIB keys.
_ACCUMULATED = "tp|cp|lsp|sf|csf|lsf|ro|sro|ssro|e|es|pev|smlt|ssrd?|strd?|slhf|sshf|fdir|tisr"
_OF_A_PERIOD = "mtpr|mcpr|mlspr|msr|mer|mror|mx2t|mn2t|fg10|mxtpr|mntpr"


def period_of(source: Any, key: str) -> str:
    """ "accumulation" or "period" if a variable's stamps end the time that it is for, or ""."""
    facts = source[key].attrs
    if (step := facts.get("GRIB_stepType")) is not None:
        if step == "accum":
            return "accumulation"
        return "period" if step in ("avg", "max", "min") else ""
    makers = " ".join(map(str, source.attrs.values()))
    is_rain = (key, facts.get("units")) == ("tp", "m")
    if not (is_rain or re.search(r"(?i)grib_to_netcdf|ecmwf|\bera-?5", makers)):
        return ""
    if re.fullmatch(_ACCUMULATED, str(key)):
        return "accumulation"
    return "period" if re.fullmatch(_OF_A_PERIOD, str(key)) else ""


def merged_versions(values: np.ndarray, labels: list) -> np.ndarray:
    """`values` (versions, ...) as one. The final data and the newest months are two `expver`."""
    merged = np.fmax.reduce(values)
    if np.any(np.fmin.reduce(values) < merged):
        raise option_error(
            f"The values have the versions {labels} along 'expver', which overlap and differ. "
            f"Choose one with select={{'expver': {labels[0]!r}}} (--select expver={labels[0]}).",
            "select",
        )
    return merged


def _check_midnights(table: pd.DataFrame, record: Record, notes: list[str]) -> None:
    """Of accumulations with a row a day, only the user knows whether that is a daily statistic."""
    if len(table) < 2 or np.any(table.index % DAY) or np.diff(table.index).min() > DAY:
        return
    caution = (
        "The accumulations have one value a day, at 00:00, and keep those dates. That is right for "
        "daily statistics. If they are ERA5-Land's hourly values at 00 UTC, each is the total of "
        "the day before: move the dates back by one day."
    )
    columns = [] if record.stations is None else record.stations.filter(regex="^lat").T.to_numpy()
    if any(np.isclose(np.diff(np.unique(one)), 0.1, atol=1e-4).any() for one in columns):
        warn(caution)  # that is ERA5-Land's grid
    else:
        notes.append(caution)


def _check_single_steps(seconds: np.ndarray, daily: str | None, notes: list[str]) -> None:
    notes.append("Each value is the amount of the period before its stamp.")
    longest = np.quantile(np.diff(seconds), 0.98, method="higher")
    hours = len(np.unique(seconds % DAY))
    if daily == "sum" and longest > HOUR and hours < 24:
        rows = f"a row every {longest / HOUR:g} hours" if hours * longest == DAY else "gaps"
        warn(
            f"The accumulations have {rows} in each day. If they are taken from ERA5's hourly "
            "values, each holds one hour only, and the daily sums are too low. Download all 24 "
            "hours."
        )


def _check_last_rows(seconds: np.ndarray, end: int) -> None:
    """A day's total is whole only if there is a row at the moment at which it starts again."""
    clocks = np.unique(seconds % DAY // 60 * 60)
    wait = int(((clocks - end - 1) % DAY + 1).min())
    if end and end + wait > DAY:
        raise ValueError(
            "The values accumulate from 00 UTC, and no row is at 00:00, which holds the end of the "
            "day before. Download that hour too."
        )
    if end and wait > HOUR:
        warn(
            f"The values are running totals that start again between {clock_text(end)} and "
            f"{clock_text(end + wait)}. The daily sums are right only if the totals are complete "
            f"at {clock_text(end)}, as ERA5-Land's are at 00 UTC."
        )


def by_period(
    table: pd.DataFrame, record: Record, daily: str | None, notes: list[str]
) -> tuple[pd.DataFrame, Record]:
    """A table indexed by seconds, with each row the amount of its own step; and its record."""
    seconds = table.index.to_numpy()
    if len(np.unique((seconds - record.accumulated) // DAY)) == len(seconds):
        if record.accumulated:
            _check_midnights(table, record, notes)
        return table, record
    ends = find_ends(table, record)
    if ends is None:
        if record.accumulated:
            _check_single_steps(seconds, daily, notes)
        return table, record
    end = int(np.bincount(ends % DAY).argmax())
    fact = f"The values build up through each day, and start again after {clock_text(end)}."
    if not record.accumulated and daily != "sum":  # they may be running maxima
        warn(
            f'{fact} If they are running totals, give daily="sum" (--daily sum), which adds up '
            "only what each row gains.",
            option="daily",
        )
        return table, record
    notes.append(f"{fact} Each is turned into the amount since the row before.")
    if daily not in (None, "keep"):
        _check_last_rows(seconds, end)
    # Totals that start again at 00:00 itself are stamped at the start of their steps.
    is_stamped_at_start = (end + np.diff(seconds).min()) % DAY == 0 and not record.ends_period
    return amounts_of(table, ends, record), dataclasses.replace(
        record, ends_period=not is_stamped_at_start
    )
