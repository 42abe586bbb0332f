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
from jaxpareto.io.options import Options, Record
from jaxpareto.io.running_totals import amounts_of, find_running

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


def _warn_of_running(names: pd.Index, daily: str | None) -> None:
    listed = ", ".join(repr(str(name)) for name in names[:5]) + " and others" * (len(names) > 5)
    if daily == "sum":
        warn(
            f"The values at {listed} fall mostly at one or two times of day, as running totals do, "
            "but not so cleanly that they can be turned into amounts. They are added up as they "
            "are. If they are running totals, those sums are far too high: take differences first."
        )
    else:  # they may be running maxima
        warn(
            f"The values at {listed} build up through each day, and then start again. If they are "
            'running totals, give daily="sum" (--daily sum), which adds up only what each row '
            "gains.",
            option="daily",
        )


def by_period(
    table: pd.DataFrame, record: Record, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, Record]:
    """A table indexed by seconds, with each row the amount of its own step; and its record."""
    seconds = table.index.to_numpy()
    if len(np.unique((seconds - record.accumulated) // DAY)) == len(seconds):
        if record.accumulated:
            _check_midnights(table, record, notes)
        return table, record
    skips_zeros = options.blanks == "dry"
    filled = table.fillna(0) if skips_zeros else table
    found, suspects = find_running(filled, record, skips_zeros)
    if not record.accumulated and options.daily != "sum":
        suspects += [station for running in found for station in running.stations]
        found = []
    if suspects:
        _warn_of_running(table.columns[suspects], options.daily)
    if not found:
        if record.accumulated:
            _check_single_steps(seconds, options.daily, notes)
        return table, record
    values = table.to_numpy(copy=True)
    for stations, ends in found:
        end = int(np.bincount(ends % DAY).argmax())
        where = "" if len(stations) == table.shape[1] else f" at {len(stations)} stations"
        notes.append(
            f"The values{where} build up through each day, and start again after "
            f"{clock_text(end)}. Each is turned into the amount since the row before."
        )
        if options.daily not in (None, "keep"):
            _check_last_rows(seconds, end)
        values[:, stations] = amounts_of(filled.iloc[:, stations], ends, record, skips_zeros)
    # Totals that start again at 00:00 itself are stamped at the start of their steps.
    is_stamped_at_start = (end + np.diff(seconds).min()) % DAY == 0 and not record.ends_period
    record = dataclasses.replace(record, ends_period=not is_stamped_at_start)
    return pd.DataFrame(values, table.index, table.columns, copy=False), record
