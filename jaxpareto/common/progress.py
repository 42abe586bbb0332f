"""Showing that long work goes on: by bars on a terminal, and by plain lines where there is none."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator

from tqdm import tqdm

#: The seconds before the first line, and between looks at the work.
TICK = 2.0

#: A step is named again after so many seconds, or after this share of all the time so far.
PATIENCE, PATIENCE_SHARE = 10.0, 0.1


class Bar(tqdm):
    """A bar that counts even when it is not drawn, so that a `Ticker` can tell of it."""

    def __init__(
        self, items: Iterable | None, label: str, total: int | None, hidden: bool | None
    ) -> None:
        self.label = label
        self.done = 0
        super().__init__(items, total=total, desc=label, disable=hidden, leave=False)

    def update(self, n: float | None = 1) -> bool | None:
        self.done += int(n or 0)
        return super().update(n)

    def __iter__(self) -> Iterator:
        with self:
            for item in self.iterable:
                yield item
                self.update()

    def close(self) -> None:
        _open_bars.pop(id(self), None)
        super().close()


#: Those that were not turned off, the innermost last.
_open_bars: dict[int, Bar] = {}


def _is_sizeless_terminal() -> bool:
    """tqdm draws nothing on such a one, as `script` and some schedulers give."""
    try:
        return 0 in os.get_terminal_size(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False


def progress_bar(
    progress: bool | None, label: str, total: int | None = None, items: Iterable | None = None
) -> Bar:
    """A bar on standard error; if `progress` is None, only on a terminal or in a notebook."""
    notebook = "ipykernel" in sys.modules
    hidden = (False if notebook else None) if progress is None else not progress
    if hidden is None and _is_sizeless_terminal():
        hidden = True
    bar = Bar(items, label, total, hidden)
    if progress is not False:
        _open_bars[id(bar)] = bar
    return bar


class Ticker:
    """What a command is doing, as lines for the times when no bar is drawn."""

    def __init__(self) -> None:
        #: What goes on outside any bar.
        self.step = "Starting"
        self._said = ""
        self._said_at = 0.0

    def line(self, seconds: float) -> str | None:
        """What to say so many `seconds` after the start, if anything."""
        bars = list(_open_bars.values())
        if any(not bar.disable for bar in bars):
            return None
        label = bars[-1].label if bars else self.step
        if label == self._said and seconds - self._said_at < max(
            PATIENCE, PATIENCE_SHARE * seconds
        ):
            return None
        self._said = label
        self._said_at = seconds
        if bars and (bars[-1].total or 0) > 1:
            label += f", {bars[-1].done} of {bars[-1].total} done"
        elif bars and bars[-1].done:
            label += f", step {bars[-1].done}"
        return f"[{seconds:.0f} s] {label}"

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Write the lines to standard error meanwhile."""
        start = time.monotonic()
        has_ended = threading.Event()

        def tick() -> None:
            while not has_ended.wait(TICK):
                line = self.line(time.monotonic() - start)
                if line is not None:
                    with contextlib.suppress(OSError):  # whoever read the lines has gone
                        sys.stderr.write(line + "\n")

        thread = threading.Thread(target=tick, daemon=True)
        thread.start()
        try:
            yield
        finally:
            has_ended.set()
            thread.join()
