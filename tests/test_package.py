import subprocess
import sys


def test_importing_changes_no_setting_and_skips_the_slow_libraries():
    code = (
        "import sys, jax; before = dict(jax.config.values); import jaxpareto;"
        "print([k for k, v in before.items() if jax.config.values[k] != v],"
        "[name for name in ('tensorflow_probability', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[] []"
