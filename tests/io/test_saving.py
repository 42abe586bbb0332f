import dataclasses
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.diagnostics.counts import count_problems
from tests.support import DATA, KEY

FIXTURE = DATA / "version1.fit"


def rewritten(path, change):
    with zipfile.ZipFile(FIXTURE) as old, zipfile.ZipFile(path, "w") as new:
        manifest = json.loads(old.read("manifest.json"))
        change(manifest)
        for name in old.namelist():
            new.writestr(name, json.dumps(manifest) if name == "manifest.json" else old.read(name))
    return path


def test_version_1_files_open_whole():
    fit, posterior = jp.load_fit(FIXTURE), jp.load_fit(DATA / "version1-posterior.fit")
    with zipfile.ZipFile(FIXTURE) as archive:
        stored = json.loads(archive.read("manifest.json"))["content"]["fields"]
    assert fit.model.alpha == stored["model"]["fields"]["alpha"]
    assert (fit.sites.names, fit.data.units, fit.data.x.shape) == (tuple("abcde"), "mm", (600, 5))
    assert str(fit.data.dates[-1].date()) == "1991-08-23"
    assert fit.options["likelihood"] == "pairwise"
    assert posterior.draws.alpha.shape == (2, 20)
    assert list(posterior.margins.latent.covariate_names) == ["height"]
    np.testing.assert_allclose(posterior.margins.to_pareto(posterior.data.x), posterior.data.y)


def holds(new, old, new_file, old_file):
    """Whether a manifest has all that an older one has."""
    if isinstance(old, list):
        pairs = zip(new, old, strict=True)
        return all(holds(*pair, new_file, old_file) for pair in pairs)
    if isinstance(old, str) and isinstance(new, dict):
        return new["problem"] == old
    if not isinstance(old, dict):
        return new == old
    if "array" in old:
        return new_file.read(new["array"]) == old_file.read(old["array"])
    return all(holds(new[name], old[name], new_file, old_file) for name in old)


@pytest.mark.parametrize("path", sorted(DATA.glob("*.fit")), ids=lambda path: path.stem)
def test_saving_again_loses_nothing(tmp_path, path):
    jp.save_fit(jp.load_fit(path), tmp_path / "copy.fit")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "copy.fit") as new:
        contents = [json.loads(one.read("manifest.json"))["content"] for one in (new, old)]
        assert holds(*contents, new, old)


def test_a_version_1_fit_gets_its_declustering_back_and_an_interval():
    fit = jp.load_fit(DATA / "version1-declustered.fit")
    assert (fit.data.decluster, fit.includes_margins) == (3, False)
    assert jp.load_fit(FIXTURE).data.decluster is None
    answer = jp.exceedance_probability(KEY, fit, 30.0, n=4000)
    assert answer["lower"] < answer["probability"] < answer["upper"]
    assert answer["episode_return_period_years"] > answer["return_period_years"]


def test_a_version_2_fit_keeps_what_its_intervals_need():
    fit = jp.load_fit(DATA / "version2.fit")
    assert (fit.data.decluster, fit.includes_margins) == (1, True)
    assert list(fit.margins.resolution) == [1] * 5
    sums = pd.DataFrame(fit.influence.effects).groupby(fit.influence.clusters).sum()
    variance = np.sum(sums[0] ** 2) * len(sums) / (len(sums) - 1)
    assert fit.covariance[0, 0] == pytest.approx(variance * fit.model.correlation.range**2)


def test_a_version_2_mixture_keeps_its_test_notes_and_calendar():
    fit = jp.load_fit(DATA / "version2-mixture.fit")
    assert isinstance(fit.model, jp.ScaleMixture) and fit.bias.shape == (4,)
    assert "Test of beta = 0" in fit.summary() and "edge beta = 0" in fit.summary()
    assert str(fit.data.dates[59]) == "2001-02-30 00:00:00"


@pytest.mark.parametrize("held", ["alpha", "beta"])
def test_the_days_of_an_old_mixture_with_a_held_parameter_still_add_up_to_its_errors(held):
    fit = jp.load_fit(DATA / "rescaled" / f"version4-{held}-held.fit")
    space = fit.space_for("search")
    effects = fit.influence.effects @ space.jacobian(space.start()).T
    assert held not in fit.names and fit.influence.clusters is None
    np.testing.assert_allclose(np.sum(effects**2, axis=0), np.diag(fit.covariance), rtol=0.05)


def test_a_version_7_mixture_keeps_the_other_end_of_its_ridge():
    fit = jp.load_fit(DATA / "version7.fit")
    assert fit.other_end.distance**2 == pytest.approx(fit.boundary_test.statistic)
    assert fit.intervals(1 - 1e-9).loc["beta", "lower"] == 0


def test_a_version_3_fit_keeps_its_seasons():
    fit = jp.load_fit(DATA / "version3-varying.fit")
    threshold = fit.data.tails.coefficients().loc["DUB", "threshold"]["estimate"]
    assert list(threshold) == pytest.approx([19.156671, 3.299303, 1.717727])
    assert fit.changes.p_value == pytest.approx(0.50182, abs=1e-5)
    answer = jp.exceedance_probability(KEY, fit, 30.0, when={"season": "01-15"}, n=4000)
    assert list(answer[["probability", "upper"]]) == pytest.approx([0.001387, 0.005637], rel=0.02)


def test_a_version_3_fit_to_maxima_keeps_its_return_levels():
    fit = jp.load_fit(DATA / "version3-maxima.fit")
    levels = fit.margins.return_levels(50).loc[50, "DUB"]
    assert list(levels) == pytest.approx([31.966941, 29.399660, 35.578779])
    assert "18 years of maxima" in fit.summary() and "CLIC 925.4" in fit.summary()


def test_a_version_4_fit_keeps_its_choice_its_warp_and_its_persistence():
    fit = jp.load_fit(DATA / "version4-auto.fit")
    assert list(fit.selection["score"]) == pytest.approx([1.030793, 1.033625, 1.033655])
    assert list(fit.warp.table()["gain"]) == pytest.approx([0, -2.307520, -3.754126])
    assert list(fit.persistence.table().loc[1]) == pytest.approx([0.4329, 0.355087, 0.761884], 1e-5)
    assert fit.data.shrink_shapes and fit.estimates["range"] == pytest.approx(997.815767)


def test_a_version_4_fit_keeps_its_lower_tail():
    fit = jp.load_fit(DATA / "version4-lower.fit")
    with pytest.warns(jp.FitWarning, match="not valid at"):
        levels = jp.return_level(KEY, fit, 2).loc[2]
    assert list(levels[["level", "direct"]]) == pytest.approx([1.4193, 1.5907], rel=0.03)


@pytest.mark.parametrize("name", ["version4-problems.fit", "version5.fit"])
def test_saved_problems_have_their_facts_and_warn_of_their_own_stations(name, tmp_path):
    jp.save_fit(jp.load_fit(DATA / name), tmp_path / "again.fit")
    for fit in jp.load_fit(DATA / name), jp.load_fit(tmp_path / "again.fit"):
        assert [(one.code, one.sites, one.option) for one in fit.problems] == [
            ("barely-determined", (), "fixed"),
            ("barely-determined", (), "fixed"),
            ("invalid-errors", ("BIR", "KIL"), "quantile"),
        ]
        jp.exceedance_probability(KEY, fit, {"DUB": 28.0}, n=500, parameter_draws=0)
        with pytest.warns(jp.FitWarning, match=r"not valid at site 'KIL'\. This") as caught:
            jp.exceedance_probability(KEY, fit, {"KIL": 1050.0}, n=500, parameter_draws=0)
        assert [one.message.problem.sites for one in caught] == [("KIL",)]


def test_the_problems_of_an_old_posterior_get_their_codes():
    problems = jp.load_fit(DATA / "version1-posterior.fit").problems
    assert [one.code for one in problems] == ["chains-disagree", "few-effective-draws"]


def test_the_verdict_on_counts_is_migrated_saved_and_left_behind_by_a_changed_copy(tmp_path):
    text = "This fit misses the counts of joint exceedances, so its probabilities are doubtful."
    old = jp.load_fit(rewritten(tmp_path / "old.fit", lambda m: m.update(counts=[text])))
    jp.save_fit(old, tmp_path / "new.fit")
    for fit in old, jp.load_fit(tmp_path / "new.fit"):
        assert [(one, one.code) for one in count_problems(fit)] == [(text, "counts-missed")]
    assert dataclasses.replace(old, steps=0)._verdicts.counts is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(version=8), "newer format version 8.*Upgrade"),
        (lambda m: m.update(counts=[{"problem": "It has no code."}]), "damaged"),
        (lambda m: m.update(format="other"), "not a saved fit"),
        (lambda m: m["content"]["fields"].pop("covariance"), "damaged"),
        (lambda m: m["content"]["fields"]["model"]["fields"].update(alpha=-1), "alpha must lie"),
        (lambda m: m["content"].update(type="Popen"), "damaged"),
    ],
)
def test_a_newer_or_altered_file_is_refused(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        jp.load_fit(rewritten(tmp_path / "bad.fit", change))


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    whole, original, refused = FIXTURE.read_bytes(), jp.load_fit(FIXTURE), 0
    for place in np.random.default_rng(0).integers(len(whole), size=60):
        for broken in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :],
        ):
            (tmp_path / "bad.fit").write_bytes(broken)
            try:
                fit = jp.load_fit(tmp_path / "bad.fit")
            except ValueError:
                refused += 1
            else:
                assert fit.summary() == original.summary()
                np.testing.assert_array_equal(fit.data.x, original.data.x)
    assert refused > 100


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("No space left on device")

    (tmp_path / "old.fit").write_text("before")
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        jp.save_fit(jp.load_fit(FIXTURE), tmp_path / "old.fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["before"]
