"""A file for HDF5 to write to, which is safe when the disk is full.

HDF5 cannot recover from an exception inside one of its reads or writes, and crashes the process
when it next closes the file. So it is never shown one. Errors and signals wait until it returns.
"""

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import BinaryIO

from jaxpareto.common.checks import needs_extra
from jaxpareto.common.types import FilePath
from jaxpareto.io.signals import signals_held
from jaxpareto.io.writing import replacing


def hdf5_libraries(what: str) -> tuple[ModuleType, ModuleType]:
    """h5py and h5netcdf."""
    try:
        import h5netcdf
        import h5py
    except ImportError:
        raise needs_extra(what, "netcdf") from None
    return h5py, h5netcdf


class ShieldedFile:
    """Passes writes on to a file until one fails, and keeps the later ones in memory."""

    def __init__(self, file: BinaryIO, deliver_signals: Callable[[], None]) -> None:
        self._file = io.FileIO(file.fileno(), "r+", closefd=False)  # no buffer to fail later
        self._deliver_signals = deliver_signals
        self._position = 0
        self._size = 0
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raise whatever has been kept from HDF5. A long job calls this between its parts."""
        self._deliver_signals()
        if self._error is not None:
            raise self._error

    @contextlib.contextmanager
    def _keeping_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = self._error or error.with_traceback(None)

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def write(self, buffer: bytes) -> int:
        content = memoryview(buffer).cast("B")
        if self._error is None:
            with self._keeping_errors():
                self._file.seek(self._position)
                written = 0
                while written < len(content):
                    written += self._file.write(content[written:])
        if self._error is not None:
            self._unwritten.append((self._position, bytes(content)))
        self._position += len(content)
        self._size = max(self._size, self._position)
        return len(content)

    def read(self, size: int) -> bytes:
        content = bytearray(size)
        with self._keeping_errors():
            self._file.seek(self._position)
            self._file.readinto(content)
        for position, part in self._unwritten:
            offset = position - self._position
            start = max(offset, 0)
            stop = min(offset + len(part), size)
            if start < stop:
                content[start:stop] = part[start - offset : stop - offset]
        self._position += size
        return bytes(content)

    def truncate(self, size: int) -> int:
        with self._keeping_errors():
            self._file.truncate(size)
        self._size = size
        return size

    def flush(self) -> None:
        """There is no buffer."""


@contextlib.contextmanager
def replacing_hdf5(path: FilePath) -> Iterator[ShieldedFile]:
    """As `replacing`. HDF5 must have closed the file when the block ends."""
    with replacing(path) as file, signals_held() as deliver_signals:
        shielded = ShieldedFile(file, deliver_signals)
        yield shielded
        shielded.check()
