"""Importing the stable TensorFlow Probability. `.ci/run` also runs samplers on the real one."""

import os
import subprocess
import sys

#: Release 0.25.0 reads and writes a table of JAX's as its backend is imported.
STAND_IN = {
    "__init__.py": "__version__ = '0.25.0'",
    "python/internal/backend/jax/__init__.py": (
        "import jax, numpy\n"
        "table = jax.interpreters.xla.pytype_aval_mappings\n"
        "table[type('Variable', (), {})] = table[numpy.ndarray]\n"
    ),
    "substrates/jax/__init__.py": (
        "import tensorflow_probability.python.internal.backend.jax\nrelease = 'stable'"
    ),
}

USE = """
from jax.interpreters import xla
from jaxpareto.bayes.tfp import tfp
before = set(vars(xla))
print(tfp().release, tfp().release, set(vars(xla)) == before)
"""


def test_the_stable_release_imports_and_leaves_jax_as_it_was(tmp_path):
    for name, source in STAND_IN.items():
        path = tmp_path / "tensorflow_probability" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    folders = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    printed = subprocess.check_output([sys.executable, "-c", USE], env=environment, text=True)
    assert printed.split() == ["stable", "stable", "True"]
