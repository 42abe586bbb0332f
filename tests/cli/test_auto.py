import json

import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.cli.choice_report import choice_sections
from jaxpareto.cli.main import main
from tests.support import KEY
from tests.workflow.records import SITES, X


@pytest.mark.slow
def test_auto_chooses_by_held_out_years_and_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.rename_axis("date").to_csv("rain.csv")
    pd.DataFrame(SITES.coords, SITES.index, ["x", "y"]).to_csv("sites.csv")
    command = "fit rain.csv --sites sites.csv --coordinates planar --model auto --save a.fit --json"
    assert main(command.split()) == 0
    content, fit = json.loads(capsys.readouterr().out), jp.load_fit("a.fit")
    table = fit.selection
    name = table["chosen"].idxmax()
    assert table.loc[name, "near best"] and table["score"].is_monotonic_increasing
    assert set(table.index) == {"extremal-t mixture", "scale-mixture", "gaussian"}
    assert abs(fit.persistence.table().loc[1, "widest"]) < 0.1
    assert jp.return_level(KEY, fit, 10, days=3).attrs["problems"] == []
    assert f'"auto" chose the {name} model' in fit.summary()
    assert content["selection"] == table.to_dict("index") and content["likelihood"] == "pairwise"
    assert (
        fit.warp.chosen
        and fit.data.shrink_shapes
        and fit.data.run == 2
        and len(content["warp"]) > 2
    )

    assert content["calibration"] == fit.calibration.table().reset_index().to_dict("records")
    assert content["quantile"] == fit.quantile_choice["chosen"].idxmax()

    choice, threshold, calibration, warp = (section() for section in choice_sections(fit))
    assert "extremal-t mixture" in choice and "<img" in warp
    assert "<img" in threshold and "Calibrated against" in calibration
