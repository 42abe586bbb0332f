"""What CLIMADA and Oasis need in order to give the right loss."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.io.simulations import GAUGES, catalogue

RANDOM = np.random.default_rng(0)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        GAUGES.lonlat.T,
        RANDOM.uniform(40, 45, (2, 30)).round(1),  # on a lattice, but far apart
        ([10, 10.01, 13, 13.01], [50, 50.01, 52, 52.01]),  # in close pairs
        ([10, 11, 12], [50, 50, 50]),
        ([178.3, 179.9, 181.2], [-16, -18.2, -17]),
        ([10], [50]),
    ],
)
def test_the_matching_distance_reaches_every_asset_among_the_places(lon, lat, tmp_path):
    with pytest.warns(jp.DataWarning, match="assign_centroids=False") as caught:
        catalogue(sites=jp.Sites.from_lonlat(lon, lat)).to_climada(tmp_path / "a.h5")
    threshold = float(re.search(r"threshold=([\d.]+)", str(caught[0].message))[1])
    places = np.radians([lon, lat])
    assets = np.random.default_rng(1).uniform(places.min(1), places.max(1), (2000, 2))
    east, north = assets.T[:, :, None]
    cosines = np.sin(north) * np.sin(places[1])
    cosines += np.cos(north) * np.cos(places[1]) * np.cos(east - places[0])
    farthest = np.degrees(np.arccos(np.minimum(cosines, 1))).min(axis=1).max()
    assert farthest < threshold <= max(4 * farthest, 1)


def test_a_grid_needs_no_matching_distance_even_with_a_coast(tmp_path):
    grid = GAUGES.grid(12)
    for sites in grid, grid[grid.lonlat.sum(axis=1) < 57.6]:
        catalogue(sites=sites).to_climada(tmp_path / "a.h5")


@pytest.mark.parametrize("bins", [None, 20, np.arange(0, 120, 0.7)])
def test_an_oasis_folder_keeps_its_bins(bins, tmp_path):
    catalogue(200).to_oasis(tmp_path, bins)
    before = (tmp_path / "intensity_bin_dict.csv").read_bytes()
    milder = catalogue(30, highest=40)
    for again in None, bins:
        milder.to_oasis(tmp_path, again)
        assert (tmp_path / "intensity_bin_dict.csv").read_bytes() == before
    middles = pd.read_csv(tmp_path / "intensity_bin_dict.csv", index_col=0)["interpolation"]
    loss = middles[pd.read_csv(tmp_path / "footprint.csv")["intensity_bin_id"]].sum()
    assert loss == pytest.approx(milder.intensity.to_numpy().sum(), rel=0.02)


@pytest.mark.parametrize(
    ("options", "bins", "message"),
    [
        ({}, 50, "already has 10 intensity bins from 0 to 100"),
        ({}, np.arange(0, 201, 20), "refers to them by number"),
        ({"highest": 150}, None, "lose the worst events. Give the edges.*further ones"),
    ],
)
def test_events_that_need_other_bins_are_refused(options, bins, message, tmp_path):
    catalogue().to_oasis(tmp_path, np.arange(0, 101, 10))
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        catalogue(**options).to_oasis(tmp_path, bins)
    assert contents(tmp_path) == before


def test_bins_of_the_users_own_are_kept_or_refused(tmp_path):
    (tmp_path / "vulnerability.csv").touch()
    with pytest.raises(ValueError, match=r"vulnerability\.csv and no intensity_bin_dict"):
        catalogue().to_oasis(tmp_path)
    path = tmp_path / "intensity_bin_dict.csv"
    header = "bin_index,kind,bin_from,bin_to\n"
    for rows in "", "1,a,0,50\n2,a,60,200\n", "1,a,0,50\n3,a,50,200\n", "1,a,0,high\n":
        path.write_text(header + rows)
        with pytest.raises(ValueError, match="cannot be kept"):
            catalogue().to_oasis(tmp_path)
    path.write_text(header + "1,a,0,50\n2,a,50,200\n")
    catalogue().to_oasis(tmp_path)
    numbers = pd.read_csv(tmp_path / "footprint.csv")["intensity_bin_id"]
    assert np.array_equal(numbers, 1 + (catalogue().intensity.to_numpy().ravel() >= 50))
    assert path.read_text().startswith(header)


def test_files_that_no_longer_agree_are_named(tmp_path):
    catalogue().to_oasis(tmp_path, [0, 50, 100])
    with pytest.warns(jp.DataWarning, match="bins 3 to 4 are new"):
        catalogue(highest=150).to_oasis(tmp_path, [0, 50, 100, 150, 200])
    with pytest.warns(jp.DataWarning, match="keys of your assets"):
        catalogue(sites=GAUGES[::-1]).to_oasis(tmp_path)
    (tmp_path / "footprint.bin").touch()
    with pytest.warns(jp.DataWarning, match=r"footprint\.bin.*csvtobin"):
        catalogue(sites=GAUGES[::-1]).to_oasis(tmp_path)
