"""The commands for fits that vary, and for block maxima."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.cli.test_commands import run
from tests.fitting.test_varying import WARMING, fitted, record
from tests.support import COORDS, ELLIPTICAL, KEY, NAMED, approx, assert_recovers

HEIGHTS = [200.0, 900, 1500, 2400, 600]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("variation")
    record().rename_axis("date").to_csv(folder / "heat.csv")
    WARMING.rename_axis("year").to_csv(folder / "warming.csv")
    stations = {"id": NAMED.names, "x": COORDS[:, 0], "y": COORDS[:, 1], "elev": HEIGHTS}
    pd.DataFrame(stations).to_csv(folder / "sites.csv", index=False)
    (folder / "towns.csv").write_text("id,x,y,elev\nP,20,20,500\nQ,40,30,1000\n")
    return folder


def fit(folder, *options):
    status, out, error = run(
        "fit", folder / "heat.csv", "--sites", folder / "sites.csv", "--json", *options
    )
    assert status == 0, error
    return json.loads(out)


@pytest.mark.slow
def test_files_lead_to_a_risk_ratio(folder):
    options = ["--varying", f"season,{folder / 'warming.csv'}", "--common-slopes", "warming"]
    report = fit(folder, *options, "--likelihood", "pairwise", "--save", folder / "warm.fit")
    assert report["estimates"] == approx(fitted().estimates, rel=1e-4)
    assert report["varying"] == ["cos", "sin", "warming"]
    question = ["probability", folder / "warm.fit", "--levels", 28, "--at-least", 3, "--json"]
    status, out, error = run(
        *question, "--when", "warming=1,season=01-15", "--against", "warming=0,season=01-15"
    )
    when, against = ({"warming": a, "season": "01-15"} for a in (1, 0))
    expected = jp.risk_ratio(KEY, fitted(), 28.0, at_least=3, when=when, against=against)
    assert json.loads(out)["ratio"] == approx(expected["ratio"], rel=1e-3)
    assert "averaged over the record's days" in run(*question)[2]
    status, out, error = run("simulate", folder / "warm.fit", "-n", 5, "--when", "2001-07-01")
    assert (status, len(out.splitlines())) == (0, 6) and "on 2001-07-01" in error


@pytest.mark.long
def test_the_report_of_a_fit_in_which_everything_varies(folder):
    options = ["--varying", "season,trend", "--varying-dependence", "--range-covariates", "elev"]
    files = ["--save", folder / "all.fit", "--report", folder / "all.html"]
    report = fit(folder, *options, "--likelihood", "pairwise", *files)
    assert list(report["changes"]["slopes"]) == ["range:cos", "range:sin", "range:trend"]
    page = (folder / "all.html").read_text()
    assert "How do the tails vary?" in page and "Not available" not in page
    date = str(record()["a"].idxmax().date())
    status, out, _ = run(
        "predict", folder / "all.fit", "--date", date, "--sites", folder / "towns.csv", "--json"
    )
    assert status == 0 and min(row["median"] for row in json.loads(out)["predictions"]) > 20


@pytest.mark.slow
def test_the_vecchia_likelihood_is_fitted_and_saved(folder):
    options = ["--likelihood", "vecchia", "--neighbours", 2, "--varying", "season,trend"]
    report = fit(folder, *options, "--save", folder / "near.fit")
    loaded = jp.load_fit(folder / "near.fit")
    assert (loaded.estimates, loaded.options["neighbours"]) == (report["estimates"], 2)
    assert_recovers(loaded, ELLIPTICAL)


@pytest.mark.slow
def test_maxima_are_fitted_reported_and_asked(folder):
    files = ["--save", folder / "years.fit", "--report", folder / "years.html"]
    report = fit(folder, "--maxima", "--surfaces", "elev", "--model", "schlather", *files)
    expected = jp.fit_gev(
        record().groupby(record().index.year).max(),
        NAMED.with_covariates({"elev": HEIGHTS}),
        surfaces="elev",
    )
    assert [row["location"] for row in report["margins"].values()] == approx(expected.location)
    page = (folder / "years.html").read_text()
    assert page.count("<figure>") == 5 and "Not available" not in page
    assert "simulation error" in page
    there = ["--sites", folder / "towns.csv", "--json"]
    answer = json.loads(run("probability", folder / "years.fit", "--levels", 40, *there)[1])
    years = np.array(
        json.loads(run("simulate", folder / "years.fit", "-n", 20_000, *there)[1])["events"]
    )
    assert answer["probability"] == approx(np.mean(years.max(axis=1) > 40), rel=0.08)
    status, _, error = run("predict", folder / "years.fit", "--date", "2001-01-01", "--grid", 3)
    assert status == 1 and "different storms" in error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--maxima", "--decluster", 2], "--decluster has no meaning for block maxima"),
        (["--maxima", "--likelihood", "censored"], "'pairwise', 'stephenson-tawn'"),
        (["--surfaces", "x"], "--surfaces needs --maxima"),
        (["--varying", "seasons"], "seasons"),
    ],
)
def test_options_that_do_not_go_together(folder, options, message):
    status, _, error = run("fit", folder / "heat.csv", "--sites", folder / "sites.csv", *options)
    assert status == 1 and message in error
