"""Applying the flags that stand beside a table's values."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.io.clocks import DAY
from jaxpareto.io.flag_meanings import DAY_COUNTS, LEFT_OUT, SERVICES, VERSIONS, Meaning, Service
from jaxpareto.io.options import Record
from jaxpareto.io.parsing import MISSING, NOT_DRY, find_columns, heading_key, name_key

_FLAG = re.compile(
    r"(.*[\W_])?([mqs]?flags?|qc|qa|qual|quality|qualit[a\u00e4]e?t|kvalitet|status|attributes"
    r"|remarks?|comments?|symbole?|sym|qualifiers?|ind|indicator)([\W_]?(code|flag|\d+))?|.*[\W_](q|cd)|q[\W_]\w+|qn(_\w+)?|eor"
    r"|\w{2,}(flag|status)"
)

#: Leaving out more than this share of a file's values gives a warning, and not just a note.
MAX_LEFT_OUT = 0.1


def is_flag(column: Hashable) -> bool:
    return bool(_FLAG.fullmatch(name_key(column)))


def _texts(cells: pd.Series) -> pd.Categorical:
    """The flags as they were written, also where a data frame has made them numbers."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = ["" if pd.isna(cell) else str(cell).strip().removesuffix(".0") for cell in distinct]
    return pd.Categorical(texts)[codes]


def service_of(frame: pd.DataFrame, column: Hashable) -> tuple[Service | None, list]:
    """The service whose flags a `column` of values has, if it is known, and their columns."""
    key = heading_key(column)
    for service in SERVICES:
        flags = find_columns(frame, service.flags.format(re.escape(key)))
        is_its_table = all(find_columns(frame, heading) for heading in service.headings)
        if flags and is_its_table and re.fullmatch(service.values, key):
            return service, flags[:1]
    flags = [one for one in frame.columns if one != column and is_flag(one)]
    own = [one for one in flags if key and key in heading_key(one)]
    measured = [heading_key(one) for one in frame.columns if one != column and one not in flags]
    of_others = [
        one
        for one in flags
        if any(len(other) > 1 and other in heading_key(one) for other in measured)
    ]
    return None, own or [one for one in flags if one not in of_others]


def day_count_columns(frame: pd.DataFrame) -> list:
    """The columns that say how many days each value is for, which is mostly one."""
    columns = []
    for column in find_columns(frame, DAY_COUNTS):
        counts = pd.to_numeric(frame[column], errors="coerce").dropna()
        is_sparse = len(counts) < len(frame) / 10
        if (counts % 1 == 0).all() and (is_sparse or (counts == 1).mean() > 0.5):
            columns.append(column)
    return columns


def _covered_days(
    counts: pd.Series, values: np.ndarray, seconds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each day that lies in a total of several, the row of that total and the day's time."""
    lengths = pd.to_numeric(counts, errors="coerce").to_numpy(float, na_value=np.nan)
    totals = np.flatnonzero((lengths > 1) & (values != 0))
    days = np.minimum(lengths[totals], 366).astype(int)
    rows = np.repeat(totals, days)
    earlier = np.arange(len(rows)) - np.repeat(np.cumsum(days) - days, days)
    return rows, seconds[rows] - DAY * earlier


def _day_keys(record: Record, rows: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """A number for each station and day."""
    stations = 0 if record.ids is None else record.ids.codes[rows].astype(np.int64)
    return seconds // DAY + stations * 2**32


def _of_several_days(counts: pd.Series, values: np.ndarray, record: Record) -> np.ndarray:
    """The rows of totals over several days, and of the days before them that they include."""
    every = np.arange(len(values))
    seconds = DAY * every if record.seconds is None else record.seconds
    covered = _day_keys(record, *_covered_days(counts, values, seconds))
    return np.isin(_day_keys(record, every, seconds), covered)


def add_covered_days(frame: pd.DataFrame, values: np.ndarray, record: Record) -> None:
    """Give the `record` a missing value on days with no row that a total of `values` holds."""
    columns = day_count_columns(frame)
    if not columns or record.seconds is None:
        return
    rows, seconds = _covered_days(frame[columns[0]], values, record.seconds)
    keys = pd.Index(_day_keys(record, rows, seconds))
    is_new = (
        ~keys.isin(_day_keys(record, np.arange(len(values)), record.seconds)) & ~keys.duplicated()
    )
    sources = np.append(np.arange(len(values)), rows[is_new])
    record.keep_rows(sources)
    record.seconds[len(values) :] = seconds[is_new]
    record.values = np.append(record.values, np.full((is_new.sum(), 1), NOT_DRY), axis=0)


def _parts(flag: str, service: Service | None) -> list[str]:
    has_lists = service is None or service.has_lists
    return [part for part in (re.split(r"[,:;\s]+", flag) if has_lists else [flag]) if part]


def _meaning(part: str, service: Service) -> Meaning | None:
    patterns = service.meanings.items()
    return next((meaning for meaning, pattern in patterns if re.fullmatch(pattern, part)), None)


def _unknown(flags: pd.Categorical, service: Service | None) -> list[str]:
    """Those with no known meaning. The commonest flag of an unknown service is the usual one."""
    counts = pd.Series(flags).value_counts()
    found = counts.index[counts > 0].tolist()
    if service is None:
        usual = found[:1] if "" not in found else []
        return [one for one in found if one not in usual and name_key(one) not in MISSING - {"m"}]
    return [one for one in found if None in [_meaning(p, service) for p in _parts(one, service)]]


def _warn_of_unknown(flags: pd.Categorical, unknown: list[str], column: str, name: str) -> None:
    listed = ", ".join(f"{one!r} ({np.sum(flags == one)} times)" for one in unknown[:6])
    warn(
        f"Values of {name} have flags under {column!r} whose meaning is not known: {listed}. They "
        "are kept. If a flag marks a total of several days, an unknown amount or a wrong value, "
        f"leave its values out with drop_flags={unknown[:1]} (--drop-flags). To keep them all, "
        "give drop_flags=[] (--drop-flags none).",
        option="drop_flags",
    )


def _say(meaning: Meaning, rows: np.ndarray, present: np.ndarray, record: Record, by: str) -> None:
    count = np.count_nonzero(rows & present)
    fact = f"{count} values of {record.name or 'the table'} {meaning.value}"
    if meaning not in LEFT_OUT:
        warn(
            f"{fact}, by {by}. They are kept as they are. Leave them out with drop_flags= "
            "(--drop-flags), or accept them with drop_flags=[] (--drop-flags none).",
            option="drop_flags",
        )
        return
    record.notes.append(f"{fact}, and count as missing.")
    if meaning is Meaning.HISTORIC:
        warn(
            f"{fact}, by {by}. They were noted for being large, so they are left out: as ordinary "
            "years they would raise the return levels."
        )
    elif meaning is not Meaning.FAILED and count > max(MAX_LEFT_OUT * present.sum(), 10):
        warn(
            f"{fact}, by {by}, and count as missing. That is {count / present.sum():.0%} of them. "
            "If those days were wetter or drier than the rest, the return levels are biased."
        )


def _by_flags(
    cells: pd.Series,
    service: Service | None,
    present: np.ndarray,
    record: Record,
    dropped: Sequence[str] | None,
) -> np.ndarray:
    """The rows that one column of flags leaves out."""
    flags = _texts(cells)
    parts = {flag: _parts(flag, service) for flag in flags.categories}
    chosen = [flag for flag in parts if {flag, *parts[flag]} & set(dropped or ())]
    left_out = np.asarray(flags.isin(chosen))
    if (left_out & present).any():
        record.notes.append(
            f"{np.sum(left_out & present)} values of {record.name or 'the table'} have the flags "
            f"{chosen}, and count as missing."
        )
    for meaning in service.meanings if service else ():
        assert service is not None
        own = [flag for flag in parts if meaning in [_meaning(p, service) for p in parts[flag]]]
        rows = np.asarray(flags.isin(own))
        if meaning is Meaning.FINE or not (rows & present).any():
            continue
        if meaning in LEFT_OUT or dropped is None:
            _say(meaning, rows, present, record, f"the flags {own[:6]} of {service.name}")
        left_out = left_out | (rows & (meaning in LEFT_OUT))
    unknown = _unknown(flags[present], service)
    if unknown and dropped is None:
        _warn_of_unknown(flags[present], unknown, str(cells.name), record.name or "the table")
    elif service is None and not left_out.any():
        record.notes.append(f"The flags under {cells.name!r} are not applied.")
    return left_out


def flagged_rows(
    frame: pd.DataFrame,
    column: Hashable,
    values: np.ndarray,
    record: Record,
    dropped: Sequence[str] | None,
) -> np.ndarray:
    """The rows in which the `values` of a `column` are no day's own value.

    `dropped` are the flags that the user leaves out, or None if they have not said.
    """
    service, flag_columns = service_of(frame, column)
    present = ~np.isnan(values)
    left_out = np.zeros(len(frame), bool)
    for flags in flag_columns:
        left_out |= _by_flags(frame[flags], service, present, record, dropped)
    record.has_flags |= bool(flag_columns)
    for counts in day_count_columns(frame.drop(columns=[column])):
        rows = _of_several_days(frame[counts], values, record)
        if (rows & present).any():
            _say(Meaning.SEVERAL_DAYS, rows, present, record, f"the column {counts!r}")
        left_out |= rows
    return left_out


def latest_versions(frame: pd.DataFrame, record: Record) -> np.ndarray:
    """The rows that no other row of their station and time replaces."""
    kept = np.ones(len(frame), bool)
    if record.seconds is None or record.ids is None:
        return kept
    for column in find_columns(frame, VERSIONS):
        version = pd.Series(pd.to_numeric(frame[column], errors="coerce").to_numpy()).where(kept)
        kept &= ~(version < version.groupby([record.seconds, record.ids.codes]).transform("max"))
    if not kept.all():
        record.notes.append(
            f"{np.sum(~kept)} values of {record.name or 'the table'} are replaced by a later or "
            "checked version."
        )
    return np.asarray(kept)
