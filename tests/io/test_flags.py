"""Values that are not what they seem: flags, counts of days, limits and codes."""

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.cli.main import main
from tests.io.tables import NAMES, STATIONS, assert_same, long, rain

#: The days of a total of five at the first station.
SPELL = slice(40, 45)


def with_total():
    """The true table, and its long form in which five days are one total of 140.2 mm."""
    table = rain(days=200)
    table.iloc[SPELL, 0] = np.nan
    rows = long(table)
    rows.loc[40:44, "value"] = [0, 0, 0, 0, 140.2]
    return table, rows


@pytest.mark.parametrize(
    "heading", ["Period over which rainfall was measured (days)", "ob_day_cnt", "DAPR"]
)
def test_a_total_of_several_days_and_the_days_in_it_are_missing(read, heading):
    table, rows = with_total()
    rows[heading] = np.where(rows.index == 44, 5, 1)
    data = read(rows.sample(frac=1, random_state=0).to_csv(index=False))
    assert_same(data, table)
    assert "5 values of values.csv are for several days" in data.summary()
    # One station's own file has no column of stations.
    own = rows[rows["station"] == "412"].drop(columns="station")
    assert_same(read(own.to_csv(index=False), name="rain_412.csv"), table[["412"]])


#: The headings of the stations, values and flags; the usual flag; and those of the five days.
SERVICES = {
    "Canada": ("Climate ID", "Total Precip (mm)", "Total Precip Flag", "T", [*"CCLCA"]),
    "GSOD": ("STATION", "PRCP", "PRCP_ATTRIBUTES", "G", [*"IIHII"]),
    "France": ("NUM_POSTE", "RR", "QRR", 1, [2] * 5),
    "SMHI": ("Stationsnummer", "Nederbörd", "Kvalitet", "Y", ["R"] * 5),
    "ANA": ("EstacaoCodigo", "Chuva", "ChuvaStatus", 1, [3, 3, 4, 4, 4]),
}


@pytest.mark.parametrize("service", SERVICES)
def test_the_flags_of_each_service_are_applied(read, service):
    station, variable, heading, usual, flags = SERVICES[service]
    table, rows = with_total()
    rows = rows.rename(columns={"station": station, "value": variable})
    rows[heading] = usual
    rows.loc[40:44, heading] = flags
    rows["FRSHTT" if service == "GSOD" else "Wind"] = 0
    assert_same(read(rows.to_csv(index=False), variable=variable), table)
    assert_same(jp.read_data(rows, STATIONS, variable=variable), table)


def test_amounts_of_part_of_a_day_are_kept_with_a_warning():
    table = rain()
    rows = long(table).rename(columns={"value": "PRCP"}).fillna(99.99)
    rows = rows.assign(PRCP_ATTRIBUTES=np.where(rows.index == 1, "A", "G"), FRSHTT=0)
    with pytest.warns(jp.DataWarning, match="1 values .* a part of the day.*GSOD"):
        assert_same(jp.read_data(rows, STATIONS, variable="PRCP"), table)
    assert_same(jp.read_data(rows, STATIONS, variable="PRCP", drop_flags=[]), table)


def test_unknown_flags_are_named_and_the_remedy_is_right(read):
    table, rows = with_total()
    rows["flag"] = ""
    rows.loc[40:44, "flag"] = [*"SSSSX"]
    with pytest.warns(jp.DataWarning, match=r"'S' \(4 times\), 'X' \(1 times\).*drop_flags="):
        assert jp.read_data(rows, STATIONS).values.max(axis=None) == 140.2
    assert_same(jp.read_data(rows, STATIONS, drop_flags=["S", "X"]), table)
    wide = rows.pivot(index="date", columns="station", values="value")
    wide["412_flag"] = rows["flag"].to_numpy()[: len(wide)]
    assert_same(read(wide.to_csv(), drop_flags=["S", "X"]), table)
    with pytest.raises(ValueError, match="no column of flags"):
        jp.read_data(table, drop_flags="S")


def test_a_checked_version_replaces_the_raw_one(read):
    table = rain()
    rows = long(table).rename(columns={"station": "src_id", "date": "ob_date"})
    raw = rows[:9].assign(value=77.0, version_num=0)
    rows = pd.concat([raw, rows.assign(version_num=1)]).assign(meto_stmp_time="2019-03-04 10:11")
    head = "Conventions,G,BADC-CSV,1\nlong_name,ob_date,Date of the reading,1\ndata\n"
    rows = rows.assign(met_domain_name="DLY3208", id_type="RAIN")
    assert_same(read(head + rows.to_csv(index=False) + "end data\n"), table)


def peak_file(rows):
    head = "# peaks\nagency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\tag_dt\n"
    lines = [f"USGS\t0999\t{date}\t\t{peak}\t{code}".rstrip() for date, peak, code in rows]
    return head + "5s\t15s\t10d\t6s\t8s\t33s\t10d\n" + "\n".join(lines)


def test_peak_files_leave_out_historic_floods_and_take_vague_dates(read):
    peaks = np.random.default_rng(0).gumbel(5000, 1500, 30).round()
    rows = [(f"{1961 + k}-0{2 + k % 7}-15", peak, "") for k, peak in enumerate(peaks)]
    rows[2] = "1963-06-00", peaks[2], "2,Bd"
    rows[4] = "1965-00-00", peaks[4], "Bm"
    with pytest.warns(jp.DataWarning, match="2 values .* historic"):
        data = read(
            peak_file([("1889-00-00", 19000, "7,Bm"), ("1913-03-26", 17000, "7"), *rows]), None
        )
    found = data.values["0999"].dropna()
    assert found.tolist() == peaks.tolist() and list(found.index.year) == list(range(1961, 1991))
    assert data.units == ""
    levels = [jp.fit_gev(one).return_levels(100)["level"].item() for one in (data, peaks)]
    assert levels[0] == pytest.approx(levels[1])
    rows[9] = "1970-05-05", peaks[9], "8"
    with pytest.warns(jp.DataWarning, match="only a bound"):
        read(peak_file(rows), None)
    with pytest.raises(ValueError, match="'2001-06-00' in line 2"):
        read("date,412\n2001-06-00,1\n2001-06-02,1\n2001-06-03,1\n")


def test_a_value_below_a_limit_is_low_and_not_missing(read):
    gusts = pd.DataFrame(np.random.default_rng(3).gumbel(23, 8, (400, 3)).round(), columns=NAMES)
    gusts = gusts.set_axis(pd.date_range("2001", periods=400, name="date"))
    text = gusts.astype(str).where(gusts >= 31, "<31").to_csv()
    with pytest.raises(ValueError, match=r"below the limit.*trace=31") as error:
        read(text)
    assert "na_values" not in str(error.value)
    assert_same(read(text, trace=31), gusts.clip(31))
    assert_same(read(text, trace=0), gusts.where(gusts >= 31, 0))
    with pytest.raises(ValueError, match="is below 31, and trace is 40"):
        read(text, trace=40)
    with pytest.warns(jp.DataWarning, match="return levels too high"):
        read(text, na_values=["<31"], blanks="missing")


@pytest.mark.parametrize(
    ("cell", "cause"), [(">200", "above the limit"), ("118.6A", "with a mark"), ("calm", "zero")]
)
def test_no_error_advises_leaving_out_a_value_that_is_known(read, cell, cause):
    with pytest.raises(ValueError, match=cause) as error:
        read(f"date,412\n2001-01-01,1\n2001-01-02,{cell}\n")
    assert "na_values" not in str(error.value)


@pytest.mark.parametrize(
    "code", [-999999 * 0.3048**3, 99.99 * 25.4 * 4, (-9999 - 32) / 1.8, -(2.0**31)]
)
def test_a_code_in_other_units_is_named_and_the_remedy_is_right(code):
    table = rain(days=300)
    table.iloc[20:25, 1] = np.nan
    spoiled = table.copy()
    spoiled.iloc[20:25, 1] = code
    with pytest.raises(ValueError, match="looks like a code") as error:
        jp.read_data(spoiled)
    named = float(str(error.value).split("na_values=[")[1].split("]")[0])
    assert_same(jp.read_data(spoiled, STATIONS, na_values=[named]), table)


def test_one_negative_amount_gives_a_warning_and_a_heavy_tail_does_not():
    table = rain(days=300)
    table.iloc[7, 0] = -25.4
    with pytest.warns(jp.DataWarning, match=r"-25\.4 at station '412'"):
        jp.read_data(table)
    heavy = np.round(np.random.default_rng(0).pareto(1, (2000, 50)), 1)
    np.testing.assert_array_equal(jp.read_data(heavy).values, heavy)


def test_the_missing_values_of_r():
    x = np.random.default_rng(0).gamma(4, 100, (2000, 2)).round()
    x[-200:, 0] = np.nan
    from_r = x.copy()
    from_r.view("u8")[-200:, 0] = 0x7FF00000000007A2
    assert jp.fit_gpd(from_r).table().equals(jp.fit_gpd(x).table())
    np.testing.assert_array_equal(jp.to_pareto(from_r), jp.to_pareto(x))
    read = jp.read_data(from_r).values.to_numpy()
    assert np.nanmax(read[:, 0]) == np.nanmax(x[:, 0])


def test_the_command_takes_the_options_that_mend_a_record(tmp_path, capsys):
    _, rows = with_total()
    rows["flag"] = np.where(rows.index == 44, "X", "")
    rows[rows["value"] > 0].to_csv(tmp_path / "rain.csv", index=False)
    STATIONS.to_csv(tmp_path / "places.csv", index=False)
    options = ["--drop-flags", "X", "--blanks", "dry", "--shift", "437=1,905=-1@1900/2100"]
    files = [str(tmp_path / "rain.csv"), "--sites", str(tmp_path / "places.csv")]
    assert main(["fit", *files, *options, "--zero-runs", "dry", "--quantile", "2"]) == 1
    said = capsys.readouterr().err
    for fact in (
        "the flags ['X']",
        "count as dry",
        "'437' is one day early; '905' is one day late",
    ):
        assert fact in said


def test_one_download_of_several_sites_with_a_header_for_each(read):
    table = rain()
    parts = [
        f"# Site {name}\nagency_cd\tsite_no\tdatetime\t{k}_00060_00003\t{k}_00060_00003_cd\n"
        + "5s\t15s\t20d\t14n\t10s\n"
        + "".join(f"USGS\t{name}\t{day:%F}\t{value}\tA:e\n" for day, value in table[name].items())
        for k, name in enumerate(NAMES, 9700)
    ]
    assert_same(read("".join(parts)), table)
    with pytest.raises(ValueError, match="other variables than the first"):
        read(parts[0] + parts[1].replace("00060", "00065"))


@pytest.mark.parametrize("heading", ["Symbol", "Qualifier", "ind"])
def test_flags_under_other_headings(heading):
    table, rows = with_total()
    rows[heading] = np.where(rows.index.isin(range(40, 45)), "A", "")
    assert_same(jp.read_data(rows, STATIONS, drop_flags=["A"]), table)
