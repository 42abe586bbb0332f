"""What the CF conventions say of one variable: its missing values, its times and its axis."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import needs_extra
from jaxpareto.common.choices import FIXED_YEARS
from jaxpareto.coordinates.calendars import calendar_of, day_numbers, to_seconds
from jaxpareto.io.dates import DateColumns, looks_like_dates, read_dates
from jaxpareto.io.files import check_size
from jaxpareto.io.options import Options
from jaxpareto.io.parsing import heading_key
from jaxpareto.io.simulated_dates import TIME_UNITS
from jaxpareto.io.stations import COORDINATE_KEYS

#: What NetCDF writes where no value was, if a variable declares no fill of its own.
_DEFAULT_FILLS = {
    "i2": -32767,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u2": 65535,
    "u4": 2**32 - 1,
}
_DEFAULT_FILLS |= dict.fromkeys(("f4", "f8"), 15 * 2**119)

_AXES = {"longitude": "lon", "latitude": "lat"}
_AXES |= {"projection_x_coordinate": "x", "projection_y_coordinate": "y"}


def unpacked(variable: Any, notes: list[str]) -> np.ndarray:
    """Unpacked, with NaN for every kind of missing value, whether or not xarray has decoded it."""
    import xarray

    facts, stored = variable.encoding | variable.attrs, variable.to_numpy()
    packing = {
        k: v for k, v in variable.attrs.items() if k in ("scale_factor", "add_offset", "_Unsigned")
    }
    plain = xarray.Dataset({"values": (variable.dims, stored, packing)})
    values, kind = (
        xarray.decode_cf(plain)["values"].to_numpy().astype(float),
        np.dtype(facts.get("dtype", stored.dtype)),
    )
    if not packing and kind.kind in "iu" and stored.dtype.kind == "f":
        stored = np.round((stored - facts.get("add_offset", 0)) / facts.get("scale_factor", 1))
    fill = (
        facts["_FillValue"]
        if facts.get("_FillValue") is not None
        else _DEFAULT_FILLS.get(kind.str[1:], np.nan)
    )
    codes = pd.to_numeric(
        pd.Series([*np.ravel(fill), *np.ravel(facts.get("missing_value", []))]), "coerce"
    ).to_numpy()
    with np.errstate(over="ignore"):
        values[
            np.isin(stored, codes.astype(stored.dtype) if stored.dtype.kind == "f" else codes)
        ] = np.nan
    ends = np.ravel(facts.get("valid_range", [facts.get("valid_min"), facts.get("valid_max")]))
    for end, beyond in zip(ends, (np.less, np.greater), strict=False):
        if isinstance(end, int | float | np.number):
            # The range is that of the stored numbers, unless its type shows that it is not.
            is_unpacked = isinstance(end, float | np.floating) and kind.kind in "iu"
            if (
                outside := beyond(values if is_unpacked or "_Unsigned" in packing else stored, end)
                & ~np.isnan(values)
            ).any():
                values[outside] = np.nan
                notes.append(
                    f"{outside.sum()} values lie outside the valid range, and count as missing."
                )
    return values


def is_time(variable: Any) -> bool:
    """Whether it holds dates, or numbers in units of time since one."""
    if variable.ndim != 1 or not variable.size:
        return False
    if variable.dtype == object and variable.size < 10**7:
        return hasattr(variable[0].item(), "calendar")
    return variable.dtype.kind == "M" or bool(
        re.match(r"\s*\w+ (since|as %Y)", str(variable.attrs.get("units")))
    )


def decode_times(numbers: np.ndarray, time: Any, options: Options) -> tuple[np.ndarray, str | None]:
    """The `seconds` and `calendar` of a `Record`, for `numbers` in the units of `time`."""
    units, calendar = (
        str(time.attrs.get("units", "")),
        str(time.attrs.get("calendar", "standard")).lower(),
    )
    if numbers.dtype.kind in "fiu" and " as %Y" in units:
        days = day_numbers(
            numbers // 10**4, numbers // 100 % 100, numbers // 1 % 100, options.calendar
        )
        return np.round(86400 * (days + numbers % 1)).astype(np.int64), options.calendar
    if units == TIME_UNITS and calendar in FIXED_YEARS and np.all(np.abs(numbers) < 1e9):
        # Simulated years have millions of days, which are slow to make into dates one by one.
        days = numbers.astype(float) - 1969 * FIXED_YEARS[calendar]
        return np.round(86400 * days).astype(np.int64), calendar
    if numbers.dtype.kind in "fiu" and " since " in units:
        try:
            import cftime
        except ImportError:
            raise needs_extra("Reading NetCDF times", "netcdf") from None
        try:
            if not np.all(np.abs(numbers) < 1e30):
                raise ValueError("some are missing")
            numbers = cftime.num2date(numbers, units, calendar)
        except (ValueError, OverflowError) as error:
            raise ValueError(f"The times, in {units!r}, cannot be read as dates: {error}") from None
    frame = pd.DataFrame({"date": numbers})
    own = calendar_of(dates := pd.Index(frame["date"]))
    if own == "proleptic_gregorian" or (own == "standard" and min(numbers).year > 1582):
        return to_seconds(dates), None
    return read_dates(frame, DateColumns(["date"]), options)[:2]


def time_of(source: Any, array: Any) -> tuple[str, Any]:
    """The dimension of time, and the variable that dates it, if there is one."""
    dated = {
        v.dims[0]: v
        for name, v in source.variables.items()
        if v.dims and v.dims[0] in array.dims and is_time(v)
    }
    dated |= {
        dim: source.variables[dim]
        for dim in dated
        if dim in source.variables and is_time(source.variables[dim])
    }
    named = [dim for dim in array.dims if heading_key(dim) in ("time", "date", "day")]
    own = [dim for dim in dated if dim in source.variables and is_time(source.variables[dim])]
    times = named or [dim for dim in own if array.sizes[dim] > 1] or own or list(dated)
    if len(times) != 1:
        raise ValueError(
            f"The values need one dimension of time and one or two of space, not {array.dims}."
        )
    time = dated.get(times[0], source.variables.get(times[0]))
    check_size("The axis of time", 100 * array.sizes[times[0]])
    return times[0], time if time is not None and (
        is_time(time) or looks_like_dates(pd.Index(time.values))
    ) else None


def axis_of(name: object, variable: Any) -> str | None:
    """The usual heading of a coordinate, by its attributes or else its name."""
    side = re.fullmatch(r"degrees?_?(e|n)(ast|orth)?", str(variable.attrs.get("units")).lower())
    standard = str(variable.attrs.get("standard_name"))
    if standard.startswith("grid_"):  # of a rotated pole
        return None
    own = str(name) if heading_key(name) in COORDINATE_KEYS else None
    return _AXES.get(standard) or (side and {"e": "lon", "n": "lat"}[side[1]]) or own
