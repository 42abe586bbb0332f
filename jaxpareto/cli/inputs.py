"""What the commands share: reading files, notes of progress, and checks of where output goes."""

from argparse import Namespace
from pathlib import Path

from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.reading import read_data
from jaxpareto.io.station_data import StationData

#: Suffixes that promise a format. Any other, such as .txt or none, promises nothing.
FORMATS = (
    *(".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".feather", ".json", ".geojson"),
    *(".nc", ".nc4", ".cdf", ".h5", ".hdf", ".hdf5", ".zarr", ".grib", ".grb", ".npy", ".npz"),
    *(".tif", ".tiff", ".shp", ".gpkg", ".kml", ".png", ".jpg", ".jpeg", ".svg", ".pdf"),
    *(".html", ".htm", ".docx", ".gz", ".bz2", ".xz", ".zip", ".pkl", ".rds", ".mat", ".fit"),
)


def read(
    options: Namespace, path: str | list[str], sites: Sites | str | None, units: str = ""
) -> StationData:
    return read_data(
        path,
        sites,
        units=units,
        variable=options.variable,
        coordinates=options.coordinates,
        dayfirst=options.dayfirst,
        decimal=options.decimal,
        na_values=options.na_values,
        keep_codes=options.keep_codes,
        repeated=options.repeated,
        encoding=options.encoding,
        sheet=options.sheet,
        sites_sheet=options.sites_sheet,
        select=dict(options.select or ()),
        daily=options.daily,
        trace=options.trace,
        calendar=options.calendar,
        day_starts=options.day_starts,
        shift=options.shift,
        blanks=options.blanks,
        zero_runs=options.zero_runs,
        drop_flags=options.drop_flags,
    )


def note(options: Namespace, message: str) -> None:
    """Name the step that starts now, for the lines of progress."""
    options.ticker.step = message


def check_suffix(flag: str, name: str | None, content: str, *own: str) -> None:
    """Refuse a `name` that promises another format than that of its `content`."""
    suffix = Path(name or "").suffix.lower()
    if suffix in FORMATS and suffix not in own:
        raise ValueError(
            f"This command writes {content} after {flag}, and the name ends in {suffix}. Give one "
            f"that ends in {own[0]}."
        )


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Refuse, before any work, a path that cannot be written or that would destroy another."""
    taken = [Path(name).resolve() for name in inputs if name]
    for path in (Path(name).resolve() for name in outputs if name):
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"Cannot write {path}: it is a folder, or its folder does not exist.")
        if path in taken:
            raise ValueError(
                f"{path.name} is already an input or output of this command. Use another name."
            )
        taken.append(path)
