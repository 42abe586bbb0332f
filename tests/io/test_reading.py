import numpy as np
import pandas as pd
import pytest
import xarray

import jaxpareto as jp
from jaxpareto.io.selection import keep_cluster_peaks
from jaxpareto.io.writing import as_csv

IDS = ["007", "0120", "Zürich"]
VALUES = pd.DataFrame(
    [[0.0, 1.5, 12.25], [3.5, np.nan, 0.0], [1234.5, 2.0, 7.5]],
    pd.DatetimeIndex(["1999-01-02", "1999-01-13", "1999-02-01"], name="date"),
    IDS,
)
STATIONS = pd.DataFrame(
    {"id": IDS, "lon": [8.5, 8.75, 9.1], "lat": [47.25, 47.0, 47.5], "elev": [400, 500, 600]}
)
WIDE, SITES_TEXT = VALUES.to_csv(), STATIONS.to_csv(index=False)
LONG = VALUES.rename_axis(columns="Station").stack().rename("Rain (mm)").reset_index()


@pytest.fixture
def read(tmp_path):
    def call(values=WIDE, sites=SITES_TEXT, codec="utf-8", **options):
        (tmp_path / "values.csv").write_bytes(values.encode(codec))
        (tmp_path / "sites.csv").write_bytes(sites.encode(codec))
        return jp.read_data(tmp_path / "values.csv", tmp_path / "sites.csv", **options)

    return call


def assert_clean(data):
    assert data.sites.names == tuple(IDS)
    assert list(data.values.index) == list(VALUES.index)
    np.testing.assert_array_equal(data.values, VALUES)
    np.testing.assert_allclose(data.sites.lonlat, STATIONS[["lon", "lat"]])
    np.testing.assert_array_equal(data.stations["elev"], [400, 500, 600])


@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings(read, codec):
    assert_clean(read(codec=codec))


def test_a_windows_code_page_is_read_with_a_warning(read):
    with pytest.warns(jp.DataWarning, match="Windows-1252"):
        assert_clean(read(codec="cp1252"))
    assert_clean(read(codec="cp1250", encoding="cp1250"))


def test_a_stray_byte_in_utf8_is_not_taken_for_a_code_page(tmp_path):
    (tmp_path / "x.csv").write_bytes(
        "date,Zürich,Genève,Köln,Århus\n".encode() + b"1999-01-02,1,2,3,\xa04"
    )
    with pytest.raises(ValueError, match="mostly UTF-8, but line 2"):
        jp.read_data(tmp_path / "x.csv")


LAYOUTS = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "declared": lambda text: "sep=|\n" + text.replace(",", "|"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "title": lambda text: "Daily rain, in mm, at three places, 1999\nExported today,,,\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n"),
    "empty columns": lambda text: text.replace("\n", ",,\n"),
    "spaces": lambda text: text.replace(",", " , "),
    "note": lambda text: text + "\nSource: the weather service\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(read, name):
    assert_clean(read(LAYOUTS[name](WIDE), LAYOUTS[name](SITES_TEXT)))


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%Y-%m-%dT%H:%M:%SZ",
        "%m/%d/%Y %I:%M %p",
    ],
)
def test_dates(read, spelling):
    assert_clean(read(VALUES.to_csv(date_format=spelling)))


@pytest.mark.parametrize("missing", ["NA", "n/a", "NaN", "#N/A", "-", "null"])
def test_missing_values(read, missing):
    assert_clean(read(VALUES.to_csv(na_rep=missing)))


def test_names_match_whatever_their_order_case_or_zeros(read):
    assert_clean(read(VALUES[IDS[::-1]].set_axis([" ZÜRICH", "120", "7"], axis=1).to_csv()))
    assert_clean(
        read(WIDE.replace("date", "DATE"), SITES_TEXT.replace("lon,lat", "Longitude (deg),LAT"))
    )
    assert_clean(read(WIDE.replace("1234.5", '"1,234.5"')))


def test_long_tables_frames_and_arrays(read):
    assert_clean(read(LONG.to_csv(index=False)))
    assert_clean(jp.read_data(LONG, STATIONS))
    assert_clean(jp.read_data(LONG.rename(columns={"Station": "id"}).merge(STATIONS)))
    assert_clean(jp.read_data(VALUES[IDS[::-1]], STATIONS.set_index("id")))
    np.testing.assert_array_equal(jp.read_data(VALUES.to_numpy(), STATIONS).values, VALUES)


def test_excel(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        VALUES.to_excel(book, sheet_name="rain", startrow=2)
        STATIONS.to_excel(book, sheet_name="gauges", index=False)
    path = tmp_path / "book.xlsx"
    assert_clean(jp.read_data(path, path, sheet="rain", sites_sheet="gauges"))
    with pytest.raises(ValueError, match=r"sheets \['rain', 'gauges'\].*sheet="):
        jp.read_data(path, STATIONS)


def test_xarray_and_netcdf(tmp_path):
    coords = {name: ("station", STATIONS[name]) for name in ("lon", "lat", "elev")}
    coords |= {"station": IDS, "time": VALUES.index.values}
    array = xarray.DataArray(VALUES.T.values, coords, ("station", "time"), "rain", {"units": "mm"})
    array.to_netcdf(tmp_path / "rain.nc")
    for source in (array, tmp_path / "rain.nc"):
        assert_clean(jp.read_data(source))
        assert jp.read_data(source).units == "mm"


@pytest.mark.parametrize(
    ("values", "sites", "message", "remedy"),
    [
        (
            VALUES.iloc[[0, 2]].to_csv(date_format="%d/%m/%Y"),
            SITES_TEXT,
            "line 2.*dayfirst",
            {"dayfirst": True},
        ),
        (
            VALUES.to_csv(na_rep="-9999"),
            SITES_TEXT,
            r"line 3.*'0120'.*na_values=\[-9999\]",
            {"na_values": [-9999]},
        ),
        (VALUES.to_csv(na_rep="T"), SITES_TEXT, "'T' in line 3.*na_values", {"na_values": ["T"]}),
        (
            WIDE,
            SITES_TEXT.replace("lon,lat", "x,y"),
            "look like degrees.*coordinates",
            {"coordinates": "lonlat"},
        ),
        (
            WIDE + "1999-01-02,9,9,9\n",
            SITES_TEXT,
            "1999-01-02 is repeated.*repeated=",
            {"repeated": "first"},
        ),
    ],
    ids=["day first", "code", "text", "degrees", "repeated"],
)
def test_ambiguity_names_the_option_that_settles_it(read, values, sites, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(values, sites)
    data = read(values, sites, **remedy)
    np.testing.assert_array_equal(data.values, VALUES.loc[data.values.index])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("", "is empty"),
        (WIDE.split("\n")[0], "no rows"),
        (WIDE[:-10], "Line 4 of values.csv has 2 cells"),
        (WIDE.replace("007", "Basel"), r"No station is named like the columns \['Basel'\]"),
        (WIDE.replace("0120", "007"), "two columns named '007'"),
        (WIDE.replace("01-13", "02-30"), "'1999-02-30' in line 3.*not a date"),
        (WIDE.replace("3.5", '"3,5"'), "another decimal mark"),
        ("date;007;0120\n1999-01-02;1,234;2\n", "decimal comma or a thousands"),
    ],
)
def test_faults_are_named(read, values, message):
    with pytest.raises(ValueError, match=message):
        read(values)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(501 * 2**20)
    with pytest.raises(ValueError, match="limit of 500 MB"):
        jp.read_data(tmp_path / "big.csv")


def test_seasons_and_runs(read):
    assert len(read(months=[1]).values) == 2
    size = np.array([2, 3, 0, 1.5, 0, 0, 4, 5.0])
    assert list(keep_cluster_peaks(size, 2, None)) == [0, 1, 1, 0, 1, 1, 0, 1]
    dates = pd.date_range("2000-08-25", periods=7).append(pd.DatetimeIndex(["2001-06-01"]))
    assert list(keep_cluster_peaks(size, 2, dates)) == [0, 1, 1, 0, 1, 1, 1, 1]


def test_names_stay_text_in_csv_and_read_back(tmp_path):
    table = VALUES.set_axis(["=1+1", "007", "a,b"], axis=1)
    assert as_csv(table).startswith('"date","\'=1+1","007","a,b"')
    (tmp_path / "out.csv").write_text(as_csv(table))
    assert jp.read_data(tmp_path / "out.csv").sites.names == ("=1+1", "007", "a,b")
