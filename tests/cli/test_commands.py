import contextlib
import io
import json

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.cli.main import main
from tests.support import COORDS, KEY, rainfall

NAMES = ["007", "<b>&$x$", "=SUM(A1)", "d", "e"]


def run(*arguments):
    out, error = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(error):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), error.getvalue()


pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    rainfall().set_axis(NAMES, axis=1).to_csv(folder / "rain.csv")
    pd.DataFrame({"id": NAMES, "x": COORDS[:, 0], "y": COORDS[:, 1]}).to_csv(
        folder / "sites.csv", index=False
    )
    files = [folder / "rain.csv", "--sites", folder / "sites.csv", "--save", folder / "rain.fit"]
    status, out, _ = run(
        "fit",
        *files,
        "--likelihood",
        "pairwise",
        "--bootstrap",
        "3",
        "--units",
        "mm",
        "--json",
        "--report",
        folder / "r.html",
    )
    assert status == 0
    (folder / "fit.json").write_text(out)
    return folder


def test_json_and_the_saved_fit_agree(folder):
    report = json.loads((folder / "fit.json").read_text())
    assert report["estimates"] == jp.load_fit(folder / "rain.fit").estimates
    assert list(report["estimates"]) == ["range", "smoothness", "alpha"]
    assert report["sites"] == NAMES


def test_the_report_is_self_contained_and_keeps_names_as_text(folder):
    page = (folder / "r.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") > 8
    assert page.count("<figure>") == 10
    assert "&lt;b&gt;&amp;$x$" in page
    assert not any(text in page for text in ("<b>", "Not available", "href=", "<script"))


def test_probabilities_and_the_bootstrap_reach_the_command_and_the_report(folder):
    status, out, _ = run(
        "probability", folder / "rain.fit", "--levels", "d=30,e=35", "--at-least", 2, "--json"
    )
    fit, levels = jp.load_fit(folder / "rain.fit"), {"d": 30, "e": 35}
    assert status == 0
    answer = jp.exceedance_probability(KEY, fit, levels, at_least=2).to_dict()
    assert json.loads(out) == answer | {"problems": []}
    there = "--sites", folder / "sites.csv", "--record", folder / "rain.csv", "--json"
    own = json.loads(
        run("probability", folder / "rain.fit", "--levels", "d=30,e=35", "--at-least", 2, *there)[1]
    )
    assert own["probability"] == pytest.approx(json.loads(out)["probability"])
    assert list(json.loads((folder / "fit.json").read_text())["bootstrap"]) == list(fit.names)
    page = (folder / "r.html").read_text()
    texts = "Bootstrap of 3000 days", "period (years)", "simulation error", "share that agree"
    assert all(text in page for text in texts)


def test_simulate_is_seeded_and_writes_names_as_text(folder):
    first, again, other = (
        run("simulate", folder / "rain.fit", "-n", 20, "--seed", seed)[1] for seed in (1, 1, 2)
    )
    assert first == again != other
    assert first.startswith('"event","007","<b>&$x$","\'=SUM(A1)"')
    assert np.shape(
        json.loads(run("simulate", folder / "rain.fit", "-n", 20, "--json")[1])["events"]
    ) == (20, 5)


def test_predict_from_a_date_or_a_file(folder):
    x = rainfall().set_axis(NAMES, axis=1)
    day = x["d"].idxmax()
    x.loc[[day], NAMES[::-1]].to_csv(folder / "day.csv")
    common = "predict", folder / "rain.fit", "--sites", folder / "sites.csv", "--json", "-n", 50
    by_date = run(*common, "--date", day.date(), "--map", folder / "map.png")[1]
    assert by_date == run(*common, "--given", folder / "day.csv")[1]
    np.testing.assert_allclose(
        [row["mean"] for row in json.loads(by_date)["predictions"]], x.loc[day]
    )
    assert (folder / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit @none.csv", "There is no file"),
        ("fit @rain.csv --sites @sites.csv --save @rain.csv", "already an input"),
        ("fit @rain.csv --sites @sites.csv --report @no/r.html", "does not exist"),
        ("fit @rain.csv --fix alpha", "NAME=NUMBER"),
        ("simulate @rain.csv", "not a saved fit"),
        ("simulate @rain.fit -n 0", "at least 1"),
        ("simulate @rain.fit --grid 200", "at most 12000"),
        ("predict @rain.fit --grid 5 --date 1888-01-01", "no day 1888"),
        ("predict @rain.fit --grid 5", "--date or --given"),
        ("probability @rain.fit --levels 1", "level 1 at site '007' is below"),
        ("probability @rain.fit --levels 40 --days-per-year 0", "positive number"),
        ("fit @rain.csv --sites @sites.csv --resolution -1 --quiet", "finite step"),
        ("", "required"),
    ],
)
def test_errors_are_one_line(folder, arguments, message):
    status, out, error = run(*(word.replace("@", f"{folder}/") for word in arguments.split()))
    assert status in (1, 2)
    assert (out, error.count("\n")) == ("", 1)
    assert message in error
