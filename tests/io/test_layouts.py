"""One table, written as spreadsheets and scripts write it."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.cli.main import main
from jaxpareto.io import files
from tests.io.tables import NAMES, STATIONS, assert_same, long, rain

DATES = {
    "noon": lambda d: {"date": d.strftime("%Y%m%d1200")},
    "end of day": lambda d: {"Date": d.strftime("%Y-%m-%d 24:00")},
    "no heading": lambda d: {"": d.strftime("%Y%m%d")},
    "other heading": lambda d: {"Päivä": d.strftime("%d %b %Y")},
    "parts": lambda d: {"YR": d.year, "MO": d.month, "DY": d.day},
    "german parts": lambda d: {"Tag": d.day, "Monat": d.month, "Jahr": d.year},
    "named months": lambda d: {"year": d.year, "month": d.strftime("%b"), "day": d.day, "hour": 9},
    "date and time": lambda d: {"date": d.strftime("%d.%m.%Y"), "time": "07:30"},
    "day of year": lambda d: {"Year": d.year, "DOY": d.day_of_year},
    "year and day": lambda d: {"date": d.strftime("%Y%j")},
    "julian": lambda d: {"JD": (d.to_julian_date() + 0.5).astype(int)},
    "modified julian": lambda d: {"MJD": d.to_julian_date() - 2400000.5},
    "spreadsheet": lambda d: {"date": (d - pd.Timestamp("1899-12-30")).days},
}
PACKING = [bytes, gzip.compress, bz2.compress, lzma.compress]


@pytest.mark.parametrize("seed", range(4 * len(DATES)))
def test_any_mix_of_layouts_reads_back_the_same(read, seed):
    generator, table = np.random.default_rng(seed), rain(seed)
    frame = (
        long(table)
        if generator.random() < 0.5
        else table.iloc[:, generator.permutation(3)].reset_index()
    )
    frame = frame.sample(frac=1, random_state=seed) if generator.random() < 0.5 else frame
    when = list(DATES.values())[seed % len(DATES)](pd.DatetimeIndex(frame.pop("date")))
    frame = pd.concat([pd.DataFrame(when, frame.index), frame], axis=1)
    frame = frame.rename(columns={"station": generator.choice(["STN", "GaugeNo", "Messstelle"])})
    mark, decimal = [(",", "."), (";", ","), ("\t", "."), ("|", ".")][generator.integers(4)]
    missing = generator.choice(["", "NA", "n/a"])
    lines = frame.to_csv(index=False, sep=mark, decimal=decimal, na_rep=missing).splitlines()
    if generator.random() < 0.4:
        lines.insert(1, mark.join(["-"] * len(when) + ["mm"] * (frame.shape[1] - len(when))))
    if generator.random() < 0.4:
        lines = [
            "# From the archive, 2020",
            "#",
            *lines[:9],
            "# checked, twice; by hand",
            *lines[9:],
        ]
    text = str(generator.choice(["\n", "\r\n"])).join(lines)
    assert_same(read(PACKING[generator.integers(4)](text.encode())), table)


@pytest.mark.parametrize(
    "index", [lambda d: d.strftime("%Y-%m-%d"), lambda d: d.date, lambda d: d.to_period("D")]
)
def test_frames_indexed_by_other_kinds_of_date(index):
    table = rain()
    assert_same(jp.read_data(table.set_axis(list(index(table.index)))[::-1], STATIONS), table)


def test_stations_named_like_other_columns_stay_and_spare_date_columns_go():
    table = rain().set_axis(["HR", "Q_Rhine", "MO"], axis=1)
    spare = table.assign(year=table.index.year, doy=table.index.day_of_year)
    assert_same(jp.read_data(spare), table, located=False)


def test_years_far_from_ours_and_model_calendars_in_text(read):
    data = read("date,412\n0850-02-28,1\n0850-03-01,2\n2950-01-01,3\n")
    assert list(data.values.index.year) == [850, 850, 2950]
    text = "date,412\n2001-02-29,1\n2001-02-30,2\n2001-03-01,3\n"
    with pytest.raises(ValueError, match="calendar="):
        read(text)
    assert read(text, calendar="360_day", months=[2]).values.sum().item() == 3


def test_whole_numbers_are_names():
    table, sites = rain().set_axis([1, 2, 3], axis=1), STATIONS.assign(id=[3, 1, 2])
    counted = table.reset_index(drop=True).set_axis(pd.RangeIndex(1, 4), axis=1)
    with_row_numbers = sites.rename(columns={"id": "Nummer"}).assign(**{"Unnamed: 0": [1, 2, 3]})
    for values, places in (
        (table, sites),
        (counted, sites.set_index("id")),
        (table, with_row_numbers),
    ):
        np.testing.assert_array_equal(jp.read_data(values, places).values, table[[3, 1, 2]])
    named = jp.Sites(np.eye(3), ["3", "1", "2"])
    np.testing.assert_array_equal(named.columns("x", counted), table[[3, 1, 2]])
    np.testing.assert_array_equal(jp.read_data(table.to_numpy(), sites).values, table)


def test_names_that_start_with_a_hash_or_change_their_spelling(read):
    table = rain().set_axis(["#12", "14B", "Corrow"], axis=1)
    rows = long(table)[["station", "date", "value"]]
    text = rows.to_csv(index=False) + "#14B,2030-01-01,5\n"
    assert_same(read(text, None), table, located=False)
    rows.loc[rows.index[-9:], "station"] = "CORROW"
    with pytest.warns(jp.DataWarning, match="differ only in spelling"):
        assert_same(jp.read_data(rows), table, located=False)


def test_a_variable_is_obeyed_or_refused_and_flags_are_no_station(read):
    table = rain()
    both = long(table).rename(columns={"value": "rain"}).assign(wind=3.0, flag="ok")
    assert_same(jp.read_data(both, STATIONS, variable="Rain"), table)
    by_row = both.drop(columns="flag").melt(["date", "station"], var_name="element")
    assert_same(jp.read_data(by_row, STATIONS, variable="rain"), table)
    for values, options in [
        (both, {}),
        (by_row, {}),
        (both, {"variable": "snow"}),
        (table, {"variable": "rain"}),
    ]:
        with pytest.raises(ValueError, match="variable="):
            jp.read_data(values, STATIONS, **options)
    with pytest.warns(jp.DataWarning, match=r"\['412_flag', 'QC'\] hold flags"):
        assert_same(read(table.assign(**{"412_flag": 0, "QC": 1}).to_csv(), None), table, False)


@pytest.mark.parametrize("codes", [[999], [99.99], [-9999, -8888], [-1], [888.8, 32767]])
def test_a_repeated_code_stops_the_reading_until_it_is_named(codes):
    table = rain() / 4
    spoiled = table.copy()
    for number, code in enumerate(codes):
        table.iloc[[3 + number, 30 + number], 1], spoiled.iloc[[3 + number, 30 + number], 1] = (
            np.nan,
            code,
        )
    with pytest.raises(ValueError, match=rf"na_values=\[{codes[-1]}\]"):
        jp.read_data(spoiled, na_values=codes[:-1])
    assert_same(jp.read_data(spoiled, STATIONS, na_values=codes), table)
    assert jp.read_data(spoiled, keep_codes=True).values.iloc[3, 1] == codes[0]


def test_a_code_among_real_values_gives_a_warning_and_real_values_do_not():
    generator = np.random.default_rng(0)
    heavy = np.round(generator.exponential(15, (5000, 1)), 1)
    heavy[::200] = 99.9
    with pytest.warns(jp.DataWarning, match=r"99\.9 at station '0' \(2\d times"):
        jp.read_data(heavy)
    real = np.round(generator.normal([1013, 985, 5, 70], [9, 5, 6, 12], (20_000, 4)))
    assert (jp.read_data(real).values == 999).sum().sum() > 100


def test_traces_and_formulas(read, tmp_path):
    table = rain()
    text = table.to_csv().replace(",0.0", ",T")
    with pytest.raises(ValueError, match=r"mark of a trace. Give trace=0"):
        read(text)
    assert_same(read(text, trace=0), table)
    book = openpyxl.Workbook()
    for row in (["date", *NAMES], ["2001-01-01", 1, 2, 3], ["2001-01-02", 1, 2, "=B3+C3"]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match=r"Cell D3 .* formula with no stored value"):
        jp.read_data(tmp_path / "book.xlsx")


def test_hours_become_days_and_a_day_that_lacks_one_is_missing(read):
    values = np.random.default_rng(0).integers(9, size=(5, 24, 3)).astype(float)
    values[2, 7, 1] = np.nan
    stamps = [f"2001-03-0{day + 1} {hour + 1:02}:00" for day in range(5) for hour in range(24)]
    text = pd.DataFrame(values.reshape(-1, 3), pd.Index(stamps, name="time"), NAMES).to_csv()
    with pytest.warns(jp.DataWarning, match=r"several rows a day \(120 hours\)"):
        assert len(read(text).values) == 120
    for daily, reduce in (("sum", np.sum), ("max", np.max)):
        expected = pd.DataFrame(
            reduce(values, axis=1), pd.date_range("2001-03-01", periods=5), NAMES
        )
        assert_same(read(text, daily=daily), expected)


def test_stations_that_report_at_their_own_hours_share_their_days():
    rows = long(rain())
    rows["date"] += pd.to_timedelta(rows["station"].map({"412": 6, "437": 7, "905": 9}), "h")
    assert_same(jp.read_data(rows, STATIONS), rain())


@pytest.mark.parametrize(
    "rows",
    [
        ["6°12'36\"E,51°25'48\"N", "7°03'W,52°10'48\"N", "5°38'24\"E,50°52'12\"S"],
        ["+006:12:36,+51:25:48", "-007:03:00,+52:10:48", "+005:38:24,-50:52:12"],
        ["E 6 12.6,N 51 25.8", "W 7 3,N 52 10.8", "5.64E,50.87 S"],
    ],
)
def test_degrees_and_minutes(tmp_path, rows):
    lines = [f"{name},{row}\n" for name, row in zip(NAMES, rows, strict=True)]
    (tmp_path / "sites.csv").write_text("id,lon,lat\n" + "".join(lines), "utf-8")
    assert_same(jp.read_data(rain(), tmp_path / "sites.csv"), rain())


def test_lists_folders_patterns_and_archives(tmp_path):
    table = rain()
    for folder in ("stations", "years"):
        (tmp_path / folder).mkdir()
    for name in NAMES:
        one = table[name].rename("rain").to_frame().assign(temp=1.0)
        one.to_csv(tmp_path / "stations" / f"daily_{name}.csv")
    for year, part in table.groupby(table.index.year):
        part.to_csv(tmp_path / "years" / f"{year}.csv.gz")
    STATIONS.to_csv(tmp_path / "years" / "stations.csv", index=False)
    (tmp_path / "years" / "README.txt").write_text("Rain.")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in (tmp_path / "years").iterdir():
            archive.write(path, f"data/{path.name}")
    table.to_parquet(tmp_path / "rain.parquet")

    assert_same(jp.read_data(tmp_path / "stations", STATIONS, variable="rain"), table)
    assert_same(jp.read_data(str(tmp_path / "years" / "*.gz"), STATIONS), table)
    assert_same(jp.read_data(sorted(tmp_path.glob("years/*.gz"))[::-1], STATIONS), table)
    assert_same(jp.read_data(tmp_path / "years"), table)
    assert_same(jp.read_data(tmp_path / "all.zip"), table)
    assert_same(jp.read_data(tmp_path / "rain.parquet", STATIONS), table)
    with pytest.raises(ValueError, match=r"about one station.*variable="):
        jp.read_data(tmp_path / "stations", STATIONS)
    (table + 1).to_parquet(tmp_path / "rain.parquet")
    with pytest.raises(ValueError, match="is repeated at station"):
        jp.read_data([tmp_path / "years", tmp_path / "rain.parquet"], STATIONS)


@pytest.mark.parametrize("pack", PACKING[1:], ids=["gzip", "bzip2", "xz"])
def test_the_limit_is_on_the_unpacked_size_and_damage_is_named(read, monkeypatch, pack):
    with pytest.raises(ValueError, match="cannot be unpacked"):
        read(pack(rain().to_csv().encode())[:-20])
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    with pytest.raises(ValueError, match="limit of 1 MB once unpacked"):
        read(pack(b"1,2\n" * 300_000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2001-01-01,1,2\n2001-01-02,3,4\n", "has no header"),
        ("day,412\n1,0\n2,5\n", "needs a column year"),
        ("year,doy,412\n2001,366,0\n", "not a date"),
        ("date,time,412\n2001-01-01,25:00,0\n", "not a time of day"),
        ("station,date,rain\n412,2001-01-01,1\n,2001-01-02,1\n", "line 3.*names no station"),
        ("date,412\n2001-01-01,1\n2001-01-02,1,5\n", "Line 3 of values.csv has 3 cells"),
        ('date,412\n2001-01-01,1\n2001-01-02,"1\n', "quote left open"),
        (
            "year,month," + ",".join(map(str, range(1, 32))) + "\n2001,2" + ",1,2" * 15 + ",3",
            "each day of the month.*calendar=",
        ),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_the_command_says_what_it_read_before_it_fits(tmp_path, capsys):
    table = rain()
    for name in NAMES[:2]:
        table[[name]].to_csv(tmp_path / f"{name}.csv")
    STATIONS.to_csv(tmp_path / "places.csv", index=False)
    paths = [str(tmp_path / f"{name}.csv") for name in NAMES[:2]]
    assert main(["fit", *paths, "--sites", str(tmp_path / "places.csv"), "--quantile", "2"]) == 1
    said, read = capsys.readouterr().err, table[NAMES[:2]]
    for fact in (
        "70 days at 2 stations: 412, 437",
        f"From {table.index[0].date()} to {table.index[-1].date()}, a row every day",
        f"missing: {read.isna().mean().mean():.1%}",
        f"Largest value: {read.max().max():g}",
        "1 of the 3 stations have no values",
    ):
        assert fact in said
