import os
import subprocess
import sys

import pytest

import jaxpareto as jp
from tests.support import KEY, SITES, days

PROGRAM = """
import sys, pathlib, jax, numpy as np
from jaxpareto.runtime.caching import compiled_code_in
hits = []
jax.monitoring.register_event_listener(lambda name, **_: hits.append("cache_hits" in name))
with compiled_code_in(pathlib.Path(sys.argv[1])):
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    print(int(jax.jit(lambda x: x @ x)(np.arange(4.0))), sum(hits))
"""


def start(folder):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    command = [sys.executable, "-W", "error", "-c", PROGRAM, folder]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def answer(process):
    return process.communicate()[0].split()


@pytest.mark.slow
def test_a_shared_damaged_or_unusable_cache_only_costs_time(tmp_path):
    assert [answer(one)[0] for one in [start(tmp_path), start(tmp_path)]] == ["14", "14"]
    assert answer(start(tmp_path)) == ["14", "1"]
    for entry in tmp_path.glob("*/*"):
        entry.write_bytes(entry.read_bytes()[:-9] + b"damaged!!")
    assert answer(start(tmp_path)) == ["14", "0"]
    assert answer(start(tmp_path)) == ["14", "1"]
    (tmp_path / "file").write_text("")  # nothing can be written below a file, even by root
    assert answer(start(tmp_path / "file" / "cache")) == ["14", "0"]


def test_other_days_and_thresholds_have_the_same_shapes():
    def shapes(y, threshold):
        loglik = jp.censored_likelihood(y, SITES, threshold, pilot=None, key=KEY).rounded()
        return [leaf.shape for leaf in (loglik.table, loglik.shift, *loglik.layout.passes)]

    assert shapes(days(1, 3000), 20.0) == shapes(days(2, 3700), 20.0) == shapes(days(1, 3000), 16.0)
