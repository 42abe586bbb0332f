import os
import sys
import threading

from jaxpareto.common import progress
from jaxpareto.common.progress import Ticker, progress_bar


def test_a_log_gets_each_step_once_and_then_at_growing_intervals():
    ticker = Ticker()
    ticker.step = "Reading"
    assert [ticker.line(seconds) for seconds in (2, 4, 12)] == [
        "[2 s] Reading",
        None,
        "[12 s] Reading",
    ]
    with progress_bar(None, "Fits", 8) as bar:
        bar.update(3)
        assert ticker.line(14) == "[14 s] Fits, 3 of 8 done"
        assert ticker.line(1000) and not ticker.line(1050)
    assert ticker.line(1052) == "[1052 s] Reading"


def test_a_loop_is_counted_and_forgotten_when_it_is_left():
    ticker = Ticker()
    for item in progress_bar(None, "Warping", items="abcd"):
        if item == "c":
            assert ticker.line(2) == "[2 s] Warping, 2 of 4 done"
            break
    assert ticker.line(4) == "[4 s] Starting"


def test_a_bar_that_is_drawn_or_turned_off_gets_no_line():
    with progress_bar(True, "Drawn", 3):
        assert Ticker().line(2) is None
    with progress_bar(False, "Hidden", 3):
        assert Ticker().line(2) == "[2 s] Starting"


def test_lines_go_to_standard_error_until_the_work_ends(monkeypatch, capsys):
    monkeypatch.setattr(progress, "TICK", 0.001)
    ticker = Ticker()
    was_asked = threading.Event()
    monkeypatch.setattr(ticker, "line", lambda seconds: was_asked.set() or "Working")
    threads = threading.active_count()
    with ticker.running():
        assert was_asked.wait(60)
    printed = capsys.readouterr()
    assert set(printed.err.splitlines()) == {"Working"} and not printed.out
    assert threading.active_count() <= threads


def test_a_terminal_with_no_size_gets_lines(monkeypatch):
    leader, follower = os.openpty()
    with open(leader, "rb"), open(follower, "w") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        with progress_bar(None, "Fits", 2):
            assert Ticker().line(2) == "[2 s] Fits, 0 of 2 done"
