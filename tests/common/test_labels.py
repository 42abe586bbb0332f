"""Stations that are numbered from 0 keep their own values, whatever index pandas gives them."""

import contextlib

import numpy as np
import pandas as pd
import polars
import pytest
import xarray as xr

import jaxpareto as jp
from jaxpareto.coordinates.site_covariates import covariate_table
from jaxpareto.likelihoods.pairwise import pair_weights
from jaxpareto.processes.regions import regions_of
from tests.support import COORDS, KEY, NAMED, PAIRWISE, SITES, rainfall

NUMBERS = [3, 1, 4, 0, 2]
NUMBERED = jp.Sites(COORDS, NUMBERS)
VALUES = np.array([10.0, 11, 12, 13, 14])
STATIONS = pd.RangeIndex(5, name="station")
AMBIGUOUS = "those names in another order. They are matched by name"

#: Each gives the values of a series in the order of the sites.
USES = {
    "levels": lambda series, sites: sites.per_site("levels", series),
    "columns": lambda series, sites: sites.columns("x", series.to_frame().T)[0],
    "weights": lambda series, sites: regions_of(series, sites, 1).totals["weights"].weights,
    "table": lambda series, sites: regions_of(series.to_frame("r"), sites, 1).totals["r"].weights,
    "sum risk": lambda series, sites: jp.SumRisk(series).at(sites).weights,
    "max risk": lambda series, sites: jp.MaxRisk(series).at(sites).threshold,
    "covariates": lambda series, sites: sites.with_covariates({"z": series}).covariates["z"],
    "moved": lambda series, sites: sites.moved(series.to_frame()).coords[:, 0],
}


@pytest.mark.parametrize("use", USES)
def test_a_default_index_of_station_names_is_matched_by_name_with_a_warning(use):
    with pytest.warns(jp.DataWarning, match=AMBIGUOUS):
        found = USES[use](pd.Series(VALUES), NUMBERED)
    np.testing.assert_array_equal(found, [13, 11, 14, 10, 12])


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("index", "names", "expected"),
    [
        (range(5), "abcde", VALUES),
        (range(5), None, VALUES),
        (range(5), range(5), VALUES),
        (range(5), ["00", "01", "02", "03", "04"], VALUES),
        (range(5), [5, 4, 3, 2, 1], VALUES),
        (range(1, 6), [5, 4, 3, 2, 1], VALUES[::-1]),
        (range(0, 50, 10), [40, 30, 20, 10, 0], VALUES[::-1]),
        (range(8, -1, -2), range(0, 10, 2), VALUES[::-1]),
    ],
)
def test_a_range_with_one_reading_needs_no_warning(use, index, names, expected):
    found = USES[use](pd.Series(VALUES, index), jp.Sites(COORDS, names))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("use", USES)
def test_a_reversed_range_holds_names_and_weights_say_that_it_may_be_a_sorted_table(use):
    series = pd.Series(VALUES, range(4, -1, -1))
    is_weights = use in ("weights", "table")
    warns = pytest.warns(jp.DataWarning, match="rows of a sorted table")
    with warns if is_weights else contextlib.nullcontext():
        found = USES[use](series, jp.Sites(COORDS, range(5)))
    np.testing.assert_array_equal(found, VALUES[::-1])


@pytest.mark.parametrize("use", USES)
def test_a_range_that_names_only_some_stations_is_not_taken_in_silence(use):
    with pytest.raises(ValueError, match="'5'"):
        USES[use](pd.Series(VALUES, range(1, 6)), jp.Sites(COORDS, [1, 2, 3, 4, 7]))
    with pytest.warns(jp.DataWarning, match="only some of those.*by position"):
        USES[use](pd.Series(VALUES), jp.Sites(COORDS, [3, 1, 4, 0, 7]))


def test_an_axis_with_a_name_holds_names():
    series = pd.Series(VALUES, STATIONS)
    np.testing.assert_array_equal(NUMBERED.per_site("levels", series), VALUES[NUMBERS])
    np.testing.assert_array_equal(USES["weights"](series[:2], NUMBERED), [0, 11, 0, 10, 0])


def test_what_has_no_labels_goes_by_position():
    for values in (VALUES, polars.Series(VALUES), xr.DataArray(VALUES, dims="station")):
        np.testing.assert_array_equal(NUMBERED.per_site("levels", values), VALUES)
        np.testing.assert_array_equal(jp.SumRisk(values).at(NUMBERED).weights, VALUES)
    ranks = jp.to_pareto(xr.DataArray(rainfall().to_numpy(), dims=("time", "station")))
    np.testing.assert_array_equal(NUMBERED.columns("y", ranks), ranks)
    table = pd.DataFrame({"id": NUMBERS, "x": COORDS[:, 0], "y": COORDS[:, 1], "z": VALUES})
    for sites in (
        NUMBERED.with_covariates({"z": VALUES}),
        NUMBERED.with_covariates(polars.DataFrame({"z": VALUES})),
        jp.Sites(table[["x", "y"]], table["id"], table[["z"]]),
        jp.Sites.from_lonlat(table["x"], table["y"], NUMBERS, table[["z"]]),
    ):
        np.testing.assert_array_equal(covariate_table(None, sites, ["z"])[0][:, 0], VALUES)


def test_sites_with_no_names_notice_shuffled_numbers():
    shuffled = pd.Series(VALUES)[NUMBERS]
    np.testing.assert_array_equal(jp.Sites.unlocated(5).per_site("x", shuffled), VALUES)
    with pytest.warns(jp.DataWarning, match="sites have no names"):
        np.testing.assert_array_equal(SITES.per_site("x", shuffled), VALUES[NUMBERS])


def test_margins_of_numbered_columns_follow_a_shuffle():
    x = rainfall().set_axis(range(5), axis=1) * np.arange(1, 6)
    margins = jp.fit_gpd(x).margins
    pd.testing.assert_frame_equal(margins.to_pareto(x[NUMBERS]), margins.to_pareto(x))


def test_both_axes_of_the_weights_of_pairs_are_matched():
    matrix = np.add.outer(VALUES, VALUES)
    expected = np.triu(matrix[np.ix_(NUMBERS, NUMBERS)], 1)
    table = pd.DataFrame(matrix, STATIONS, STATIONS)
    other = [2, 0, 1, 4, 3]
    for weights in (table, table[other], table.loc[other, other].reset_index(drop=True)):
        np.testing.assert_array_equal(pair_weights(NUMBERED, weights, None), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
def test_a_prediction_takes_numbered_gauges_by_name():
    record = rainfall().set_axis(NUMBERS, axis=1)
    numbered = jp.fit(record, NUMBERED, model="brown-resnick", **PAIRWISE)
    for given in (pd.Series(VALUES + 20, STATIONS), dict(enumerate(VALUES + 20))):
        at_gauges = jp.predict(KEY, numbered, given, NAMED, 10).samples
        np.testing.assert_array_equal(at_gauges[0], VALUES[NUMBERS] + 20)
