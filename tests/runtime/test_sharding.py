import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import approx


def run(*argument_lists):
    script = Path(__file__).with_name("sharded_run.py")
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    processes = [
        subprocess.Popen(
            [sys.executable, script, *arguments], stdout=subprocess.PIPE, text=True, env=environment
        )
        for arguments in argument_lists
    ]
    try:
        outputs = [process.communicate(timeout=300)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [json.loads(output[output.index('{"devices') :].splitlines()[0]) for output in outputs]


def check(report):
    assert report["devices"] == 2
    for alone, shared in report["results"].values():
        np.testing.assert_allclose(shared, alone, rtol=1e-6)
    assert report["converged"]
    assert report["distinct"] == 4001
    assert report["tail"] == approx(0.5, abs=0.03)


@pytest.mark.slow
def test_two_devices_give_the_one_device_value_and_gradient():
    check(run([])[0])


@pytest.mark.slow
def test_two_processes_over_loopback_give_them_too():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    first, second = run([address, "0"], [address, "1"])
    check(first)
    assert first == second
