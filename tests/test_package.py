import subprocess
import sys
from pathlib import Path

import jaxpareto as jp


def test_importing_changes_no_setting_and_skips_the_slow_libraries():
    code = (
        "import sys, jax; before = dict(jax.config.values); import jaxpareto;"
        "[getattr(jaxpareto, name) for name in jaxpareto.__all__ if name != 'plots'];"
        "print([k for k, v in before.items() if jax.config.values[k] != v],"
        "[name for name in ('tensorflow_probability', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[] []"


def test_only_the_command_saves_and_restores_the_warning_filters():
    # catch_warnings acts on the whole process, so it would undo what other threads set.
    files = Path(jp.__file__).parent.rglob("*.py")
    assert [path.name for path in files if "catch_warnings(" in path.read_text()] == ["main.py"]
