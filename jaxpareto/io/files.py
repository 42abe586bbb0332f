"""From paths, folders, patterns and archives to the files inside them, within the size limit."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeGuard

from jaxpareto.common.types import FilePath

#: The most bytes of data in one reading, once unpacked.
MAX_BYTES = 500 * 2**20

NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
ZIP_MARK = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_STREAMS |= {b"BZh%d1AY&" % level: bz2.open for level in range(1, 10)}

#: Among several files: those that list stations, and those that hold no values either.
_STATIONS = re.compile(
    r"(?i)^(ghcnd-)?(stations|sites)\.|metadaten_geographie|beschreibung_stationen"
)
_OTHER = re.compile(
    r"(?i)^([._~]|readme|licen[cs]e|metadat|sources\.|elements\.|date_timestamp)"
    r"|^ghcnd-(version|inventory|countries|states)\."
    r"|\.(html?|pdf|md|png|fit|json)$"
)


class File(NamedTuple):
    """A file on disk, or the bytes that one unpacks to."""

    name: str
    content: Path | bytes

    def open(self) -> IO[bytes]:
        return (
            io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb")
        )

    @property
    def mark(self) -> bytes:
        with self.open() as file:
            return file.read(8)

    @property
    def is_tar(self) -> bool:
        with self.open() as file:
            return file.read(263)[257:] in (b"ustar\0", b"ustar ")

    @property
    def size(self) -> int:
        return len(self.content) if isinstance(self.content, bytes) else self.content.stat().st_size

    def read(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else self.content.read_bytes()

    @property
    def lists_stations(self) -> bool:
        return bool(_STATIONS.search(self.name))


def check_size(what: str, size: float, advice: str = "Split it") -> None:
    """Refuse `size` bytes, if that is past the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{what} is larger than the limit of {MAX_BYTES // 2**20} MB once unpacked. {advice}, "
            "or load it yourself and pass the array."
        )


def are_paths(source: object) -> TypeGuard[FilePath | Sequence[FilePath]]:
    """Whether `source` is a path, or a list of them."""
    items = source if isinstance(source, list | tuple) and source else [source]
    return all(isinstance(item, str | os.PathLike) for item in items)


def paths_of(source: FilePath | Sequence[FilePath]) -> list[Path]:
    """The files that some paths, folders or patterns name, each once."""
    found: list[Path] = []
    for path in map(Path, [source] if isinstance(source, str | os.PathLike) else source):
        if path.is_file():
            found.append(path)
            continue
        inside = (
            path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))
        )
        if not (
            kept := sorted(one for one in inside if one.is_file() and not _OTHER.search(one.name))
        ):
            raise ValueError(f"There is no file {'in ' * path.is_dir()}{path}.")
        found += kept
    return list({path.resolve(): path for path in found}.values())


class _Sips(io.RawIOBase):
    """A file that gives few bytes at a time, so that its position tells how much has been used."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self.file, self._sip = file, max(size // 4096, 16)

    def read(self, size: int = -1) -> bytes:
        return self.file.read(min(size, self._sip) if size >= 0 else -1)


def _decompressed(file: File, opener: Callable) -> File:
    """These formats do not state their size. It is projected from the part that is done."""
    parts, done, size = [], 0, file.size
    with file.open() as packed, opener(_Sips(packed, size)) as stream:
        while part := stream.read(2**22):
            parts.append(part)
            done += len(part)
            projected = done * size / packed.tell() / 1.1 if done >= 2**24 else 0
            check_size(file.name, max(done, projected))
    return File(re.sub(r"(?i)\.(gz|bz2|xz)$", "", file.name), b"".join(parts))


def _holds_data(path: str, members: int) -> bool:
    name = Path(path).name
    return members == 1 or bool(_STATIONS.search(name) or not _OTHER.search(name))


def _in_tar(file: File) -> Iterator[File]:
    with file.open() as packed, tarfile.open(fileobj=packed, mode="r:") as archive:
        members = sorted((one for one in archive if one.isfile()), key=lambda one: one.name)
        check_size(file.name, sum(one.size for one in members))
        for member in members:
            if _holds_data(member.name, len(members)) and (stream := archive.extractfile(member)):
                yield File(Path(member.name).name, stream.read())


def _unpacked(file: File, depth: int = 0) -> Iterator[File]:
    mark = file.mark
    if not mark.startswith(NETCDF_MARKS):  # of which only one variable is read
        check_size(file.name, file.size)
    opener: Any = next((one for start, one in _STREAMS.items() if mark.startswith(start)), None)
    if not opener and not mark.startswith(ZIP_MARK) and not file.is_tar:
        yield file
        return
    if depth > 2:
        raise ValueError(f"{file.name} is packed in too many layers. Unpack it.")
    try:
        if opener:
            yield from _unpacked(_decompressed(file, opener), depth + 1)
            return
        if not mark.startswith(ZIP_MARK):
            for inner in _in_tar(file):
                yield from _unpacked(inner, depth + 1)
            return
        with file.open() as packed, zipfile.ZipFile(packed) as archive:
            members = [one for one in archive.infolist() if not one.is_dir()]
            check_size(file.name, sum(one.file_size for one in members))
            if "[Content_Types].xml" in archive.namelist():  # a workbook
                yield file
                return
            for member in sorted(members, key=lambda one: one.filename):
                name = Path(member.filename).name
                if _holds_data(name, len(members)):
                    with archive.open(member) as stream:
                        yield from _unpacked(File(name, stream.read(member.file_size)), depth + 1)
    except PermissionError:
        raise
    except (
        OSError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        tarfile.TarError,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise ValueError(f"{file.name} cannot be unpacked ({error}). Is it whole?") from None


def files_of(source: FilePath | Sequence[FilePath], leave_out: object = None) -> list[File]:
    """All that `source` names, unpacked. Among several, the path `leave_out` is skipped."""
    paths, files, total = paths_of(source), [], 0
    if len(paths) > 1 and isinstance(leave_out, str | os.PathLike):
        paths = [path for path in paths if path.resolve() != Path(leave_out).resolve()]
    for path in paths:
        for file in _unpacked(File(path.name, path)):
            files.append(file)
            total += (
                0
                if isinstance(file.content, Path) and file.mark.startswith(NETCDF_MARKS)
                else file.size
            )
            check_size("The sum of these files", total, "Read fewer")
    if not files:
        raise ValueError(f"{paths[0].name} holds no file of data.")
    return files
