import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.cli.main import main
from tests.support import SHARED, approx, needs_colorado

IRISH = [4090, 0.647, 8.1], [950, 0.025, 0.9], 1076, -28225.3
COLORADO = [2090, 0.314, 7.6], [1180, 0.016, 0.9], 1110, -26763.7


def check_maximum(estimates, events, loglik, expected):
    assert np.all(np.abs(np.array(estimates) - expected[0]) < np.array(expected[1]) / 4)
    assert events == expected[2]
    assert loglik == approx(expected[3], abs=0.7)


def check(estimates, errors, events, loglik, expected, unit=1):
    estimates, errors = np.array([estimates, errors]) / [unit, 1, 1]
    check_maximum(estimates, events, loglik, expected)
    np.testing.assert_allclose(errors, expected[1], rtol=0.1)


def check_json(report, expected):
    assert report["converged"]
    numbers = (list(report[name].values()) for name in ("estimates", "standard_errors"))
    check(*numbers, report["events"], report["loglik"], expected)


@pytest.mark.slow
def test_the_demo_gives_the_irish_reference_fit():
    plain = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    command = [sys.executable, "-m", "jaxpareto", "demo", "--json"]
    done = subprocess.run(command, env=plain, capture_output=True, text=True, check=True)
    report = json.loads(done.stdout)
    assert done.stderr.count("The rate of exceedances changes") == 1  # once for the three fits
    # The reference errors take the margins as known and the days as independent.
    fit = report["extremal-t"]
    assert fit["includes_margins"]
    assert np.all(np.array(list(fit["standard_errors"].values()))[:2] > IRISH[1][:2])
    assert fit["converged"]
    check_maximum(list(fit["estimates"].values()), fit["events"], fit["loglik"], IRISH)
    assert report["brown-resnick"]["aic"] > report["extremal-t"]["aic"]
    assert report["scale-mixture"]["converged"]
    assert report["scale-mixture"]["loglik"] > -28144.2 - 2
    for row in report["scale-mixture"]["return_levels"]:
        assert row["level"] == pytest.approx(row["direct"], rel=0.1)


def check_in_metres(x, sites, expected):
    fit = jp.fit(
        x.to_numpy(), jp.Sites(1000 * sites.coords), quantile=0.95, standard_errors="known-margins"
    )
    numbers = list(fit.estimates.values()), np.sqrt(np.diag(fit.covariance))
    check(*numbers, fit.num_events, fit.loglik, expected, 1000)


@pytest.mark.slow
def test_the_irish_fit_in_metres():
    check_in_metres(*jp.datasets.irish_wind(), IRISH)


@pytest.mark.slow
@needs_colorado
def test_the_command_gives_the_colorado_reference_fit(capsys):
    files = [str(SHARED / f"colorado_summer_25{end}.csv") for end in ("", "_sites")]
    assert (
        main(["fit", files[0], "--sites", files[1], "--json", "--standard-errors", "known-margins"])
        == 0
    )
    check_json(json.loads(capsys.readouterr().out), COLORADO)


@pytest.mark.slow
@needs_colorado
def test_the_colorado_fit_in_metres():
    files = (SHARED / f"colorado_summer_25{end}.csv" for end in ("", "_sites"))
    x, sites = jp.read_data(*files, shift="keep")
    check_in_metres(x, sites, COLORADO)
