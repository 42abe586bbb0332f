"""`read_data` on long tables beside pandas, and on files past the size limit. For Linux."""

import bz2
import gzip
import json
import re
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import print_header, print_row

from jaxpareto import read_data

DAYS = 10_000


def _megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3


def _job(reader: str, path: str) -> dict:
    """Seconds and added memory of one reading, after the imports."""
    if reader == "capped":
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
    before, start, refused = _megabytes("VmRSS"), time.perf_counter(), False
    if reader == "pandas":
        pd.read_csv(path, parse_dates=["date"]).pivot(
            index="date", columns="station", values="rain"
        )
    else:
        try:
            read_data(path)
        except ValueError as error:
            refused = "limit" in str(error)
    return {
        "seconds": time.perf_counter() - start,
        "memory": _megabytes("VmHWM") - before,
        "refused": refused,
    }


def _in_new_process(reader: str, path: Path) -> dict:
    return json.loads(subprocess.check_output([sys.executable, __file__, reader, path]))


def _rows(stations: range) -> bytes:
    dates = pd.date_range("1990-01-01", periods=DAYS).strftime("%Y-%m-%d")
    rain = np.maximum(
        np.random.default_rng(stations.start).exponential(8, (len(stations), DAYS)) - 5, 0
    )
    lines = (
        f"S{n:05},{d},{v:.1f}\n"
        for n, row in zip(stations, rain, strict=True)
        for d, v in zip(list(dates), row.tolist(), strict=True)
    )
    return "".join(lines).encode()


def _past_the_limit(folder: Path) -> list[Path]:
    """Each unpacks to 600 MB or more."""
    import h5netcdf

    part = _rows(range(50))
    copies = 600 * 2**20 // len(part) + 1
    for suffix, pack in (("gz", gzip.compress), ("bz2", bz2.compress)):
        (folder / f"big.{suffix}").write_bytes(pack(part) * copies)
    with zipfile.ZipFile(folder / "big.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("big.csv", bytes(600 * 2**20))
    with h5netcdf.File(folder / "big.nc", "w") as file:
        file.dimensions = {"time": 10**5, "station": 10**4}
        file.create_variable("pr", ("time", "station"), "f4", chunks=(100, 100), compression="gzip")
    return sorted(folder.glob("big.*"))


def main(folder: Path) -> None:
    print_header("Rows", "pandas (s)", "read_data (s)", "Ratio", "pandas (MB)", "read_data (MB)")
    for stations in (100, 1000):
        (path := folder / "long.csv").write_bytes(b"station,date,rain\n" + _rows(range(stations)))
        runs = [[_in_new_process(one, path) for one in ("pandas", "jaxpareto")] for _ in range(3)]
        theirs, ours = (pd.DataFrame(own).median() for own in zip(*runs, strict=True))
        times = theirs["seconds"], ours["seconds"], ours["seconds"] / theirs["seconds"]
        print_row(stations * DAYS, *times, round(theirs["memory"]), round(ours["memory"]))
    print_header("File", "Refused", "Seconds, within 2 GB")
    for path in _past_the_limit(folder):
        facts = _in_new_process("capped", path)
        print_row(path.name, facts["refused"], facts["seconds"])


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(_job(*sys.argv[1:])))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
