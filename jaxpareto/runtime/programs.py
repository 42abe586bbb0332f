"""Whole programs that are kept between runs of the command, so that they need no tracing.

JAX's own cache is looked up by the traced program, and tracing is most of a short command's time.
These are looked up by the package's sources and by the structure of the arguments. That is enough
only because the command runs no code but the package's, so nothing else turns them on.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import equinox
import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxpareto.runtime.native import vector_bits

_thread = threading.local()


def _note(event: str, **_: object) -> None:
    if event == "/jax/compilation_cache/cache_misses":
        _thread.has_compiled = True


@functools.cache
def _surroundings() -> bytes:
    """All that a program depends on, besides its function and its arguments."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    sources = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    versions = [module.__version__ for module in (jax, jaxlib, equinox, np)]
    return repr((sources, flags, versions, sys.version, vector_bits())).encode()


class Programs:
    """Those in one `folder`, which nobody else writes to."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._loaded: dict[Path, Any] = {}

    def path_for(self, name: str, static: object, arguments: tuple) -> Path | None:
        """None for arguments that cannot be described, such as functions of the moment."""
        leaves, structure = jax.tree.flatten(arguments)
        pickler = pickle.Pickler(description := io.BytesIO())
        pickler.fast = True  # equal things then give equal bytes
        try:
            types = [(one.shape, str(one.dtype), one.weak_type) for one in map(jax.typeof, leaves)]
            pickler.dump((name, static, structure, types))
        except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
            return None
        digest = hashlib.sha256(_surroundings() + description.getvalue()).hexdigest()
        return self._folder / f"program-{digest}-cache"

    def load(self, path: Path, arguments: tuple) -> Any:
        """The compiled program, or None."""
        if path not in self._loaded and path.exists():
            with contextlib.suppress(OSError, jax.errors.JaxRuntimeError):
                code, results = pickle.loads(path.read_bytes())
                if b"lapack" in code:  # JAX sets those routines up when it first lowers one
                    jax.jit(jnp.linalg.cholesky).lower(np.eye(2))
                given = jax.tree.structure((arguments, {}))
                self._loaded[path] = serialize_executable.deserialize_and_load(
                    code, given, results, execution_devices=jax.devices()[:1]
                )
        return self._loaded.get(path)

    def kept(self, path: Path, arguments: tuple, make: Callable[[], Any]) -> Any:
        """`load`, or else the program that `make` compiles, which is kept if that is safe.

        A program that came from JAX's cache loses its code when it is written again, and the
        structure of a result that is an Equinox module does not survive pickling.
        """
        if (program := self.load(path, arguments)) is not None:
            return program
        _thread.has_compiled = False
        self._loaded[path] = program = make()
        with contextlib.suppress(OSError, ValueError, RuntimeError, pickle.PicklingError):
            if (
                _thread.has_compiled
                and pickle.loads(pickle.dumps(program.out_tree)) == program.out_tree
            ):
                partial = path.with_name(uuid.uuid4().hex)
                partial.write_bytes(pickle.dumps(serialize_executable.serialize(program)[::2]))
                partial.replace(path)
        return program


#: Those of the command that is running, if any.
active: list[Programs] = []


@contextlib.contextmanager
def kept_in(folder: Path) -> Iterator[None]:
    active.append(Programs(folder))
    jax.monitoring.register_event_listener(_note)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_listener(_note)
        active.pop()
