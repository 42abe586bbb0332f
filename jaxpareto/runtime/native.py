"""Finding the compiled CPU kernels, which are optional. Their sources are in jaxpareto/native."""

import contextlib
import ctypes
import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterable
from pathlib import Path

import jax
import numpy as np

from jaxpareto.common.checks import warn
from jaxpareto.common.types import Numbers
from jaxpareto.runtime.platforms import is_accelerator

KERNELS = ("elliptical", "elliptical_plan", "mixture", "mixture_plan", "maxima", "max_stable")

#: Without isolation, the build takes its headers from the jaxlib that will run the kernels.
REBUILD = (
    'python -m pip install "setuptools>=77" && '
    "python -m pip install --no-build-isolation --no-deps --force-reinstall ."
)


class _NotBuiltError(OSError):
    """The installation went without a library, so to repeat it as it was would not help."""


def _digest() -> int:
    folder = Path(__file__).parents[1] / "native"
    sources = sorted([*folder.glob("*.h"), *folder.glob("*.cc")])
    return int(hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16], 16)


def _open(bits: int) -> ctypes.CDLL:
    if (spec := importlib.util.find_spec(f"_jaxpareto_{bits}")) is None:
        raise _NotBuiltError
    library = ctypes.CDLL(spec.origin)
    library.source_digest.restype = ctypes.c_uint64
    if library.source_digest() != _digest():
        raise OSError("they were built from other sources")
    return library


def _widest(cap: int) -> tuple[int, ctypes.CDLL]:
    """The widest library that was built and that this processor runs, which the narrowest tells."""
    narrowest = _open(128)
    for bits in (512, 256):
        if bits <= min(narrowest.vector_bits(), cap):
            with contextlib.suppress(OSError):
                return bits, _open(bits)
    return 128, narrowest


def _is_first_notice() -> bool:
    """Whether this user has yet to hear that this installation has no kernels.

    An empty file remembers that they have. Where it cannot be written, every run is the first.
    """
    home = os.path.expanduser(os.environ.get("XDG_STATE_HOME") or "~/.local/state")
    installation = f"{__file__} {Path(__file__).stat().st_mtime_ns} {sys.prefix}"
    name = hashlib.sha256(os.fsencode(installation)).hexdigest()[:16]
    marker = Path(home) / "jaxpareto" / f"no-kernels-{name}"
    if os.path.exists(marker):
        return False
    with contextlib.suppress(OSError):
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch()
    return True


@functools.cache
def vector_bits() -> int:
    """The width of the vectors of the kernels in use, or 0 if all work is done in JAX.

    The variable JAXPARETO_VECTOR_BITS caps it, and so 0 turns the kernels off.
    """
    cap = os.environ.get("JAXPARETO_VECTOR_BITS") or "512"
    if cap not in ("0", "128", "256", "512"):
        raise ValueError(f"JAXPARETO_VECTOR_BITS must be 0, 128, 256 or 512, not {cap!r}.")
    if cap == "0":
        return 0
    try:
        bits, library = _widest(int(cap))
        for name in KERNELS:
            jax.ffi.register_ffi_target(f"jaxpareto_{name}", jax.ffi.pycapsule(library[name]))
    except _NotBuiltError:
        if _is_first_notice():
            warn(
                "Likelihoods will be several times slower, as the CPU kernels cannot be used: "
                "the installation found no compiler that could build them. They need C++17, and "
                "GCC 12 and Clang 14 are known to work. Everything runs without them.",
                RuntimeWarning,
            )
        return 0
    except (OSError, AttributeError, jax.errors.JaxRuntimeError) as error:
        warn(
            "Likelihoods will be several times slower, as the CPU kernels cannot be used: "
            f"{str(error).rstrip('.')}. Install jaxpareto again, for the jaxlib that you have: in "
            f"the checkout, run {REBUILD}. Or set JAXPARETO_VECTOR_BITS=0 to do without them.",
            RuntimeWarning,
        )
        return 0
    return bits


def may_run() -> bool:
    """Whether the code being traced can call the kernels, if it is compiled for a CPU."""
    return not is_accelerator() and vector_bits() > 0


def run(kernel: str, arrays: Iterable[Numbers], results: Iterable[tuple], **options: int) -> list:
    """Call a kernel as native/entry.cc declares it. `results` are shapes with their types."""
    shapes = [jax.ShapeDtypeStruct(*result) for result in results]
    call = jax.ffi.ffi_call(f"jaxpareto_{kernel}", shapes, vmap_method="sequential")
    typed = {name: x if isinstance(x, bool) else np.int64(x) for name, x in options.items()}
    return list(call(*arrays, **typed))


def row_results(floats: tuple, gradient: bool) -> list[tuple]:
    """The `results` for a value a row, and its derivatives in `floats`, which may be empty."""
    shapes = [(len(floats[0]),), *(part.shape if gradient else (0,) for part in floats)]
    return [(shape, np.float64) for shape in shapes]
