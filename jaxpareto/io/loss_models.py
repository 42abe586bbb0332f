"""An event set as the files that loss models open. docs/storms.md describes them."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.common.progress import progress_bar
from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.climada_matching import warn_of_matching
from jaxpareto.io.hdf5_writing import hdf5_libraries, replacing_hdf5
from jaxpareto.io.netcdf_writing import EVENTS_TITLE, Output, coordinates_of, netcdf_file
from jaxpareto.io.oasis_folders import (
    BIN_FILE,
    CLOSED_BELOW,
    PLACE_FILE,
    START_AGAIN,
    bins_for,
    existing_edges,
    warn_of_outdated,
)
from jaxpareto.io.simulated_dates import YearStart, check_layout
from jaxpareto.io.writing import as_csv, check_folder, replacing_all

OASIS_FILES = ("footprint.csv", "events_p.csv", "occurrence_lt.csv", BIN_FILE, PLACE_FILE)

#: By default the hazard is rain.
HAZARD = "RF"

#: The footprints' numbers that are written at a time.
CHUNK = 10**6

#: The meaning and the units of each column of the events' table.
_COLUMNS = {
    "event": ("number of the event", ""),
    "year": ("simulated year", ""),
    "day": ("first day, counted from the start of the season", ""),
    "duration": ("length of the event", "day"),
    "frequency": ("how often the event happens", "year-1"),
    "month": ("month of the first day", ""),
    "day_of_month": ("day of the month of the first day", ""),
    "draw": ("draw of the fit that its year is from", ""),
}


def check_climada(sites: Sites, hazard: str) -> None:
    """Refuse what `write_climada` would."""
    hdf5_libraries("Writing a CLIMADA hazard")
    if sites.frame is None:
        raise ValueError("CLIMADA needs the longitude and latitude of every place. Give those.")
    if not isinstance(hazard, str) or not re.fullmatch(r"\w+", hazard):
        raise ValueError(f'hazard must be a CLIMADA type such as "RF" or "WS", not {hazard!r}.')


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Catalogue:
    """Events and their footprints, which can be written."""

    #: A row an event, from 1: its "year", first "day", "duration" in days, "frequency" in a year,
    #: and the "month" and "day_of_month" of its first day.
    table: pd.DataFrame
    #: (events, places) the footprints.
    intensity: pd.DataFrame
    sites: Sites
    years: int
    units: str
    #: "upper" or "lower", and what an event is, in words.
    tail: str
    rule: str
    #: The day on which each year begins; None if the record has no dates.
    start: YearStart | None = dataclasses.field(default=None, kw_only=True)

    def _add_times(self, output: Output, start: YearStart) -> None:
        """Each event is at its first day, and its bounds enclose all its days."""
        first = start.times(self.table["year"].to_numpy(), self.table["day"].to_numpy())
        facts = {"long_name": "first day of the event", "bounds": "time_bounds"}
        output.new_time(len(first), start.calendar, **facts)[:] = first
        output.file.dimensions["bounds"] = 2
        bounds = np.column_stack([first, first + self.table["duration"].to_numpy()])
        output.add("time_bounds", ("time", "bounds"), bounds.astype(float))

    def to_netcdf(self, path: FilePath, *, layout: str | None = None) -> None:
        """Write NetCDF, with the footprints as "intensity" and the columns of the `table`.

        With layout="time" each event is dated by its first day, the file follows the CF
        conventions, and it opens in CDO. By default the footprints go by event and station.
        """
        check_layout(layout, has_dates=self.start is not None)
        facts = {
            "title": EVENTS_TITLE,
            "comment": self.rule,
            "simulated_years": np.int32(self.years),
        }
        table = self.table.reset_index()
        with netcdf_file(path, self.sites, layout, facts) as output:
            if self.start is not None and layout == "time":
                over = ("time",)
                self._add_times(output, self.start)
            else:
                over = ("event",)
                output.file.dimensions["event"] = len(table)
                output.file.attrs.update({} if self.start is None else self.start.facts)
            field = output.new_field("intensity", over, long_name="footprint", units=self.units)
            field[...] = self.intensity.to_numpy().reshape(field.shape)
            for name in table.columns.intersection(list(_COLUMNS)):
                meaning, units = _COLUMNS[name]
                values = table[name].to_numpy(float if name == "frequency" else np.int32)
                output.add(name, over, values, long_name=meaning, units=units)

    def _ordinals(self) -> np.ndarray:
        """Days since the start of the year 1, as Python counts them."""
        year, month, day = self.table[["year", "month", "day_of_month"]].to_numpy().T
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        return (months.astype("datetime64[D]") - np.datetime64("0001-01-01")).astype(int) + day

    def to_climada(self, path: FilePath, hazard: str = HAZARD) -> None:
        """Write a file for `climada.hazard.Hazard.from_hdf5`, with this type of `hazard`.

        Unless the places are a regular grid, CLIMADA needs the distance within which to match
        assets to them. A warning gives that distance, and the calls that use it.
        """
        check_climada(self.sites, hazard)
        h5py, values = hdf5_libraries("")[0], self.intensity.to_numpy()
        if self.tail == "lower":
            warn(
                "CLIMADA takes high intensities as the severe ones, and an intensity of 0 as no "
                "impact. These events are low extremes, so give it impact functions that fall."
            )
        warn_of_matching(self.sites)
        names = [f"year {year} day {day}" for year, day in self.table[["year", "day"]].to_numpy()]
        texts = {"haz_type": [hazard], "units": [self.units], "frequency_unit": ["1/year"]}
        with replacing_hdf5(path) as target, h5py.File(target, "w") as file:
            for name, text in (
                texts | {"event_name": names, "centroids/crs": ["EPSG:4326"]}
            ).items():
                file.create_dataset(name, data=text, dtype=h5py.string_dtype())
            for name, axis in coordinates_of(self.sites).items():
                file[f"centroids/{name}"] = axis
            file["event_id"], file["date"] = self.table.index.to_numpy(), self._ordinals()
            file["orig"] = np.zeros(len(values), bool)
            file["frequency"] = self.table["frequency"].to_numpy()
            # An empty fraction means that the whole of each place is hit.
            for name, held in (
                ("intensity", values != 0),
                ("fraction", np.zeros(values.shape, bool)),
            ):
                group = file.create_group(name)
                group["data"], group["indices"] = values[held], np.int32(np.nonzero(held)[1])
                group["indptr"] = np.append(0, np.cumsum(held.sum(axis=1)))
                group.attrs["shape"] = values.shape

    def _edges(self, folder: Path, bins: int | Sequence[float] | None) -> np.ndarray:
        low = self.intensity.min(axis=None)
        high = self.intensity.max(axis=None)
        edges = bins_for(folder, bins)
        if isinstance(edges, int):
            return np.linspace(low, np.nextafter(high + (high == low), np.inf), edges + 1)
        too_high = high >= edges[-1]
        too_low = low < edges[0]
        loses_worst = too_high if self.tail == "upper" else too_low
        if not loses_worst and low < edges[-1] and high >= edges[0]:
            return edges
        advice = "Extend the bins."
        if (folder / BIN_FILE).exists():
            advice = f"For other bins than those of {folder}, {START_AGAIN}."
            if self.tail == "upper" and too_high:
                advice = f"Give the edges in {BIN_FILE} and further ones as bins=. {advice}"
        raise option_error(
            f"The intensities run from {low:.6g} to {high:.6g}, and the bins from {edges[0]:g} "
            f"to {edges[-1]:g}, which would lose the worst events. {advice}",
            "bins",
        )

    def _oasis_tables(self, folder: Path, edges: np.ndarray) -> dict[str, bytes]:
        """The content of all the files but the footprints, by name."""
        events = {"event_id": self.table.index.to_numpy()}
        dates = self.table[["year", "year", "month", "day_of_month"]].to_numpy().T
        names = "period_no", "occ_year", "occ_month", "occ_day"
        tables: dict[str, dict] = {
            "events_p.csv": events,
            "occurrence_lt.csv": events | dict(zip(names, dates, strict=True)),
        }
        existing = existing_edges(folder)
        if existing is None or len(edges) > len(existing):
            tables[BIN_FILE] = {
                "bin_index": np.arange(1, len(edges)),
                "bin_from": edges[:-1],
                "bin_to": edges[1:],
                "interpolation": (edges[1:] + edges[:-1]) / 2,
                "interval_type": CLOSED_BELOW,
            }
        texts = {
            name: pd.DataFrame(table).to_csv(index=False, lineterminator="\n")
            for name, table in tables.items()
        }
        areas = {"AREA_PERIL_ID": np.arange(1, len(self.sites) + 1)}
        areas |= {name.upper(): axis for name, axis in coordinates_of(self.sites).items()}
        texts[PLACE_FILE] = as_csv(pd.DataFrame(areas, self.sites.labels).rename_axis("NAME"))
        return {name: text.encode() for name, text in texts.items()}

    def to_oasis(
        self,
        folder: FilePath,
        bins: int | Sequence[float] | None = None,
        *,
        progress: bool | None = None,
    ) -> None:
        """Write the hazard files of an Oasis model into `folder`, and leave any others there.

        `bins` are the edges of the intensity bins, or their number, which is 50 by default. A
        folder that has bins keeps them, since its vulnerability file refers to them by number. A
        place whose intensity is milder than all bins is left out of that event's footprint.
        """
        folder = check_folder(folder)
        edges = self._edges(folder, bins)
        tables = self._oasis_tables(folder, edges)
        warn_of_outdated(folder, edges, tables[PLACE_FILE])
        values = self.intensity.to_numpy()
        events = self.table.index.to_numpy()
        step = max(CHUNK // len(self.sites), 1)
        with replacing_all(folder, ["footprint.csv", *tables]) as (footprint, *files):
            for file, content in zip(files, tables.values(), strict=True):
                file.write(content)
            for start in progress_bar(progress, "Writing", items=range(0, len(events), step)):
                number = np.searchsorted(edges, values[start : start + step], "right")
                event, place = np.nonzero((number > 0) & (number < len(edges)))
                rows = {"event_id": events[start + event], "areaperil_id": place + 1}
                rows |= {"intensity_bin_id": number[event, place]}
                table = pd.DataFrame(rows | {"probability": 1})
                table.to_csv(footprint, header=not start, index=False, lineterminator="\n")
