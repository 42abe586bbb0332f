"""The conventions of ECMWF's ERA5 and ERA5-Land, by their data documentation.

An accumulation, a mean rate or an extreme is stamped at the end of its period. In ERA5 that period
is the last hour. In ERA5-Land an accumulation runs on from 00 UTC, so that the value at the next
00 UTC is the whole day's. Nothing in a file says which of the two it is, but its values do.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.io.clocks import DAY, HOUR
from jaxpareto.io.options import Record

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
        raise ValueError(
            f"The values have the versions {labels} along 'expver', which overlap and differ. "
            f"Choose one with select={{'expver': {labels[0]!r}}} (--select expver={labels[0]})."
        )
    return merged


def _runs_on(values: np.ndarray, first: np.ndarray, last: np.ndarray) -> bool:
    """Whether each day's values build up from zero. `first` and `last` mark its rows."""
    changes = np.abs(np.where(first[:, None], values, np.diff(values, axis=0, prepend=np.nan)))
    start, end, path = (np.nansum(np.abs(part)) for part in (values[first], values[last], changes))
    # Amounts only ever grow, but a net flux may turn round within the day.
    signed = np.nansum(np.minimum(values, 0)) < -0.01 * np.nansum(np.abs(values))
    return bool(end > 0 and start < 0.7 * end and path < (3 if signed else 1.05) * end)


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


def by_period(
    table: pd.DataFrame, record: Record, daily: str | None, notes: list[str]
) -> pd.DataFrame:
    """A table of accumulations, indexed by seconds, with each row the amount of its own step."""
    seconds = table.index.to_numpy()
    days = (seconds - 1) // DAY
    if not record.accumulated:
        return table
    if len(np.unique(days)) == len(days):
        _check_midnights(table, record, notes)
        return table
    first, values = np.diff(days, prepend=days[0] - 1) > 0, table.to_numpy()
    step, last = np.diff(seconds).min(), np.append(first[1:], True)
    # A first day that starts late would pass for one that starts high.
    whole = slice(
        np.argmax(first[1:]) + 1 if seconds[0] % DAY != step and first[1:].any() else 0, None
    )
    if not _runs_on(values[whole], first[whole], last[whole]):
        notes.append("Each value is the amount of the period before its stamp.")
        if daily == "sum" and step > HOUR:
            warn(
                f"The accumulations have a row every {step / HOUR:g} hours. If they are taken from "
                "ERA5's hourly values, each holds one hour only, and the daily sums are too low. "
                "Download all 24 hours."
            )
        return table
    notes.append(
        "The values accumulate from 00 UTC, as ERA5-Land's do. Each is turned into the amount "
        "since the row before."
    )
    if daily not in (None, "keep") and np.all(seconds % DAY):
        raise ValueError(
            "The values accumulate from 00 UTC, and no row is at 00:00, which holds the end of the "
            "day before. Download that hour too."
        )
    amounts = np.where(first[:, None], values, np.diff(values, axis=0, prepend=np.nan))
    spans = pd.Series(np.where(first, seconds - DAY * days, np.diff(seconds, prepend=0)))
    # After a missing row, a difference spans more time than is usual at its hour.
    amounts[spans > spans.groupby(seconds % DAY).transform("min")] = np.nan
    amounts[0] = amounts[0] if spans[0] <= spans[1:].max() else np.nan
    if np.nanmin(values) > -1e-4 * np.nanmax(values):  # packing can make an amount just negative
        amounts = np.maximum(amounts, 0)
    return pd.DataFrame(amounts, table.index, table.columns, copy=False)
