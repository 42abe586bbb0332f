"""Writes every kind of file into a folder where none has room. A crash ends only this process."""

import errno
import resource
import sys
from pathlib import Path

import pytest

import jaxpareto as jp
from tests.io.simulations import GAUGES, WINTERS, catalogue, layout_of, write_years

folder = Path(sys.argv[1])
events = catalogue(3000, GAUGES.grid(2))
fit = jp.load_fit(Path(__file__).parents[1] / "data" / "version2.fit")
writers = {
    "years.nc": lambda path: write_years(path, layout_of(WINTERS, 50)),
    "time.nc": lambda path: write_years(path, layout_of(WINTERS, 50, by_time=True)),
    "years.csv.gz": lambda path: write_years(path, layout_of(WINTERS, 50)),
    "years.parquet": lambda path: write_years(path, layout_of(WINTERS, 50)),
    "events.nc": events.to_netcdf,
    "dated.nc": lambda path: events.to_netcdf(path, layout="time"),
    "events.h5": events.to_climada,
    "footprint.csv": lambda path: events.to_oasis(path.parent),
    "a.fit": lambda path: jp.save_fit(fit, path),
}
for name, write in writers.items():
    write(folder / name)
before = {path: path.read_bytes() for path in folder.iterdir()}
most = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
for name, write in writers.items():
    size = len(before[folder / name])
    for room in 0, size // 2, size - 100:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
        try:
            with pytest.raises(OSError, match=r"Cannot write.*unchanged") as caught:
                write(folder / name)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
        assert caught.value.errno == errno.EFBIG
        assert {path: path.read_bytes() for path in folder.iterdir()} == before
