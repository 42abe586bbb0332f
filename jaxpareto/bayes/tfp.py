"""TensorFlow Probability, which is slow to import and so is imported at its first use."""

import warnings
from types import ModuleType


def tfp() -> ModuleType:
    """Its JAX substrate."""
    # It warns of its own use of JAX. This filter is never taken back: saving and restoring the
    # filters, as catch_warnings does, would undo what other threads set in the meantime.
    warnings.filterwarnings("ignore", category=DeprecationWarning, module="tensorflow_probability")
    from tensorflow_probability.substrates import jax

    return jax
