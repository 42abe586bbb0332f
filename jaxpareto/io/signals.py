"""What happens to unfinished files when the process is told to stop.

Handlers are in place only while a file is being written, and only in the main thread, which is the
one where Python allows them.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType

#: These end a process with no exception, so that no `finally` runs. Windows has no SIGHUP.
_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

#: Files and new folders, in the order in which they were begun.
_unfinished: list[Path] = []


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def remove(path: Path) -> None:
    """A file or an empty folder, if that can be done."""
    with contextlib.suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()


def _remove_and_end(number: int, _: FrameType | None) -> None:
    for path in reversed(_unfinished):
        remove(path)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # the first process of a container outlives its own signal


@contextlib.contextmanager
def removed_if_terminated(path: Path) -> Iterator[None]:
    """SIGTERM and SIGHUP still end the process, but remove `path` first.

    A signal that the program handles or ignores is left to the program.
    """
    numbers = _ENDING if _in_main_thread() else []
    unhandled = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    _unfinished.append(path)
    try:
        for number in unhandled:
            signal.signal(number, _remove_and_end)
        yield
    finally:
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)
        _unfinished.remove(path)


@contextlib.contextmanager
def signals_held() -> Iterator[Callable[[], None]]:
    """The handlers of Ctrl-C, SIGTERM and SIGHUP wait for the end of the block, or for a call of
    the function that it is given."""
    handlers: dict[int, Callable] = {}
    waiting: list[int] = []

    def deliver() -> None:
        while waiting:
            number = waiting.pop(0)
            handlers[number](number, None)

    try:
        for number in [signal.SIGINT, *_ENDING] if _in_main_thread() else []:
            handler = signal.getsignal(number)
            if callable(handler):
                handlers[number] = handler
                signal.signal(number, lambda arrived, _: waiting.append(arrived))
        yield deliver
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        deliver()
