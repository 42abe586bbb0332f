import functools
import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pytest
import rdata

import jaxpareto as jp
from jaxpareto.io import datasets
from tests.support import SHARED, approx, needs_colorado


def test_irish_wind():
    x, sites = jp.datasets.irish_wind()
    assert x.shape == (6574, 12)
    assert x.loc["1961-01-01", "VAL"] == 14.96
    assert sites[["VAL", "MAL"]].distances()[0, 1] == approx(427, abs=1)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A small file like the real one, on a loopback server."""
    rain = pd.DataFrame(
        {"date": [7395.0, 7395, 7396], "prcp": [0, 2.5, 9.0], "meta_row": [1, 2, 2]}
    )
    meta = pd.DataFrame(
        {"id": np.array(["A", "B"], object), "lon": [-105.0, -104], "lat": [39.0, 40]}
    )
    rdata.write_rda(
        tmp_path / "rain.rda",
        {"COprcp": rain, "COprcp_meta": meta.astype({"id": "string[python]"})},
    )
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        digest = hashlib.sha256((tmp_path / "rain.rda").read_bytes()).hexdigest()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(
            datasets, "_COLORADO_URL", f"http://127.0.0.1:{server.server_port}/rain.rda"
        )
        monkeypatch.setattr(datasets, "_COLORADO_SHA256", digest)
        yield tmp_path / "rain.rda"
        server.shutdown()


def test_the_download_is_checked_and_cached(served, tmp_path):
    for _ in range(2):
        data = jp.datasets.colorado_rainfall(cache=tmp_path / "cache")
        np.testing.assert_array_equal(data.values, [[0, 2.5], [np.nan, 9]])
        served.unlink(missing_ok=True)
    assert data.values.index[0] == pd.Timestamp("1990-04-01")


def test_a_wrong_file_is_refused(served, tmp_path):
    served.write_bytes(b"something else")
    for arguments in ({"cache": tmp_path / "cache"}, {"path": served}):
        with pytest.raises(ValueError, match="hash"):
            jp.datasets.colorado_rainfall(**arguments)
    assert not list((tmp_path / "cache").iterdir())


@needs_colorado
def test_the_real_file_holds_the_summer_subset():
    expected = pd.read_csv(SHARED / "colorado_summer_25.csv", index_col=0, parse_dates=True)
    data = jp.datasets.colorado_rainfall(SHARED / "COprcp.rda")
    assert len(data.sites) == 64
    np.testing.assert_allclose(
        data.select(expected.columns, months=[6, 7, 8]).values.dropna(), expected
    )
