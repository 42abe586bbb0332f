"""A full disk or a signal leaves the earlier files, and nothing else."""

import io
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from jaxpareto.io import hdf5_writing
from jaxpareto.io.writing import replacing, replacing_all
from tests.io.simulations import catalogue

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="It needs POSIX limits and signals")

TERMINATED = """
import signal, sys
from pathlib import Path
from jaxpareto.io.hdf5_writing import replacing_hdf5
from jaxpareto.io.writing import replacing_all

assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
folder = Path(sys.argv[1])
with replacing_all(folder / "new", ["a", "b"]), replacing_hdf5(folder / "old") as file:
    file.write(b"half")
    signal.raise_signal(signal.SIGTERM)
    file.check()
    print("outlived")
"""


def run(*arguments):
    root = Path(__file__).parents[2]
    return subprocess.run([sys.executable, *arguments], cwd=root, capture_output=True, text=True)


def test_a_full_disk_is_an_error_that_loses_nothing(tmp_path):
    done = run("-m", "tests.io.full_disk_run", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


def test_sigterm_ends_the_process_and_leaves_only_the_earlier_file(tmp_path):
    (tmp_path / "old").write_text("whole")
    done = run("-c", TERMINATED, tmp_path)
    assert (done.returncode, done.stdout) == (-signal.SIGTERM, "")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old": "whole"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_handler_of_the_users_runs_but_not_inside_hdf5(number, tmp_path, monkeypatch):
    finished = []

    class Signalling(io.FileIO):
        def write(self, content):
            signal.raise_signal(number)
            finished.append(True)
            return super().write(content)

    def stop(*_):
        sys.exit("stopped")

    monkeypatch.setattr(hdf5_writing.io, "FileIO", Signalling)
    earlier = signal.signal(number, stop)
    try:
        with pytest.raises(SystemExit, match="stopped"):
            catalogue().to_netcdf(tmp_path / "a.nc")
        assert signal.getsignal(number) is stop
    finally:
        signal.signal(number, earlier)
    assert finished and not list(tmp_path.iterdir())


def test_writing_leaves_no_handler_and_works_in_any_thread(tmp_path):
    def write(name):
        with replacing(tmp_path / name) as file:
            file.write(b"whole")

    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    write("a")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write, "b").result()
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole", "whole"]


@pytest.mark.parametrize("failing", [1, 2])
def test_a_folder_is_not_left_half_new(failing, tmp_path, monkeypatch):
    calls = []

    def fsync(_):
        calls.append(True)
        if len(calls) == failing:
            raise OSError(28, "A network's disk may say only now that it is full")

    monkeypatch.setattr("os.fsync", fsync)
    with pytest.raises(OSError, match="No space"), replacing_all(tmp_path, ["a", "b"]):
        pass
    assert not list(tmp_path.iterdir())
