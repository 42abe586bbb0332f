"""TensorFlow Probability, which is slow to import and so is imported at its first use."""

import importlib
import sys
import threading
import warnings
from types import ModuleType

import numpy as np
from jax.interpreters import xla

_BACKEND = "tensorflow_probability.python.internal.backend.jax"
_importing = threading.Lock()


def _import_stable_backend() -> None:
    """Import the part of release 0.25 that copies an entry in a table that JAX no longer has.

    It also makes the entry in the table that JAX does read, so a stand-in serves for the moment.
    """
    with _importing:
        if _BACKEND in sys.modules or "pytype_aval_mappings" in vars(xla):
            return
        vars(xla)["pytype_aval_mappings"] = {np.ndarray: None}
        try:
            importlib.import_module(_BACKEND)
        finally:
            del vars(xla)["pytype_aval_mappings"]


def tfp() -> ModuleType:
    """Its JAX substrate, from the nightly or the stable release, whichever is installed."""
    # It warns of its own use of JAX. This filter is never taken back: saving and restoring the
    # filters, as catch_warnings does, would undo what other threads set in the meantime.
    warnings.filterwarnings("ignore", category=DeprecationWarning, module="tensorflow_probability")
    import tensorflow_probability

    if tensorflow_probability.__version__.startswith("0.25."):
        _import_stable_backend()
    from tensorflow_probability.substrates import jax

    return jax
