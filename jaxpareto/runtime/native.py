"""Finding the compiled CPU kernels, which are optional. Their sources are in jaxpareto/native."""

import ctypes
import functools
import hashlib
import importlib.util
import os
from collections.abc import Iterable
from pathlib import Path

import jax
import numpy as np

from jaxpareto.common.checks import warn
from jaxpareto.common.types import Numbers

KERNELS = ("elliptical", "mixture", "maxima", "max_stable")


def _digest() -> int:
    folder = Path(__file__).parents[1] / "native"
    sources = sorted([*folder.glob("*.h"), *folder.glob("*.cc")])
    return int(hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16], 16)


def _open(bits: int) -> ctypes.CDLL:
    if (spec := importlib.util.find_spec(f"_jaxpareto_{bits}")) is None:
        raise OSError("they were not built, which takes a C++17 compiler")
    library = ctypes.CDLL(spec.origin)
    library.source_digest.restype = ctypes.c_uint64
    if library.source_digest() != _digest():
        raise OSError("they were built from other sources")
    return library


@functools.cache
def vector_bits() -> int:
    """The width of the vectors of the kernels in use, or 0 if all work is done in JAX.

    The variable JAXPARETO_VECTOR_BITS caps it, and so 0 turns the kernels off.
    """
    cap = os.environ.get("JAXPARETO_VECTOR_BITS") or "512"
    if cap not in ("0", "128", "256", "512"):
        raise ValueError(f"JAXPARETO_VECTOR_BITS must be 0, 128, 256 or 512, not {cap!r}.")
    if cap == "0" or jax.default_backend() != "cpu":
        return 0
    try:
        bits = min(_open(128).vector_bits(), int(cap))
        library = _open(bits)
        for name in KERNELS:
            jax.ffi.register_ffi_target(f"jaxpareto_{name}", jax.ffi.pycapsule(library[name]))
    except (OSError, AttributeError, jax.errors.JaxRuntimeError) as error:
        warn(
            "Likelihoods will be several times slower, as the CPU kernels cannot be used: "
            f"{error}. Install jaxpareto again, or set JAXPARETO_VECTOR_BITS=0 to do without them.",
            RuntimeWarning,
        )
        return 0
    return bits


def run(kernel: str, arrays: Iterable[Numbers], count: int, results: Iterable[tuple]) -> list:
    """Call a kernel on its `arrays` and one whole number. `results` are shapes with their types."""
    shapes = [jax.ShapeDtypeStruct(*result) for result in results]
    call = jax.ffi.ffi_call(f"jaxpareto_{kernel}", shapes, vmap_method="sequential")
    return list(call(*arrays, count=np.int64(count)))
