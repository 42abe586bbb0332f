"""Keeping compiled code between runs, in a folder that may be damaged, read-only or shared.

JAX writes its entries in place and has no checksum of its own. So it gets a private folder, which
is filled with the entries that match the digest in their names. New entries are renamed into the
shared folder when they are whole.
"""

import contextlib
import hashlib
import platform
import re
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

#: The oldest entries are deleted beyond this many bytes, since all are checked at each start.
MAX_BYTES = 50 * 2**20


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _machine() -> str:
    """What compiled code depends on, besides the program."""
    features = []
    with contextlib.suppress(OSError):
        features = re.findall(r"^(?:flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.M)
    return _digest(f"{platform.machine()} {features[:1]} {jax.__version__}".encode())[:12]


def _fetch(shared: Path, private: Path) -> None:
    entries, total = [], 0
    for path in shared.iterdir():
        with contextlib.suppress(OSError):
            entries.append((path.stat().st_mtime, path))
    for _, path in sorted(entries, reverse=True):
        with contextlib.suppress(OSError):
            content = path.read_bytes() if total < MAX_BYTES else b""
            if path.suffix == f".{_digest(content)}":
                (private / "entry").write_bytes(content)
                (private / "entry").replace(private / path.stem)
                total += len(content)
            else:
                path.unlink()


def _publish(private: Path, shared: Path, known: set[Path]) -> None:
    shared.mkdir(parents=True, exist_ok=True)
    for path in set(private.glob("*-cache")) - known:
        content, partial = path.read_bytes(), shared / uuid.uuid4().hex
        partial.write_bytes(content)
        partial.replace(shared / f"{path.name}.{_digest(content)}")


@contextlib.contextmanager
def compiled_code_in(folder: Path) -> Iterator[None]:
    """Reuse and keep compiled code in `folder`. Any trouble with it only costs time."""
    try:
        scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    except OSError:
        yield
        return
    shared, private = folder / _machine(), Path(scratch.name)
    with contextlib.suppress(OSError):
        _fetch(shared, private)
    known = set(private.iterdir())
    jax.config.update("jax_compilation_cache_dir", scratch.name)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
    jax.config.update(
        "jax_persistent_cache_enable_xla_caches", "none"
    )  # their paths are in the keys
    try:
        yield
    finally:
        jax.config.update("jax_compilation_cache_dir", None)
        compilation_cache.reset_cache()
        with contextlib.suppress(OSError):
            _publish(private, shared, known)
        scratch.cleanup()
