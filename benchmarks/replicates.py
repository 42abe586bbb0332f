"""Saving the parts of a long study, so that an interrupted run resumes."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

RESULTS = Path(__file__).parent / "results"


def configure() -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_compilation_cache_dir", str(RESULTS / "cache"))


def saved(name: str, compute: Callable[[], Any]) -> Any:
    """The result of `compute`, from disk if an earlier run finished it."""
    path = RESULTS / f"{name}.json"
    if not path.exists():
        RESULTS.mkdir(exist_ok=True)
        partial = path.with_suffix(".part")
        partial.write_text(json.dumps(compute()))
        partial.replace(path)
    return json.loads(path.read_text())
