import os
import subprocess
import sys

SCRIPT = """
import os, sys
from jaxpareto.cli.main import tune_process
assert "numpy" not in sys.modules
tune_process()
print(os.environ["OPENBLAS_THREAD_TIMEOUT"])
"""


def test_a_command_is_tuned_before_numpy_loads_and_keeps_the_users_own_setting():
    plain = {name: value for name, value in os.environ.items() if "OPENBLAS" not in name}
    for own, expected in [({}, "12"), ({"OPENBLAS_THREAD_TIMEOUT": "20"}, "20")]:
        printed = subprocess.check_output(
            [sys.executable, "-c", SCRIPT], env=plain | own, text=True
        )
        assert printed.strip() == expected
