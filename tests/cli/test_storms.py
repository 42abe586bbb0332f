import json

import numpy as np
import pandas as pd
import pytest
import xarray

import jaxpareto as jp
from jaxpareto.cli.main import main
from jaxpareto.cli.page import page_html
from jaxpareto.cli.time_report import time_sections
from tests.answers.lasting import LONLAT, SITES, X
from tests.support import KEY

pytestmark = pytest.mark.slow


def test_files_lead_to_sums_years_and_events(tmp_path, capsys, monkeypatch):
    def run(command, status=0):
        assert main([*command.split(), "--json", "--no-cache"]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    monkeypatch.chdir(tmp_path)
    X[-3680:].rename_axis("date").to_csv("rain.csv")
    pd.DataFrame(LONLAT, pd.Index(SITES.names, name="name"), ["lon", "lat"]).to_csv("sites.csv")
    start = "fit rain.csv --sites sites.csv --likelihood pairwise --persistence"
    assert 'model="gaussian". On the command line, the option is --model.' in run(start, 1)
    assert "no meaning for block maxima" in run(f"{start} --maxima", 1)
    assert run(f"{start} --model gaussian --save a.fit")["persistence"]["widest"][0] > 0.5
    fit = jp.load_fit("a.fit")

    (row,) = run("return-level a.fit --days 3 --periods 10")["levels"]
    assert row["level"] == jp.return_level(KEY, fit, 10, days=3)["level"].item()
    answer = run(f"probability a.fit --days 3 --of mean --levels {row['level']} -n 20000")
    assert answer["episode_return_period_years"] == pytest.approx(9.5, rel=0.1)
    run("years a.fit --years 7 -o years.parquet")
    assert np.array_equal(pd.read_parquet("years.parquet"), jp.simulate_years(KEY, fit, 7))
    run("years a.fit --years 7 -o years.nc --layout time")
    assert xarray.load_dataset("years.nc")["value"].sizes == {"time": 7 * 92, "station": 5}

    start = "events a.fit --years 50 --days 3 --gap 1 --quantile 0.995"
    assert "--output, --climada or --oasis" in run(start, 1)
    assert "--bins is for --oasis" in run(f"{start} -o e.nc --bins 9", 1)
    for target in "-o e.csv", "--climada e.h5", "--oasis model":
        assert "--layout is for a NetCDF file" in run(f"{start} {target} --layout time", 1)
    assert "Extend the bins" in run(f"{start} -o e.nc --oasis model --bins 0:20:5", 1)
    assert not any((tmp_path / name).exists() for name in ("e.nc", "model"))
    said = run(f"{start} -o e.nc --climada e.h5 --oasis model --bins 0:500:5")
    assert len(said["files"]) == 7 and all((tmp_path / name).is_file() for name in said["files"])
    expected = jp.event_set(KEY, fit, 50, days=3, gap=1, quantile=0.995)
    assert np.array_equal(xarray.load_dataset("e.nc")["intensity"], expected.intensity)
    assert "the option is --bins" in run(f"{start} --oasis model --bins 50", 1)
    run(f"{start} -o e.nc --layout time --oasis model")
    assert xarray.load_dataset("e.nc")["intensity"].dims == ("time", "station")
    assert len(pd.read_csv("model/intensity_bin_dict.csv")) == 100

    page = page_html("rain", time_sections(KEY, fit))
    assert page.count("<figure>") == 2 and "over 7 days" in page and "Not available" not in page
