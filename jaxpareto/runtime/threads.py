"""Running compiled functions side by side.

On a CPU the inner loop of a likelihood keeps to one core, and JAX releases the interpreter while
it runs. Threads therefore fill the other cores, with no copy of the data or of the compiled code.
"""

import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import threadpoolctl

#: Each thread has the working memory of one call, and Python's share of a call does not scale.
MAX_THREADS = 8

#: The settings that a `with` block changes for its own thread only.
_SETTINGS = (
    "enable_x64",
    "default_device",
    "default_matmul_precision",
    "debug_nans",
    "numpy_rank_promotion",
)


def _cores() -> int:
    if jax.default_backend() != "cpu":
        return 1
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _with_settings(function: Callable) -> Callable:
    """`function`, to be run in other threads under the settings of this one."""
    settings = [(getattr(jax, name), getattr(jax.config, f"jax_{name}")) for name in _SETTINGS]
    context = contextvars.copy_context()

    def run(*args: Any) -> Any:
        with contextlib.ExitStack() as stack:
            for setting, value in settings:
                stack.enter_context(setting(value))
            return context.copy().run(function, *args)

    return run


def map_threads(function: Callable, items: Sequence, *, serial: bool = False) -> Iterator:
    """`map`, with a thread for each core that this process may use.

    Anything that runs on a mesh must be `serial`, as its devices need their calls in one order.
    """
    cores = 1 if serial else _cores()
    # A few items more than cores finish sooner if all start at once.
    count = min(len(items) if len(items) < 2 * cores else cores, MAX_THREADS)
    if count < 2:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(count)
    try:
        yield from pool.map(_with_settings(function), items)
    finally:
        pool.shutdown(cancel_futures=True)


def in_background(function: Callable[[], Any]) -> Future:
    """Start `function` in a thread of its own."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(_with_settings(function))
    pool.shutdown(wait=False)
    return future


class _OneBlasThread(contextlib.ContextDecorator):
    """A context in which LAPACK keeps to the thread that calls it.

    OpenBLAS shares out even a 32 x 32 solve, and its idle threads spin. That gains nothing, and
    is ruinous once the cores are in use. Its limit is global, so overlapping users are counted.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @functools.cached_property
    def _libraries(self) -> threadpoolctl.ThreadpoolController:
        return threadpoolctl.ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
