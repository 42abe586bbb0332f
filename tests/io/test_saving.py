import json
import zipfile

import numpy as np
import pytest

import jaxpareto as jp
from tests.support import DATA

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


def test_saving_again_loses_nothing(tmp_path):
    jp.save_fit(jp.load_fit(FIXTURE), tmp_path / "copy.fit")
    with zipfile.ZipFile(FIXTURE) as old, zipfile.ZipFile(tmp_path / "copy.fit") as new:
        assert {n: old.read(n) for n in old.namelist()} == {n: new.read(n) for n in new.namelist()}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(version=2), "newer format version 2.*Upgrade"),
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
