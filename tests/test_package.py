import re
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.version import Version

import jaxpareto as jp


def test_importing_changes_no_setting_and_skips_the_slow_libraries():
    code = (
        "import sys, jax; before = dict(jax.config.values); import jaxpareto;"
        "[getattr(jaxpareto, name) for name in jaxpareto.__all__ if name != 'plots'];"
        "print([k for k, v in before.items() if jax.config.values[k] != v],"
        "[one for one in ('tensorflow_probability', 'optax', 'matplotlib') if one in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[] []"


def test_only_the_command_saves_and_restores_the_warning_filters():
    # catch_warnings acts on the whole process, so it would undo what other threads set.
    files = Path(jp.__file__).parent.rglob("*.py")
    assert [path.name for path in files if "catch_warnings(" in path.read_text()] == ["main.py"]


def test_the_declared_bounds_suit_each_other():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    lists = (
        project["project"]["dependencies"],
        *project["project"]["optional-dependencies"].values(),
    )
    lowest = dict(one.split(">=") for some in lists for one in some if ">=" in one)
    # The first releases that work with NumPy 2 and with JAX 0.10.
    for name, first in {
        "equinox": "0.13.1",
        "numpy": "2.0.1",
        "pandas": "2.2.2",
        "pyarrow": "16",
    }.items():
        assert Version(lowest[name]) >= Version(first)
    # jaxlib refuses kernels that were built with newer headers than its own.
    assert f"jaxlib=={lowest['jaxlib']};" in " ".join(project["build-system"]["requires"])


def test_few_places_ask_which_kind_of_fit_they_hold():
    asks = re.compile(
        r"\.(is_maxima|of_maxima|describes_all_days)\b|\"describes_all_days\"|\.row [=!]="
        r"|\.(tails|maxima) is (not )?None|isinstance\([\w.]+, (Daily|Varying|Maxima)Process"
    )
    sources = Path(jp.__file__).parent.rglob("*.py")
    assert 0 < sum(len(asks.findall(path.read_text())) for path in sources) <= 15
