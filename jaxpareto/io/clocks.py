"""The stamps of records with several rows a day: jitter, and the changes of summer time."""

import dataclasses

import numpy as np
import pandas as pd

from jaxpareto.io.options import Record

HOUR, DAY = 3600, 86400

#: Stamps are put on the coarsest of these grids, in seconds, that they keep to within a tenth of
#: a step and within `MAX_JITTER`.
GRIDS, MAX_JITTER = (3600, 1800, 900, 600, 300, 60), 120


def clock_text(seconds: int) -> str:
    return f"{seconds % DAY // HOUR:02}:{seconds % HOUR // 60:02}"


def _without_jitter(seconds: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    """`stamps` are the distinct `seconds`."""
    for grid in GRIDS:
        reach, off = min(grid // 10, MAX_JITTER), (stamps + grid // 2) % grid - grid // 2
        near = np.abs(off) <= reach
        if near.mean() < 0.99:
            continue
        # A steady stamp of 23:59 is meant, also beside stations that stamp 00:00.
        is_daily = len(np.unique((stamps - off) % DAY)) == 1
        if len(np.unique(off[near])) < 2 + is_daily or off[near].max() < 0:
            return seconds
        moves = (seconds + grid // 2) % grid - grid // 2
        return seconds - np.where(np.abs(moves) <= reach, moves, 0)
    return seconds


def _stated_changes(seconds: np.ndarray, offsets: np.ndarray) -> dict[int, int]:
    """By local day, the seconds that the clock was put forward, from each row's offset from UTC."""
    by_instant = pd.Series(offsets).groupby(seconds - offsets).min()
    instants, own = by_instant.index.to_numpy(), by_instant.to_numpy()
    after = 1 + np.flatnonzero((np.diff(own) != 0) & (np.diff(instants) < DAY))
    return {int(instants[i] + own[i]) // DAY: int(own[i] - own[i - 1]) for i in after}


def _evident_changes(seconds: np.ndarray, again: np.ndarray) -> dict[int, int]:
    """The same for stamps with no offset, of which some come `again`. Those must all lie in one
    hour of a Sunday night, once a year; an hour that another Sunday night lacks is the way back."""
    stamps, twice = np.unique(seconds), np.unique(seconds[again])
    step = np.median(np.diff(stamps)) if len(stamps) > 1 else DAY

    def is_sunday_night(times: np.ndarray) -> np.ndarray:
        return (times // DAY % 7 == 3) & (times % DAY < 4 * HOUR)

    hours = np.unique(twice // HOUR)
    if step > HOUR or not is_sunday_night(twice).all() or np.any(np.diff(hours) < 300 * 24):
        return {}
    skipped = stamps[:-1][(np.diff(stamps) == step + HOUR) & is_sunday_night(stamps[:-1])]
    apart = np.abs((skipped[:, None] // DAY - hours // 24) % 365.25 - 182.6).min(axis=1)
    forward = dict.fromkeys((skipped[apart < 70] // DAY).tolist(), HOUR)
    return forward | dict.fromkeys((hours // 24).tolist(), -HOUR)


def with_settled_clock(record: Record, may_guess: bool) -> Record:
    """`record`, with its stamps on their grid, and the second pass of an hour one second late.

    Unless it `may_guess`, only offsets from UTC tell summer time from repeated rows.
    """
    if record.seconds is None or not np.any(record.seconds % DAY):
        return record
    seconds, notes = _without_jitter(record.seconds, pd.unique(record.seconds)), list(record.notes)
    if moved := np.abs(seconds - record.seconds).max():
        notes.append(f"The stamps jitter by up to {moved} seconds, and are rounded.")
    changes, again = {}, np.zeros(len(seconds), bool)
    if record.offsets is not None and np.ptp(record.offsets):
        changes = _stated_changes(seconds, record.offsets)
        rows = np.flatnonzero(np.isin(seconds // DAY, [d for d in changes if changes[d] < 0]))
        own = pd.Series(record.offsets[rows])
        again[rows] = own < own.groupby(seconds[rows]).transform("max")
    elif may_guess and record.offsets is None and record.calendar is None:
        keys = seconds if record.ids is None else seconds * 2**20 + record.ids.codes
        if (twice := pd.Index(keys).duplicated()).any() and pd.Index(keys[twice]).is_unique:
            changes = _evident_changes(seconds, twice)
            again = twice & bool(changes)
    if again.any():
        notes.append(
            "An hour comes twice when summer time ends. Both are kept, and the second has its "
            "stamps one second late."
        )
    return dataclasses.replace(record, seconds=seconds + again, clock_changes=changes, notes=notes)
