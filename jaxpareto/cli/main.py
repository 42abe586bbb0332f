"""The entry point: JAX's settings, and errors and warnings as single lines."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax

from jaxpareto.cli.arguments import parser


def _configure(cache: bool) -> None:
    jax.config.update("jax_enable_x64", True)
    if not cache:
        jax.config.update("jax_enable_compilation_cache", False)
    elif jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        folder = (
            Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "jaxpareto" / "xla"
        )
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # a read-only home only costs time
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _say(kind: str, message: object) -> None:
    print(f"jaxpareto: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0, 1 for an error, 2 for misuse, 3 for no convergence."""
    options = parser().parse_args(arguments)
    _configure(not options.no_cache)
    with warnings.catch_warnings():
        warnings.filterwarnings("default", category=UserWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return options.run(options)
        except BrokenPipeError:
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115  (nothing more can be flushed)
        except (ValueError, OSError, ImportError, MemoryError, jax.errors.JaxRuntimeError) as error:
            _say("error", error)
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130
    return 1
