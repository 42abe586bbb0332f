"""Dates under any heading and in any column, and tables laid out like yearbooks."""

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.io.tables import NAMES, STATIONS, assert_same, long, rain

DATES = {
    "digits": lambda d: {"AAAAMMJJ": d.strftime("%Y%m%d")},
    "stamp": lambda d: {"reference_timestamp": d.strftime("%d.%m.%Y 00:00")},
    "no time": lambda d: {"YYYY-MM-DD": d.strftime("%F"), "hh:mm": "--:--"},
    "time first": lambda d: {"time": "07:00", "Tarih": d.strftime("%F")},
    "parts": lambda d: {"Vuosi": d.year, "Kk": d.month, "Pv": d.day, "Klo": "06:00"},
    "some parts": lambda d: {"year": d.year, "Kk": d.month, "day": d.day},
    "ordinal": lambda d: {"Vuosi": d.year, "Nro": d.day_of_year},
    "span": lambda d: {
        "Från": d.strftime("%F 06:00:01"),
        "Till": (d + pd.Timedelta(days=1)).strftime("%F 06:00:00"),
        "Dygn": d.strftime("%F"),
    },
}


@pytest.mark.parametrize("dates", DATES)
@pytest.mark.parametrize("is_long", [False, True])
def test_dates_are_found_by_their_cells(read, dates, is_long):
    table = rain(days=100)
    frame = long(table) if is_long else table.reset_index()
    when = pd.DataFrame(DATES[dates](pd.DatetimeIndex(frame.pop("date"))))
    frame = pd.concat([frame.iloc[:, :1], when, frame.iloc[:, 1:]], axis=1)
    assert_same(read(frame.to_csv(index=False, sep=";"), None), table, located=False)


def test_station_numbers_that_look_like_dates_or_have_a_strange_heading(read):
    table = rain().set_axis(["19031008", "21051001", "30999001"], axis=1)
    for heading in ("NUM_POSTE", "Asema"):
        rows = long(table).rename(columns={"station": heading, "date": "AAAAMMJJ"})
        text = rows[[heading, "AAAAMMJJ", "value"]].to_csv(index=False, date_format="%Y%m%d")
        assert_same(read(text, None), table, located=False)


def test_years_under_any_heading(read):
    maxima = pd.DataFrame(np.random.default_rng(0).gumbel(40, 9, (20, 3)).round(1), columns=NAMES)
    maxima = maxima.set_axis(pd.Index(range(1971, 1991), name="Vuosi"))
    data = read(maxima.to_csv(), None)
    assert list(data.values.index.year) == list(maxima.index) and data.sites.names == tuple(NAMES)


def test_small_tables_above_the_table_and_remarks_beside_it(read):
    table = rain()[["412"]]
    head = "Namn;Nummer;Nät;Höjd\nByn;412;SMHI;2.0\n\nFrån;Till;Höjd;Latitud;Longitud\n"
    head += "1970-01-01 00:00:00;2024-12-31 23:59:59;40.0;59.1;15.2\n\n"
    lines = ["Från Datum Tid;Dygn;Nederbörd;Kvalitet;;Tidsutsnitt:"]
    for row, (day, value) in enumerate(table["412"].items()):
        lines.append(f"{day:%F} 06:00:01;{day:%F};{value};G" + ";;en anmärkning" * (row < 3))
    assert_same(read(head + "\n".join(lines), name="smhi_5_412.csv"), table)


@pytest.mark.parametrize(
    "clock",
    [
        lambda d: d.strftime("%y%m%d").astype(int),
        lambda d: (d - pd.Timestamp("1899-12-30")).days,
        lambda d: d.as_unit("s").astype(int),
        lambda d: (d.year + d.day_of_year / 366).to_numpy().round(4),
    ],
)
def test_a_dated_table_is_not_read_as_undated_in_silence(read, clock):
    table = rain(1)
    with pytest.warns(jp.DataWarning, match="column 't' .* like dates"):
        read(table.set_axis(pd.Index(clock(table.index), name="t")).to_csv(), None)
    with pytest.raises(ValueError, match=r"dates such as .* as the headings"):
        read(table.T.to_csv(index_label="id"), None)


def whole_months():
    table = rain(days=500)
    return table[: f"{table.index[0].year + 1}-12-31"]


def month_rows(table, heading):
    rows = long(table)
    keys = ["station", rows["date"].dt.to_period("M").dt.start_time]
    wide = rows.groupby([*keys, rows["date"].dt.day.rename("day")])["value"].first().unstack()
    return wide.rename(columns=heading.format).assign(Total=wide.sum(axis=1)).reset_index()


MONTHS = {
    "parts": lambda d: {"Year": d.year, "Month": d.month},
    "names": lambda d: {"year": d.year, "month": d.strftime("%B")},
    "day first": lambda d: {"Data": d.strftime("01/%m/%Y")},
    "month first": lambda d: {"date": d.strftime("%m/01/%Y")},
    "digits": lambda d: {"ym": d.strftime("%Y%m")},
}


@pytest.mark.parametrize("months", MONTHS)
@pytest.mark.parametrize("heading", ["{}", "Day_{}", "Chuva{:02}"])
def test_a_row_a_month_with_a_column_a_day(read, heading, months):
    table = whole_months()
    rows = month_rows(table, heading)[::-1]
    rows = rows.assign(**MONTHS[months](pd.DatetimeIndex(rows.pop("date"))))
    assert_same(read(rows.to_csv(index=False, na_rep="-99"), na_values=[-99]), table)
    assert_same(jp.read_data(rows, STATIONS), table)


def test_month_rows_keep_their_flags_and_versions(read):
    table = whole_months()
    rows = month_rows(table, "Chuva{:02}").rename(columns={"station": "EstacaoCodigo"})
    rows = rows.assign(NivelConsistencia=2, **{f"Chuva{k:02}Status": 1 for k in range(1, 32)})
    rows.loc[0, ["Chuva05", "Chuva05Status"]], table.iloc[4, 0] = [140.2, 4], np.nan
    raw = rows[:1].assign(NivelConsistencia=1, Chuva02=99.0)
    assert_same(read(pd.concat([raw, rows]).to_csv(index=False, sep=";", decimal=",")), table)


def test_a_row_a_day_with_a_column_a_month(read):
    table = rain(days=1200)[["412"]]
    table = table[str(table.index[0].year + 1) : str(table.index[0].year + 2)]
    keys = [table.index.year.rename("Year"), table.index.day.rename("Day")]
    rows = table["412"].groupby([*keys, table.index.strftime("%b")]).first().unstack()
    assert_same(read(rows.to_csv(), name="412.csv"), table)


def test_months_at_31_numbered_stations_are_no_days(read):
    dates = pd.date_range("2001", periods=24, freq="MS", name="date")
    table = pd.DataFrame(np.random.default_rng(0).gamma(4, 20, (24, 31)).round(1), dates)
    table = table.rename(columns=lambda number: f"S{number + 1:02}")
    assert_same(read(table.to_csv(), None), table, located=False)
