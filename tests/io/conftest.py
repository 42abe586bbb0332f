import pytest

import jaxpareto as jp
from tests.io.tables import STATIONS


@pytest.fixture
def read(tmp_path):
    def call(content, sites=STATIONS, name="values.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return jp.read_data(tmp_path / name, sites, **options)

    return call
