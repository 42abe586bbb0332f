"""jaxpareto return-level, and --of."""

import json

import geopandas
import pandas as pd
import pytest
import shapely

import jaxpareto as jp
from jaxpareto.cli.main import main
from tests.support import COORDS, KEY, NAMED, daily_fit, rainfall

BOX = {"type": "Polygon", "coordinates": [[[0, 0], [40, 0], [40, 30], [0, 30], [0, 0]]]}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jp.save_fit(daily_fit(), "rain.fit")
    (tmp_path / "basin.geojson").write_text(json.dumps(BOX), encoding="utf-8-sig")
    (tmp_path / "weights.csv").write_text("Station;north;south\nB;0,25;0\na;0,75;0,5\nc;0;0,5\n")
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.slow
def test_each_form_of_of_gives_the_levels_of_the_function(run, tmp_path):
    regions = pd.DataFrame({"north": [0.75, 0.25, 0], "south": [0.5, 0, 0.5]}, list("abc"))
    forms = {"c": "c", "a=2,d=1": {"a": 2, "d": 1}, "basin.geojson": BOX, "weights.csv": regions}
    for text, of in forms.items():
        status, out, _ = run(f"return-level rain.fit --of {text} --periods 10,100 --json")
        expected = jp.return_level(KEY, daily_fit(), [10, 100], of=of).reset_index()
        assert status == 0 and json.loads(out)["units"] == "mm"
        pd.testing.assert_frame_equal(pd.DataFrame(json.loads(out)["levels"]), expected)
    out = run("return-level rain.fit --of weights.csv --periods 10 100 --plot a.png --map b.svg")[1]
    assert len(out.splitlines()) == 6 and "100-year level (mm)" in (tmp_path / "b.svg").read_text()
    assert (tmp_path / "a.png").stat().st_size > 10_000
    out = run("probability rain.fit --of weights.csv --levels 40 --json")[1]
    assert list(json.loads(out)["regions"]) == ["north", "south"]


def test_a_layer_and_a_property_are_chosen(run):
    columns = {"name": ["x"], "river": ["Inn"]}
    for layer, east in {"basins": 40, "lakes": 9}.items():
        table = geopandas.GeoDataFrame(columns, geometry=[shapely.box(0, 0, east, 30)], crs=32632)
        table.to_file("maps.gpkg", layer=layer)
    of = "--of maps.gpkg --layer basins --named-by river --json"
    (row,) = json.loads(run(f"return-level rain.fit --periods 10 {of}")[1])["levels"]
    assert row["region"] == "Inn"
    assert row["level"] == pytest.approx(jp.return_level(KEY, daily_fit(), 10, of=BOX).iloc[0, 0])
    assert list(json.loads(run(f"probability rain.fit --levels 40 {of}")[1])["regions"]) == ["Inn"]


def test_the_table_is_explained_apart_from_the_output(run):
    _, out, err = run("return-level rain.fit --periods 10")
    assert err.startswith(f"Return levels in mm of the mean of {len(COORDS)} sites.")
    assert run("return-level rain.fit --periods 10 --quiet")[1:] == (out, "")
    assert "of each region." in run("return-level rain.fit --periods 10 --of weights.csv")[2]


def test_errors_are_one_line(run, tmp_path):
    (tmp_path / "other.csv").write_text("id,r\nz,1\n")
    for options, message in [
        ("--of nowhere", "no file, none of the stations"),
        ("--of other.csv", "names the station 'z'"),
        ("--named-by river", "--named-by needs a file of polygons"),
        ("--of a=1 --layer basins", "--layer needs a file of polygons"),
        ("--of weights.csv --named-by river", "--named-by is for a file of polygons"),
        ("--of basin.geojson --layer basins", "has no layers"),
        ("--periods 1", "above 1 year"),
        ("--of weights.csv -o weights.csv", "already an input"),
    ]:
        status, _, err = run(f"return-level rain.fit {options}")
        assert status == 1 and message in err and len(err.splitlines()) == 1


@pytest.mark.slow
@pytest.mark.parametrize("options", ["--model brown-resnick", "--maxima --common-shape"])
def test_a_report_of_the_lower_tail_opens_with_its_answers(run, tmp_path, options):
    (5 - rainfall(count=8000)).to_csv("cold.csv")
    pd.DataFrame(COORDS, pd.Index(NAMED.names, name="id"), ["x", "y"]).to_csv("sites.csv")
    run(f"fit cold.csv --sites sites.csv --tail lower --report cold.html {options}")
    page = (tmp_path / "cold.html").read_text()
    assert page.split("<h2>")[1].startswith("Return levels, and whether to trust them")
    assert "falls below" in page and "Not available" not in page
