"""Names are obeyed wherever data enter, and nothing is dropped or doubled in silence."""

import io
import tarfile

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import xarray as xr

import jaxpareto as jp
from jaxpareto.io.writing import as_csv
from tests.io.tables import NAMES, STATIONS, assert_same, long, rain
from tests.support import KEY, LIMIT, NAMED, PAIRWISE, rainfall

KINDS = {
    "Arrow": lambda x: pyarrow.Table.from_pandas(x.reset_index()),
    "polars": lambda x: polars.from_pandas(x.reset_index()),
    "xarray": lambda x: xr.DataArray(x, dims=("time", "station")),
    "xarray, turned": lambda x: xr.DataArray(x, dims=("time", "station")).T,
    "xarray, named aside": lambda x: xr.DataArray(
        x.to_numpy(), {"time": x.index.to_numpy(), "name": ("n", list(x.columns))}, ("time", "n")
    ),
    "data set": xr.Dataset,
    "records": lambda x: np.asarray(x.to_records()),
}
SHUFFLED = list("dbeac")


@pytest.mark.parametrize("kind", KINDS)
def test_labels_survive_the_margins_and_reach_the_likelihood(kind):
    x = rainfall()
    table, expected = KINDS[kind](x[SHUFFLED]), jp.pairwise_likelihood(jp.to_pareto(x), NAMED, 20.0)
    found = jp.pairwise_likelihood(jp.to_pareto(table), NAMED, 20.0)
    assert float(found(LIMIT)) == pytest.approx(float(expected(LIMIT)))
    tails, own = jp.fit_gpd(x, sites=NAMED), jp.fit_gpd(table, sites=NAMED)
    np.testing.assert_allclose(own.return_levels(10), tails.return_levels(10))
    y = NAMED.columns("y", tails.margins.to_pareto(table))
    np.testing.assert_allclose(y, tails.margins.to_pareto(x))
    with pytest.raises(ValueError, match=r"Missing: \['a'\]; unknown: \['z'\]"):
        jp.pairwise_likelihood(KINDS[kind](x.rename(columns={"a": "z"})), NAMED, 20.0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Arrow", "polars", "xarray", "xarray, turned"])
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
def test_labels_are_obeyed_by_fits_and_answers(kind):
    x, like = rainfall(), KINDS[kind]
    options = {"model": "brown-resnick", **PAIRWISE}
    fit = jp.fit(like(x[SHUFFLED]), NAMED, **options)
    np.testing.assert_array_equal(fit.data.x, x)
    np.testing.assert_array_equal(
        jp.block_maxima(like(x[SHUFFLED]), NAMED).values, jp.block_maxima(x).values
    )
    storms, place = x.nlargest(2, "a"), jp.Sites([[20.0, 20.0]])
    draws = (
        jp.predict(KEY, fit, one, place, 50).samples for one in (storms, like(storms[SHUFFLED]))
    )
    np.testing.assert_array_equal(*draws)
    others = jp.Sites(NAMED.coords + 1, NAMED.names)
    events = (
        jp.simulate_events(KEY, fit, 50, sites=others, record=one) for one in (x, like(x[SHUFFLED]))
    )
    np.testing.assert_array_equal(*events)


def test_labelled_vectors_and_station_tables_of_other_libraries():
    weights = xr.DataArray([4.0, 2, 5, 1, 3], {"station": SHUFFLED}, "station")
    assert NAMED.per_site("weights", weights).tolist() == [1, 2, 3, 4, 5]
    assert jp.SumRisk(weights).labels == tuple(SHUFFLED)
    assert list(NAMED.with_covariates(polars.DataFrame({"elev": range(5)})).covariates) == ["elev"]
    assert_same(jp.read_data(rain(), polars.from_pandas(STATIONS)), rain())


COPIES = {
    "as it is": lambda a: a,
    "in inches": lambda a: (a / 25.4).round(2),
    "in Fahrenheit, with gaps": lambda a: (1.8 * a + 32).where(np.arange(len(a)) % 3 > 0),
}


@pytest.mark.parametrize("copy", COPIES)
def test_a_copied_station_is_named(copy):
    x = rainfall().assign(d=lambda x: COPIES[copy](x["b"]))
    said = "site 'd' is a copy of site 'b'"
    with pytest.warns(jp.DataWarning, match=said):
        jp.read_data(x, NAMED)
    with pytest.warns(jp.DataWarning, match=said):
        jp.pairwise_likelihood(jp.to_pareto(x), NAMED, 20.0)


def test_close_neighbours_are_not_copies():
    x = rainfall() + 5
    near = x["b"] * (1 + 1e-3 * np.random.default_rng(0).standard_normal(len(x)))
    assert jp.read_data(x.assign(d=near), NAMED).values.shape == x.shape


@pytest.mark.slow
def test_an_empty_station_is_left_out_with_a_note():
    x = rainfall().assign(c=np.nan)
    data = jp.read_data(x, NAMED)
    assert data.sites.names == tuple("abde")
    assert "'c' has no values, and is left out" in data.summary()
    options = {"model": "brown-resnick", **PAIRWISE}
    only_in_winter = rainfall().assign(c=lambda x: x["c"].where(x.index.month < 3))
    for source, own in ((x, {}), (only_in_winter, {"months": range(4, 11)})):
        with pytest.warns(jp.DataWarning, match="'c' has no values"):
            fit = jp.fit(source, NAMED, **options, **own)
        assert fit.sites.names == tuple("abde")
        assert "'c' has no values" in fit.summary()
    with pytest.warns(jp.DataWarning, match="'c' has no values"):
        fits = jp.fit_many([rainfall(), x], NAMED, **options)
    assert [len(fit.sites) for fit in fits] == [5, 4]


@pytest.mark.parametrize("name", ["'t Veld", "'s-Hertogenbosch", "'=1", "'12", "=A1"])
def test_a_name_keeps_its_apostrophe(read, name):
    table = rain().rename(columns={"412": name})
    assert read(as_csv(table), None).sites.names[0] == name
    if name[1].isalpha():
        assert name in read(long(table).to_csv(index=False), None).sites.names


@pytest.mark.parametrize("name", ["# 12", "# North gauge", "## 3"])
def test_a_station_may_start_with_a_hash_and_a_space(read, tmp_path, name):
    table, places = rain().rename(columns={"437": name}), STATIONS.replace({"437": name})
    places.to_csv(tmp_path / "places.csv", index=False)
    text = long(table)[["station", "date", "value"]].to_csv(index=False)
    assert_same(read(text + "# checked, twice, by hand\n", tmp_path / "places.csv"), table)


def test_rows_that_are_commented_out_are_reported(read):
    table = rain()
    text = long(table)[["station", "date", "value"]].to_csv(index=False) + "# 412,2030-01-01,5\n"
    for data in (read(text), read(table.to_csv() + "# 2030-01-01,1,2,3\n")):
        assert_same(data, table)
        assert "1 rows of values.csv that start with # are left out" in data.summary()


@pytest.mark.parametrize("labels", [["Total"], ["Sum", "Mean (mm)", "max"], [""]])
def test_totals_under_a_table_are_left_out(read, labels):
    table = rain()
    sums = ",".join(f"{value:.1f}" for value in table.sum())
    data = read(table.to_csv() + "".join(f"{label},{sums}\n" for label in labels))
    assert_same(data, table)
    assert "totals or other summaries" in data.summary()
    assert_same(read(long(table).to_csv(index=False) + "Total,,1234.5\n"), table)
    in_frame = pd.concat([table, table.sum().to_frame("Total").T])
    assert_same(jp.read_data(in_frame, STATIONS), table)


def test_a_yearly_table_may_have_a_row_of_dashes_and_a_fence(read):
    data = read("```\nyear,a,b\n,-,-\n2001,3,4\n2002,5,1\n```\n", None)
    assert data.values.to_numpy().tolist() == [[3, 4], [5, 1]]


def test_a_station_called_max_is_no_total(read):
    text = "station,year,value\nAnna,2001,3\nAnna,2002,4\nMax,2001,5\nMax,2002,7\n"
    assert read(text, None).values["Max"].tolist() == [5, 7]


@pytest.mark.parametrize(
    "headings",
    ["STAID LNG_GAGE LAT_GAGE", "gauge_id gauge_lon gauge_lat", "site_no dec_long_va dec_lat_va"],
)
def test_the_headings_of_river_gauges(headings):
    read = jp.read_sites(STATIONS.set_axis(headings.split(), axis=1))
    sites, _ = read
    assert sites.names == tuple(NAMES)
    np.testing.assert_allclose(read.lonlat, STATIONS[["lon", "lat"]])


def dly(station, values, element="PRCP"):
    return f"{station}200101{element}" + "".join(f"{value:5d}   " for value in values) + "\n"


def by_element(station, cells, head='"STATION","DATE"'):
    rows = (f'"{station}","2001-01-{day:02}","{cell}",",,7"\n' for day, cell in enumerate(cells, 1))
    return f'{head},"PRCP","PRCP_ATTRIBUTES"\n' + "".join(rows)


def test_the_layouts_of_ghcn_agree(tmp_path):
    tenths = np.random.default_rng(0).integers(1, 300, (2, 31))
    files = tmp_path / "ZZC00000001.dly", tmp_path / "ZZC00000002.csv"
    files[0].write_text(dly("ZZC00000001", tenths[0]))
    files[1].write_text(by_element("ZZC00000002", [f"{value:5d}" for value in tenths[1]]))
    data = jp.read_data(files, variable="PRCP")
    np.testing.assert_allclose(data.values.T, tenths / 10)
    assert data.units == "mm"
    files[1].write_text(by_element("ZZC00000002", [f"{value / 254:.2f}" for value in tenths[1]]))
    with pytest.warns(jp.DataWarning, match=r"ZZC00000002\.csv does not state its units"):
        inches = jp.read_data(files, variable="PRCP").values["ZZC00000002"]
    np.testing.assert_allclose(inches, tenths[1] / 254, atol=0.005)


@pytest.mark.parametrize("mode", ["w", "w:gz", "w:xz"])
def test_a_tar_archive(tmp_path, mode):
    tenths = np.random.default_rng(0).integers(1, 300, (3, 31))
    texts = {f"all/ZZC0000000{i}.dly": dly(f"ZZC0000000{i}", tenths[i]) for i in range(2)}
    texts |= {"all/ZZC00000002.dly": dly("ZZC00000002", tenths[2], "TMAX"), "readme.txt": "Hello"}
    with tarfile.open(tmp_path / "all.tar", mode) as archive:
        for name, text in texts.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    data = jp.read_data(tmp_path / "all.tar", variable="PRCP")
    np.testing.assert_allclose(data.values.T, tenths[:2] / 10)
    assert "no PRCP in ZZC00000002.dly" in data.summary()


def test_a_real_minus_nine_is_no_code_but_a_heap_of_them_is():
    x = 6 + 6 * np.random.default_rng(0).standard_normal((18_000, 3))
    x = np.vstack([x[:9000].round(), x[9000:].round(1)])
    assert jp.read_data(x).values.shape == x.shape
    x[::20, 1] = -9
    with pytest.warns(jp.DataWarning, match="-9 at station '1'"):
        jp.read_data(x)
