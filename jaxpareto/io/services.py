"""The daily files of GHCN, ECA&D, KNMI and DWD, by their published descriptions.

Each becomes a long table of station, date and value, in whole units and without the values that
failed the service's checks. Its `attrs` say what was done.
"""

import io
import re

import numpy as np
import pandas as pd

from jaxpareto.common.checks import about_option, warn
from jaxpareto.io.cells import text_cells
from jaxpareto.io.options import Options, Record
from jaxpareto.io.parsing import find_column, heading_key, to_numbers


def _units(**names: str) -> dict[str, str]:
    spelled = {"mm": "mm", "celsius": "\u00b0C", "speed": "m/s", "hpa": "hPa", "hours": "h"}
    return {name: spelled[unit] for unit, listed in names.items() for name in listed.split()}


#: The elements that each service writes in tenths of these units, and those that it writes whole.
_GHCN_TENTHS = _units(
    mm="PRCP EVAP MDEV MDPR THIC WESD WESF",
    celsius="TMAX TMIN TAVG TAXN TOBS MDTN MDTX MNPN MXPN ADPT AWBT",
    speed="AWND WSF1 WSF2 WSF5 WSFG WSFI WSFM",
    hpa="ASLP ASTP",
)
_EUROPE_TENTHS = _units(
    mm="RR RH RHX RD EV24",
    celsius="TG TN TX T10N T TD",
    speed="FG FX FHVEC FHX FHN FXX FH FF",
    hpa="PP PG PX PN P",
    hours="SS SQ DR",
)
_WHOLE = _units(mm="SNOW SNWD RS RSK R1", celsius="TMK TXK TNK TGK", speed="FX FM", hpa="PM")

_GHCN_ID = r"[A-Z]{2}[0-9A-Z][0-9A-Za-z_-]{8}"
_GHCN_HEADER = "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"

#: A header lies within so many characters of the start.
_REACH = 60_000


class LacksVariable(ValueError):
    """A file does not have the variable that is asked for."""

    #: The times of a data set that lacks it, as `Record.seconds`.
    seconds: np.ndarray | None = None


def choose(names: list, variable: str | None, name: str) -> str:
    """The one of a file's variables that is asked for, or its only one."""
    found = [one for one in names if variable is None or one == variable]
    found = found or [one for one in names if heading_key(one) == heading_key(variable)]
    if len(found) != 1:
        missing = "" if variable is None else f", and no {variable!r}"
        text = (
            f"{name} has the variables {list(map(str, names))}{missing}. Choose one with variable= "
            "(--variable)."
        )
        kind = ValueError if variable is None or found else LacksVariable
        raise kind(about_option(text, "variable"))
    return found[0]


def _cells(text: str, name: str, header: re.Match) -> pd.DataFrame:
    """The table from its `header` on. The lines above it are blanked, and keep their count."""
    blanked = "\n" * text.count("\n", 0, header.start()) + text[header.start() :].lstrip("# ")
    return text_cells(blanked, name, lambda row: True)


def _long(
    frame: pd.DataFrame,
    column: str,
    options: Options,
    *,
    code: float | None,
    failed: np.ndarray | pd.Series | bool,
    units: str,
    tenths: bool,
    element: str = "",
) -> pd.DataFrame:
    """From the columns "station", "date" and `column` of `frame`, where `code` is missing."""
    absent, name = [*options.na_values, *([] if code is None else [code])], frame.attrs["name"]
    values, element = (
        to_numbers(frame[[column]], options.decimal, absent, options.trace)[:, 0],
        element or column,
    )
    tenths &= bool(np.all(np.nan_to_num(values) % 1 == 0))  # or someone has divided them already
    notes = [
        f"{element} is written in tenths{units and ' of '}{units}, and is divided by ten."
    ] * tenths
    if (failed := np.asarray(failed) & ~np.isnan(values)).any():
        notes.append(
            f"{failed.sum()} values of {name} failed the quality checks, and count as missing."
        )
    table = frame[[key for key in ("station", "date", "hour") if key in frame]]
    table = table.assign(value=np.where(failed, np.nan, values / (10 if tenths else 1)))
    table.attrs = {"name": name, "units": {"value": units}, "notes": notes, "is_long": True}
    return table


def _ghcn(frame: pd.DataFrame, element: str, options: Options) -> pd.DataFrame:
    units, failed = (
        (_GHCN_TENTHS | _WHOLE).get(element, ""),
        frame["qflag"].notna() & (frame["qflag"] != ""),
    )
    known = {"code": -9999, "failed": failed, "units": units, "tenths": element in _GHCN_TENTHS}
    return _long(frame, "value", options, element=element, **known)


def _ghcn_months(text: str, name: str, options: Options) -> pd.DataFrame:
    """A .dly file: a line a month and element, with a value and three flags for each of 31 days."""
    lines = pd.Series(text.rstrip("\n\x1a").split("\n"), dtype=object)
    lines = lines[lines.str.strip() != ""]
    if (cut := lines.str.len() < 266).any():
        raise ValueError(
            f"Line {cut.idxmax() + 1} of {name} is cut short: a month has 269 characters."
        )
    element = choose(sorted(set(lines.str[17:21])), options.variable, name)
    lines = lines[lines.str[17:21] == element]
    letters = lines.to_numpy("U269").view("U1").reshape(-1, 269)[:, 21:].reshape(-1, 8)
    day, heads = np.tile(np.arange(1, 32), len(lines)), lines.str[:17].repeat(31)
    frame = pd.DataFrame(
        {
            "station": heads.str[:11],
            "date": heads.str[11:] + np.char.zfill(day.astype(str), 2).astype(object),
            "value": np.char.strip(letters[:, :5].copy().view("U5")[:, 0]).astype(object),
            "qflag": np.char.strip(letters[:, 6]).astype(object),
        }
    ).set_axis(heads.index + 1)
    frame.attrs["name"] = name
    lengths = pd.to_datetime(lines.str[11:17], format="%Y%m", errors="coerce").dt.days_in_month
    return _ghcn(frame[day <= lengths.fillna(31).to_numpy().repeat(31)], element, options)


def _ghcn_rows(frame: pd.DataFrame, legend: str, options: Options) -> pd.DataFrame:
    """A row for each station, day and element."""
    frame = frame.rename(columns={"ID": "station", "DATAVALUE": "value", "QFLAG": "qflag"})
    element = choose(sorted(frame["ELEMENT"].unique()), options.variable, frame.attrs["name"])
    return _ghcn(frame[frame["ELEMENT"] == element], element, options)


def _stated_units(text: str, column: str) -> tuple[str, bool]:
    """The units of a column, and whether it is in tenths of them, by the legend or else by
    custom."""
    legend = re.search(rf"(?im)^[\"# \d-]*{re.escape(column)} *[:=](.*)$", text)
    units = _EUROPE_TENTHS.get(column, "")
    if legend is None or not re.search(r"\bin\b|0\.1", legend[1]):
        return units, bool(units)
    tenths = bool(re.search(r"\b0\.1\s*[^\d\s]|tiende", legend[1]))
    return units if tenths else "", tenths


def _ecad(frame: pd.DataFrame, legend: str, options: Options) -> pd.DataFrame:
    """Its quality code is 0 for a valid value, 1 for a suspect one and 9 for a missing one."""
    name = frame.attrs["name"]
    column = choose([one for one in frame.columns if f"Q{one}" in frame], options.variable, name)
    stated = re.search(r"STAID:?\s*0*(\d+)", f"{name} {legend}")
    station = frame["STAID"] if "STAID" in frame else stated[1] if stated else frame["SOUID"]
    failed, (units, tenths) = (
        to_numbers(frame[[f"Q{column}"]])[:, 0] > 0,
        _stated_units(legend, column),
    )
    return _long(
        frame.assign(station=station),
        column,
        options,
        code=-9999,
        failed=failed,
        units=units,
        tenths=tenths,
    )


def _knmi(frame: pd.DataFrame, legend: str, options: Options) -> pd.DataFrame:
    """A blank is missing, and -1 is an amount that rounds to nothing."""
    frame = frame.rename(columns={"STN": "station", "YYYYMMDD": "date", "HH": "hour", "H": "hour"})
    column = choose(
        [one for one in frame.columns if one.isupper()], options.variable, frame.attrs["name"]
    )
    units, tenths = _stated_units(legend, column)
    table = _long(frame, column, options, code=None, failed=False, units=units, tenths=tenths)
    if column in ("RH", "RHX", "SQ") and (traces := table["value"] == -1 / 10**tenths).any():
        table.loc[traces, "value"] = trace = options.trace or 0.0
        table.attrs["notes"].append(f"{traces.sum()} traces, written as -1, count as {trace:g}.")
    listed = re.findall(
        r"(?m)^#\s*(\d+):?\s+(-?\d+\.\d+)\s+(-?\d+\.\d+)\s+(-?[\d.]+)\s+(.*?)\s*$", legend
    )
    headings = "id", "lon", "lat", "alt", "name"
    table.attrs["stations"] = [dict(zip(headings, one, strict=True)) for one in listed]
    return table


def _dwd(frame: pd.DataFrame, legend: str, options: Options) -> pd.DataFrame:
    """-999 is missing. The QN columns say how far a row has been checked, and fail no value."""
    frame = frame.rename(columns={"STATIONSID": "station", "MESSDATUM": "date"})
    others = "QN.*|QUALITAET.*|EOR|MESSDATUM.*|station|date"
    measured = [one for one in frame.columns if not re.fullmatch(others, one)]
    column = choose(measured, options.variable, frame.attrs["name"])
    return _long(
        frame, column, options, code=-999, failed=False, units=_WHOLE.get(column, ""), tenths=False
    )


#: The headings that tell each service's table, as `_heading` writes them.
_TABLES = {
    ("ID", "date", "ELEMENT", "DATAVALUE", "QFLAG"): _ghcn_rows,
    ("STAID", "date", "Q.+"): _ecad,
    ("SOUID", "date", "Q.+"): _ecad,
    ("STN", "YYYYMMDD"): _knmi,
    ("STATIONSID", "MESSDATUM"): _dwd,
}

#: A line that heads such a table under a long preamble.
_HEADER = (
    r"(?im)^(?=.*\bSTN\b)(?=.*\bYYYYMMDD\b)|^(?=.*\b(STAID|SOUID)\b)(?=.*\bDATE\b)(?=.*\bQ_\w)"
)


def _heading(column: object) -> str:
    return "date" if (key := heading_key(column)) == "date" else key.upper()


def service_cells(text: str, name: str, options: Options) -> pd.DataFrame | None:
    """The table in a service's file, if the text is one that cannot be read like any other."""
    head = text[:_REACH]
    if re.match(rf"\s*{_GHCN_ID}\d{{6}}[A-Z0-9*]{{4}}[ \d-]{{5}}", head):
        return _ghcn_months(text, name, options)
    if re.match(rf"\s*{_GHCN_ID},\d{{8}},[A-Z0-9*]{{4}},", head):
        frame = text_cells(_GHCN_HEADER + text, name, lambda row: True, ",")
        return frame.set_axis(frame.index - 1)
    if header := re.search(_HEADER, head):
        frame = _cells(text, name, header)
        frame.attrs["legend"] = head[: header.start()]
        return frame
    return None


def service_table(frame: pd.DataFrame, options: Options) -> pd.DataFrame | None:
    """The long table for a service's `frame`, or None if it is no such table. Asking for GHCN's
    column of values by its heading gives them as they are written."""
    if frame.attrs.get("is_long"):
        return frame
    if frame.shape[1] > 100 or heading_key(options.variable) == "datavalue":
        return None
    named = frame.rename(columns=_heading)
    named.attrs = {"name": frame.attrs.get("name", "The table")}
    for headings, read in _TABLES.items():
        found = all(any(re.fullmatch(wanted, one) for one in named.columns) for wanted in headings)
        if (
            found
            and named.columns.is_unique
            and (read is not _ecad or any(f"Q{c}" in named for c in named))
        ):
            return read(named, frame.attrs.get("legend", ""), options)
    return None


def ghcn_column(frame: pd.DataFrame, column: object, record: Record) -> None:
    """Put the `record` of a GHCN table with a column for each element into whole units.

    NCEI's files of single stations are in tenths, like all of GHCN-Daily. Its exports from Climate
    Data Online have the same headings, but are in metric or in US units, and do not say which.
    Those have decimal points, and the station's name before the date.
    """
    element, values = heading_key(column).upper(), record.values[~np.isnan(record.values)]
    units, ids = (_GHCN_TENTHS | _WHOLE).get(element), getattr(record.ids, "categories", ())
    if not units or find_column(frame, [f"{element.lower()}attributes"]) is None:
        return
    headings = [heading_key(one) for one in frame.columns]
    is_export = (
        "name" in headings
        and "name" in headings[: headings.index("date") if "date" in headings else 0]
    )
    written = frame[column].iloc[:: len(frame) // 500 + 1]
    has_points = any(isinstance(cell, str) and "." in cell for cell in written)
    if (
        is_export
        or has_points
        or np.any(values % 1)
        or not all(re.fullmatch(_GHCN_ID, one) for one in ids)
    ):
        return
    if units == "\u00b0C" and len(values) > 100 and values.min() > -60 and values.max() < 130:
        warn(
            f"{element} of {record.name or 'the table'} could be in whole degrees Fahrenheit or in "
            "tenths of a degree Celsius. It is read as it is written."
        )
        return
    record.units = units
    if element in _GHCN_TENTHS:
        record.values /= 10
        record.notes.append(f"{element} is written in tenths of {units}, and is divided by ten.")


def station_list(text: str, name: str) -> pd.DataFrame | None:
    """The table of a service's list of stations, or None if the text is no such list."""
    if re.match(rf"{_GHCN_ID} [ \d.-]{{8}} [ \d.-]{{9}} [ \d.-]{{6}}", text):
        spans = {
            "id": (0, 11),
            "lat": (12, 20),
            "lon": (21, 30),
            "elev": (31, 37),
            "name": (41, 71),
        }
        options = {"names": list(spans), "dtype": object, "na_filter": False}
        frame = pd.read_fwf(io.StringIO(text), colspecs=list(spans.values()), **options)
        frame = frame.replace({"elev": {"-999.9": ""}})
    elif re.match(r"\s*Stations_id\s+von_datum", text):
        rows = re.findall(r"(?m)^ *(\d+) +\d{8} +\d{8} +(\S+) +(\S+) +(\S+) +(\S+(?: \S+)*)", text)
        frame = pd.DataFrame(rows, columns=["id", "elev", "lat", "lon", "name"], dtype=object)
    elif re.match(r"\s*Stations_id;Stationshoehe;", text):  # one station, and each of its moves
        return text_cells(text, name, lambda row: True, ";").iloc[-1:]
    elif header := re.search(r"(?m)^ *STAID, *STANAME *,", text[:_REACH]):
        return _cells(text, name, header)
    else:
        return None
    frame.attrs["name"] = name
    return frame.set_axis(frame.index + 1)
