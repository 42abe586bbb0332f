"""The table that the tests of reading write in many ways."""

import numpy as np
import pandas as pd

NAMES = ["412", "437", "905"]
STATIONS = pd.DataFrame({"id": NAMES, "lon": [6.21, -7.05, 5.64], "lat": [51.43, 52.18, -50.87]})


def rain(seed=0, days=70):
    generator = np.random.default_rng(seed)
    values = np.round(generator.exponential(6, (days, 3)) * (generator.random((days, 3)) < 0.6), 1)
    values[generator.random(values.shape) < 0.04] = np.nan
    start = pd.Timestamp("1970-12-01") + pd.DateOffset(years=int(generator.integers(50)))
    return pd.DataFrame(values, pd.date_range(start, periods=days, name="date"), NAMES)


def long(table):
    return table.melt(ignore_index=False, var_name="station").reset_index()


def assert_same(data, table, located=True):
    assert data.sites.names == tuple(table.columns)
    assert list(data.values.index.normalize()) == list(table.index)
    np.testing.assert_array_equal(data.values, table)
    if located:
        np.testing.assert_allclose(data.sites.lonlat, STATIONS[["lon", "lat"]][: table.shape[1]])
