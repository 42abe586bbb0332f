"""An event set as the files that loss models open. docs/storms.md describes them."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_count, warn
from jaxpareto.common.reporting import progress_bar
from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.netcdf_writing import add_variable, coordinates_of, hdf5_libraries, station_file
from jaxpareto.io.writing import as_csv, replacing, replacing_all

OASIS_FILES = (
    *("footprint.csv", "events_p.csv", "occurrence_lt.csv"),
    *("intensity_bin_dict.csv", "areaperil_dict.csv"),
)

#: By default the hazard is rain, and there are so many bins.
HAZARD, BINS = "RF", 50

#: The footprints' numbers that are written at a time, and the most bins.
CHUNK, MAX_BINS = 10**6, 10_000

#: Oasis's code for an interval that holds its lower end and not its upper one.
_CLOSED_BELOW = 1202


def check_climada(sites: Sites, hazard: str) -> None:
    """Refuse what `write_climada` would."""
    hdf5_libraries("Writing a CLIMADA hazard")
    if sites.frame is None:
        raise ValueError("CLIMADA needs the longitude and latitude of every place. Give those.")
    if not isinstance(hazard, str) or not re.fullmatch(r"\w+", hazard):
        raise ValueError(f'hazard must be a CLIMADA type such as "RF" or "WS", not {hazard!r}.')


def checked_bins(bins: int | Sequence[float]) -> int | np.ndarray:
    """A number of bins, or their edges."""
    if np.ndim(bins) == 0:
        return check_count("bins", bins, 1, MAX_BINS)
    edges = np.asarray(bins, float)
    rises = edges.ndim == 1 and np.isfinite(edges).all() and np.all(np.diff(edges) > 0)
    if not rises or not 1 < len(edges) <= MAX_BINS + 1:
        raise ValueError(f"bins must be a number, or 2 to {MAX_BINS + 1} finite edges that rise.")
    return edges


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

    def to_netcdf(self, path: FilePath) -> None:
        """Write NetCDF by the CF conventions, with "intensity" by event and station."""
        facts = {
            "title": "Event set",
            "comment": self.rule,
            "simulated_years": np.int32(self.years),
        }
        columns = {
            "event": ("number of the event", ""),
            "year": ("simulated year", ""),
            "day": ("first day, counted from the start of the season", ""),
            "duration": ("length of the event", "day"),
            "frequency": ("how often the event happens", "year-1"),
            "month": ("month of the first day", ""),
            "day_of_month": ("day of the month of the first day", ""),
        }
        with station_file(path, self.sites, **facts) as (file, axes):
            file.dimensions["event"], table = len(self.table), self.table.reset_index()
            for name, (meaning, units) in columns.items():
                values = table[name].to_numpy(float if name == "frequency" else np.int32)
                add_variable(file, name, ("event",), values, long_name=meaning, units=units)
            own = {"long_name": "footprint", "units": self.units, "coordinates": axes}
            add_variable(file, "intensity", ("event", "station"), self.intensity, **own)

    def _ordinals(self) -> np.ndarray:
        """Days since the start of the year 1, as Python counts them."""
        year, month, day = self.table[["year", "month", "day_of_month"]].to_numpy().T
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        return (months.astype("datetime64[D]") - np.datetime64("0001-01-01")).astype(int) + day

    def to_climada(self, path: FilePath, hazard: str = HAZARD) -> None:
        """Write a file for `climada.hazard.Hazard.from_hdf5`, with this type of `hazard`."""
        check_climada(self.sites, hazard)
        h5py, values = hdf5_libraries("")[0], self.intensity.to_numpy()
        if self.tail == "lower":
            warn(
                "CLIMADA takes high intensities as the severe ones, and an intensity of 0 as no "
                "impact. These events are low extremes, so give it impact functions that fall."
            )
        names = [f"year {year} day {day}" for year, day in self.table[["year", "day"]].to_numpy()]
        texts = {"haz_type": [hazard], "units": [self.units], "frequency_unit": ["1/year"]}
        with replacing(path) as target, h5py.File(target, "w") as file:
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

    def _edges(self, bins: int | Sequence[float]) -> np.ndarray:
        low, high = self.intensity.min(axis=None), self.intensity.max(axis=None)
        if isinstance(edges := checked_bins(bins), int):
            return np.linspace(low, np.nextafter(high + (high == low), np.inf), edges + 1)
        if high >= edges[-1] if self.tail == "upper" else low < edges[0]:
            raise ValueError(
                f"The intensities run from {low:.6g} to {high:.6g}, and the bins from {edges[0]:g} "
                f"to {edges[-1]:g}, which would lose the worst events. Extend the bins."
            )
        return edges

    def to_oasis(
        self, folder: FilePath, bins: int | Sequence[float] = BINS, *, progress: bool | None = None
    ) -> None:
        """Write the hazard files of an Oasis model into `folder`, and leave any others there.

        `bins` are the edges of the intensity bins, or their number. A place whose intensity is
        milder than all bins is left out of that event's footprint.
        """
        edges, values = self._edges(bins), self.intensity.to_numpy()
        events, places = self.table.index.to_numpy(), np.arange(1, len(self.sites) + 1)
        dates = self.table[["year", "year", "month", "day_of_month"]].to_numpy().T
        names = "period_no", "occ_year", "occ_month", "occ_day"
        ranges = {
            "bin_index": np.arange(1, len(edges)),
            "bin_from": edges[:-1],
            "bin_to": edges[1:],
        }
        ranges |= {"interpolation": (edges[1:] + edges[:-1]) / 2}
        tables: list[dict] = [
            {"event_id": events},
            {"event_id": events} | dict(zip(names, dates, strict=True)),
            ranges | {"interval_type": _CLOSED_BELOW},
        ]
        where = {name.upper(): axis for name, axis in coordinates_of(self.sites).items()}
        areas = pd.DataFrame({"AREA_PERIL_ID": places} | where, self.sites.labels)
        step, plain = max(CHUNK // len(places), 1), {"index": False, "lineterminator": "\n"}
        with replacing_all(folder, OASIS_FILES) as (footprint, *files, dictionary):
            for file, table in zip(files, tables, strict=True):
                pd.DataFrame(table).to_csv(file, **plain)
            dictionary.write(as_csv(areas.rename_axis("NAME")).encode())
            for start in progress_bar(progress, "Writing", items=range(0, len(events), step)):
                number = np.searchsorted(edges, values[start : start + step], "right")
                event, place = np.nonzero((number > 0) & (number < len(edges)))
                rows = {"event_id": events[start + event], "areaperil_id": places[place]}
                rows |= {"intensity_bin_id": number[event, place]}
                pd.DataFrame(rows | {"probability": 1}).to_csv(footprint, header=not start, **plain)
