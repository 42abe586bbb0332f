import gc
import os
import tempfile
from importlib import metadata
from pathlib import Path

# Compiling is most of the suite's time, and without optimisation it is several times quicker.
# The demo, in test_real_data.py, runs in a process without these flags.
_flags = "--xla_backend_optimization_level=0"
if metadata.version("jaxlib").startswith("0.10."):
    _flags += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _flags)
os.environ["MPLBACKEND"] = "Agg"
gc.set_threshold(200_000)  # tracing makes many objects and few cycles
_cache = tempfile.TemporaryDirectory()
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", _cache.name)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")

import jax  # noqa: E402
import pytest  # noqa: E402

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    """Each compiled kernel takes memory maps, and Linux aborts a process that has 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()


def pytest_unconfigure():
    _cache.cleanup()
