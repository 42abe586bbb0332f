"""A saved fit that unpacks to far more than a real one is refused before it is unpacked."""

import io
import json
import zipfile

import numpy as np
import pytest

import jaxpareto as jp
from tests.support import DATA


def repacked(path, change):
    with zipfile.ZipFile(DATA / "version2.fit") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(manifest["content"]["fields"], members)
    members["manifest.json"] = json.dumps(manifest).encode()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def test_a_manifest_out_of_all_proportion(tmp_path):
    path = repacked(tmp_path / "a.fit", lambda fields, _: fields.update(notes=["a"] * 4 * 10**6))
    with pytest.raises(ValueError, match=r"manifest of a.fit unpacks to 19 MB.*limit"):
        jp.load_fit(path)


@pytest.mark.parametrize("field", ["covariance", "x"])
def test_an_array_larger_than_the_fit_needs(tmp_path, field):
    def enlarge(fields, members):
        node = (fields | fields["data"]["fields"])[field]
        members[node["array"]] = npy(np.zeros((10**6, 4)))

    with pytest.raises(ValueError, match=rf"array '{field}' of a.fit unpacks to 31 MB"):
        jp.load_fit(repacked(tmp_path / "a.fit", enlarge))


def test_an_array_that_claims_more_than_it_holds_or_serves_twice(tmp_path):
    def cut(fields, members):
        members[fields["covariance"]["array"]] = npy(np.zeros(10**6))[:200]

    def repeat(fields, _):
        fields["notes"] = [fields["data"]["fields"]["x"]] * 1000

    for change, reason in ((cut, "not as long as it says"), (repeat, "uses an array twice")):
        with pytest.raises(ValueError, match=f"is damaged.*{reason}"):
            jp.load_fit(repacked(tmp_path / "a.fit", change))


def test_a_manifest_with_the_names_of_the_most_sites_still_opens(tmp_path):
    names = [f"A gauge with a very long name indeed, number {i}" for i in range(60_000)]
    path = repacked(tmp_path / "a.fit", lambda fields, _: fields.update(notes=names))
    assert len(jp.load_fit(path).notes) == 60_000
