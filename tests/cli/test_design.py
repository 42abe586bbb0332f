import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.cli.main import main
from jaxpareto.io.workbooks import workbook_of
from tests.answers.lasting import LONLAT, fitted
from tests.answers.test_design import box
from tests.support import KEY

pytestmark = pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jp.save_fit(fitted(), "a.fit")
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": box(*LONLAT[1], half)}
        for name, half in [("=big<b>", 0.3), ("small", 0.1)]
    ]
    (tmp_path / "b.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )

    def run(command, status=0):
        assert main([*command.split(), "--json", "--no-cache"]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


@pytest.mark.slow
def test_each_part_of_a_study_has_a_command(run, tmp_path):
    said = run("return-level a.fit --days 1,3 --periods 10 -n 4000 --plot d.png")
    table = jp.return_level(KEY, fitted(), 10, days=[1, 3], n=4000)
    assert [row["level"] for row in said["levels"]] == table["level"].tolist()
    said = run("return-level a.fit --of b.geojson --areal-mean thiessen --periods 10 -n 2000")
    assert set(said["areal_mean"].values()) == {"thiessen"}
    assert "needs a file of polygons" in run("return-level a.fit --areal-mean field", 1)
    (row,) = run("areal-reduction a.fit --areas 3000 --around 10.5,46.3 --periods 10 -n 4000")[
        "rows"
    ]
    assert 0.8 < row["factor"] < 1
    (row,) = run("past-storms a.fit --of a --count 1 -n 4000 -o p.csv --plot p.png")["rows"]
    answer = run(f"probability a.fit --of a --date {row['date']} -n 4000")
    assert (answer["level"], answer["period"]) == (row["value"], row["period"])
    said = run("design-storm a.fit --period 50 --days 2 --grid 4 -n 10 -o s.nc --plot s.png")
    assert np.sum(said["typical"]) / 16 == pytest.approx(said["level"])
    said = run("losses a.fit --exposure a=2,b=1 --damage 60=0,160=1 --years 500 --periods 10")
    events = jp.event_set(KEY, fitted(), 500, parameter_draws=20)
    losses = np.clip((events.intensity[["a", "b"]] - 60) / 100, 0, 1) @ [2, 1]
    assert said["average"] == pytest.approx(losses.sum() / 500)
    run("events a.fit --years 20 --parameter-draws 4 -o e.csv")
    assert pd.read_csv("e.csv")["draw"].max() == 4
    assert all((tmp_path / name).is_file() for name in ["d.png", "p.png", "s.png", "s.nc"])


@pytest.mark.slow
def test_a_study_is_a_page_and_a_workbook(run, tmp_path):
    said = run("study a.fit --of b.geojson --region =big<b> -n 3000 --years 400 --days 1,2")
    assert said["files"] == ["a-study.html", "a-study.xlsx"]
    page = (tmp_path / "a-study.html").read_text()
    assert page.count("<h2>") == 5 and "Not available" not in page and "big<b>" not in page
    sheets = pd.read_excel("a-study.xlsx", sheet_name=None)
    levels = sheets["Depth by duration"].set_index(["days", "period"])["level"]
    basin = jp.read_regions("b.geojson")["=big<b>"]
    storm = sheets["Design storm"]
    inside = storm[basin.contains(storm[["lon", "lat"]])]
    assert (inside["day 1"] + inside["day 2"]).mean() == pytest.approx(levels[2, 100], rel=0.01)
    assert len(sheets) == 7 and len(sheets["Past storms"]) == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--of b.geojson", "Choose one with --region"),
        ("--region small", "is not a file of regions"),
        ("-o a.pdf", "ends in .html"),
        ("--exposure a=1", "Give --damage too"),
        ("--days 200", "at most 92"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(run, tmp_path, options, message):
    assert message in run(f"study a.fit {options}", 1) and not list(tmp_path.glob("*.html"))


def test_a_workbook_holds_no_formula_and_any_date(tmp_path):
    dates = pd.to_datetime(["1850-07-01", "2000-01-02"])
    table = pd.DataFrame({"=1+1": ["=A1", "b"], "x": [np.inf, np.nan]}, dates)
    (tmp_path / "a.xlsx").write_bytes(workbook_of({"t": table}))
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["t"]
    assert [cell.value for cell in sheet[2]] == ["1850-07-01", "=A1", "inf"]
    assert not any(cell.data_type == "f" for row in sheet for cell in row)
