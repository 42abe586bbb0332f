"""The files of four weather services, written from their format descriptions."""

import zipfile

import numpy as np
import pytest

import jaxpareto as jp
from tests.io.tables import NAMES, STATIONS, assert_same, long, rain


def tenths(value):
    return -9999 if np.isnan(value) else round(10 * value)


def test_ghcn(read, tmp_path):
    table = rain().rename(columns="ZZC00000{}".format)
    lines = [
        f"{n} {lat:8.4f} {lon:9.4f} -999.9    SOME PLACE"
        for n, (_, lon, lat) in zip(table, STATIONS.values, strict=True)
    ]
    (sites := tmp_path / "ghcnd-stations.txt").write_text("\n".join(lines))
    # A gap is a value that failed a check.
    cells = table.map(lambda v: " 5000 OE" if np.isnan(v) else f"{tenths(v):5}  E")
    months = [
        f"{name}{month}{element}" + "".join(part[name]).ljust(248).replace(8 * " ", "-9999   ")
        for month, part in cells.groupby(cells.index.strftime("%Y%m"))
        for name in table
        for element in ("TMAX", "PRCP")
    ]
    data = read("\n".join(months), sites, "all.dly", variable="PRCP")
    assert data.units == "mm" and "divided by ten" in data.summary() and "quality" in data.summary()
    assert data.values.iloc[len(table) :].isna().all().all()
    np.testing.assert_array_equal(data.values.iloc[: len(table)], table)
    rows = [
        f"{n},{d:%Y%m%d},PRCP,{v[:5].strip()},,{v[6].strip()},E,0700\n"
        for d, n, v in long(cells).values
    ]
    for header in ("", "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"):
        assert_same(read(header + "".join(rows), sites), table)
    with pytest.raises(ValueError, match=r"\['PRCP', 'TMAX'\].*variable="):
        read("\n".join(months), sites)


def test_ecad(read, tmp_path):
    table, head = (
        rain(),
        "A SERIES\n\n24-28 RR   : amount in 0.1 mm\n\n SOUID,    DATE,   RR, Q_RR\n",
    )
    (folder := tmp_path / "eca").mkdir()
    for name in NAMES:
        gap = "-9999,    9" if name == "412" else "  700,    1"  # missing, or suspect
        cells = table[name].map(lambda v, gap=gap: gap if np.isnan(v) else f"{tenths(v):5},    0")
        rows = [f"100{name},{day:%Y%m%d},{cell}\n" for day, cell in cells.items()]
        (folder / f"RR_STAID000{name}.txt").write_text(head + "".join(rows))
    listed = "412,A ,NL,+51:25:48,+006:12:36,3\n437,B ,NL,+52:10:48,-007:03:00,3\n"
    listed += "905,C ,NL,-50:52:12,+005:38:24,3"
    (folder / "stations.txt").write_text(
        f"STATIONS\n\nSTAID,STANAME  ,CN,  LAT,  LON,HGHT\n\n{listed}"
    )
    assert_same(jp.read_data(folder), table)


def test_knmi(read):
    table = rain()
    places = "".join(
        f"# {n}  {lon:8.3f}  {lat:8.3f}  3.00  De Plaats\n" for n, lon, lat in STATIONS.values
    )
    legend = "# RH        : Etmaalsom, neerslag (in 0.1 mm) (-1 voor <0.05 mm)\n" * 60
    rows = [
        f"  {n},{d:%Y%m%d},   40,{'' if np.isnan(v) else tenths(v) or -(d.day % 2):>5}\n"
        for d, n, v in long(table).values
    ]
    data = read(
        f"# STN LON(east) LAT(north)\n{places}{legend}# STN,YYYYMMDD,   FG,   RH\n\n"
        + "".join(rows),
        None,
        variable="RH",
    )
    assert_same(data, table)
    assert "traces, written as -1, count as 0" in data.summary()


def test_dwd(tmp_path):
    table = rain()
    for name, lon, lat in STATIONS.values:
        rows = [
            f"     {name};{d:%Y%m%d};   3;{v:7};   6;eor\n"
            for d, v in table[name].fillna(-999).items()
        ]
        with zipfile.ZipFile(tmp_path / f"tageswerte_RR_00{name}.zip", "w") as archive:
            archive.writestr(
                f"produkt_nieder_tag_00{name}.txt",
                "STATIONS_ID;MESS_DATUM;QN_6;  RS; RSF;eor\n" + "".join(rows),
            )
            moves = (
                f"{name};40;1.0;1.0;19500101;19591231;Alt\n{name};44;{lat};{lon};19600101;   ;Neu\n"
            )
            heading = "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von;bis;Name\n"
            archive.writestr(f"Metadaten_Geographie_00{name}.txt", heading + moves)
            archive.writestr(f"Metadaten_Parameter_00{name}.txt", "Nothing of use")
    assert_same(jp.read_data(tmp_path / "*.zip", variable="RS"), table)
    listed = "".join(
        f"00{n} 19500401 20110331   202  {lat}  {lon} Bad Ort     Hessen\n"
        for n, lon, lat in STATIONS.values
    )
    (tmp_path / "list.txt").write_text(f"Stations_id von_datum bis_datum\n------ ----\n{listed}")
    data = jp.read_data(tmp_path / "*.zip", tmp_path / "list.txt", variable="RS")
    assert_same(data, table.rename(columns="00{}".format))
