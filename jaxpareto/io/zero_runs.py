"""Gaps in a daily record that were filled with zeros.

A run of zeros is judged by how likely the station was to stay dry through it. The chance that a dry
day is followed by a wet one is counted in the rest of its record, by the month and by how many of
its neighbours are wet.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.coordinates.calendars import Dates, label
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing
from jaxpareto.io.neighbours import mean_of_present, neighbours_of
from jaxpareto.margins.ranks import dates_of

#: A run is doubted from so many days on, if the log of its probability is below minus this.
MIN_DAYS, MIN_SURPRISE = 30, 30.0

#: The same by the month alone, for a run that the neighbours share. Droughts are that rare.
MIN_SHARED_SURPRISE = 50.0

#: The most runs that are judged at one station, and the most that a message names.
MAX_JUDGED, MAX_NAMED = 40, 3


class Run(NamedTuple):
    """The rows of one station from `start` up to `stop` hold only zeros and gaps."""

    station: int
    start: int
    stop: int


def zero_runs_of(series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first row, the row after the last, and the number of the zeros of each run."""
    seen = np.flatnonzero(~np.isnan(series))
    edges = np.flatnonzero(np.diff(series[seen] == 0, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    return seen[starts], seen[stops - 1] + 1, stops - starts


def _weather(values: np.ndarray, sites: Sites, station: int) -> np.ndarray:
    """(days,) 0 to 3 as none to most of the neighbours are wet, and 4 if none is known."""
    around = values[:, neighbours_of(sites, station)].T
    wet_share = mean_of_present(np.where(np.isnan(around), np.nan, around != 0))
    return np.where(np.isnan(wet_share), 4, np.ceil(3 * wet_share)).astype(int)


def _doubtful(series: np.ndarray, kinds: np.ndarray, least: float) -> Iterator[tuple[int, int]]:
    """The start and stop of runs whose surprise is above the `least`, by these `kinds` of day."""
    starts, stops, lengths = zero_runs_of(series)
    longest = np.argsort(-lengths, kind="stable")[:MAX_JUDGED]
    longest = longest[lengths[longest] >= MIN_DAYS]
    follows_zero = np.append(False, series[:-1] == 0) & ~np.isnan(series)
    trials = np.bincount(kinds[follows_zero], minlength=60)
    turned_wet = np.bincount(kinds[follows_zero & (series != 0)], minlength=60)
    for start, stop in zip(starts[longest].tolist(), stops[longest].tolist(), strict=True):
        inside = np.bincount(kinds[start:stop][follows_zero[start:stop]], minlength=60)
        others = trials - inside
        # A kind of day that is seldom seen takes the chance of all kinds.
        overall = (turned_wet.sum() + 0.5) / (others.sum() + 1)
        chance = (turned_wet + overall) / (others + 1)
        if inside @ np.log1p(-chance) < -least:
            trials = others
            yield start, stop


def _runs_at(values: np.ndarray, months: np.ndarray, sites: Sites, station: int) -> list[Run]:
    series = values[:, station]
    if zero_runs_of(series)[2].max() < MIN_DAYS:
        return []
    by_month = 5 * (months - 1)
    found = {
        *_doubtful(series, by_month + _weather(values, sites, station), MIN_SURPRISE),
        *_doubtful(series, by_month, MIN_SHARED_SURPRISE),
    }
    return [Run(station, *ends) for ends in sorted(found)]


def _listed(runs: list[Run], names: pd.Index, dates: Dates) -> str:
    parts = [
        f"{names[run.station]!r} from {label(dates[run.start])} to {label(dates[run.stop - 1])}"
        for run in runs[:MAX_NAMED]
    ]
    more = f", and {len(runs) - MAX_NAMED} shorter runs" if len(runs) > MAX_NAMED else ""
    return ", ".join(parts) + more


def without_false_zeros(
    table: pd.DataFrame, sites: Sites, meaning: str | None, notes: list[str]
) -> pd.DataFrame:
    """`table`, with its doubtful runs of zeros as their `meaning` says, or with a warning."""
    dates = dates_of(table)
    if dates is None or Timing.of(dates).step != 1:
        if meaning == "missing":
            raise ValueError("zero_runs needs values with dates and one row a day.")
        return table
    if meaning == "dry":
        return table
    values = table.to_numpy()
    months = np.asarray(dates.month)
    stations = np.flatnonzero((values == 0).sum(axis=0) >= MIN_DAYS).tolist()
    runs = [run for station in stations for run in _runs_at(values, months, sites, station)]
    if not runs:
        return table
    runs.sort(key=lambda run: run.start - run.stop)
    listed = _listed(runs, table.columns, dates)
    if meaning is None:
        warn(
            f"There are only zeros at {listed}. By the rest of the record and the neighbouring "
            "stations, that is too long for a dry spell. Gaps that were filled with zeros lower "
            'the return levels: make them missing with zero_runs="missing" (--zero-runs missing). '
            'If the zeros are real, give zero_runs="dry" (--zero-runs dry).',
            option="zero_runs",
        )
        return table
    values = values.copy()
    for run in runs:
        values[run.start : run.stop, run.station] = np.nan
    notes.append(f"These spells are too long to be dry, and count as missing: {listed}.")
    return pd.DataFrame(values, table.index, table.columns, copy=False)
