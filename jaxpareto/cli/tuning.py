"""Settings for a command, which has its process to itself. They are made before NumPy is loaded."""

import contextlib
import ctypes
import gc
import os
import platform

#: glibc's numbers for two settings of `mallopt`, and the bytes that each is given: the freed memory
#: that is kept for later, and the size from which an array gets fresh pages of its own.
_ALLOCATOR = {-1: 2**28, -3: 2**25}


def tune_process() -> None:
    """Collect garbage rarely, let idle threads sleep, and use freed memory again."""
    gc.set_threshold(200_000)
    # OpenBLAS's idle threads would spin for 2**26 cycles after each product, on cores in use.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")
    if platform.libc_ver()[0] == "glibc":
        with contextlib.suppress(OSError, AttributeError):
            for setting, size in _ALLOCATOR.items():
                ctypes.CDLL(None).mallopt(setting, size)
