"""How large the parts of a saved fit can be, which is checked before any of them is unpacked."""

import math
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

MB = 2**20

#: The most bytes that a saved fit may unpack to.
MAX_BYTES = 4 * 2**30

#: The bytes that any manifest, and any whole fit, may unpack to; and how many more for each byte of
#: the file. The names of 12,000 sites take a few MB, and real data do not pack 400 times smaller.
MANIFEST, WHOLE = (8 * MB, 20), (64 * MB, 400)

#: The numbers that any array may hold, and how many more for each entry of a table that has a row
#: for each day, draw, site and parameter, and a column for each site and parameter.
ARRAY = 2**18, 32


class Refused(ValueError):
    """A file that is sound, but that cannot be opened as asked."""


def _check(what: str, size: float, limit: float) -> None:
    if size > limit:
        raise Refused(
            f"{what} unpacks to {size / MB:.0f} MB, which is more than the limit of "
            f"{limit / MB:.0f} MB. No real fit needs that much. Restore it, or fit again."
        )


def check_archive(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a manifest, or a whole, that is out of all proportion to the file."""
    packed = sum(member.compress_size for member in archive.infolist())
    total = sum(member.file_size for member in archive.infolist())
    if total > MAX_BYTES:
        raise Refused(f"{name} unpacks to more than the limit of {MAX_BYTES // 2**30} GB.")
    size = archive.getinfo("manifest.json").file_size
    _check(f"The manifest of {name}", size, MANIFEST[0] + MANIFEST[1] * packed)
    _check(name, total, WHOLE[0] + WHOLE[1] * packed)


def _arrays(node: Any, field: str = "") -> Iterator[tuple[str, str]]:
    """The member of each array in a manifest, after the name of its field."""
    if isinstance(node, dict) and isinstance(node.get("array"), str):
        yield field, node["array"]
    elif isinstance(node, dict | list):
        items = node.items() if isinstance(node, dict) else ((field, item) for item in node)
        for name, item in items:
            if isinstance(item, dict | list):
                yield from _arrays(item, name)


def _shape(archive: zipfile.ZipFile, member: str) -> tuple[int, ...]:
    with archive.open(member) as file:
        major, _ = np.lib.format.read_magic(file)
        read = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
        shape, _, kind = read[major > 1](file)
        if file.tell() + math.prod(shape) * kind.itemsize != archive.getinfo(member).file_size:
            raise ValueError(f"{member} is not as long as it says")
    return shape


def check_arrays(archive: zipfile.ZipFile, content: dict, name: str) -> None:
    """Refuse an array that is too large for the days, sites and parameters of the fit."""
    arrays = list(_arrays(content))
    if len({member for _, member in arrays}) < len(arrays):
        raise ValueError("it uses an array twice")
    shapes = {member: _shape(archive, member) for _, member in arrays}

    def extent(*fields: str, axes: int = 1) -> int:
        sizes = (math.prod(shapes[member][:axes]) for field, member in arrays if field in fields)
        return min(sizes, default=0)

    fields = content["fields"]
    parameters = len(fields.get("names") or (fields.get("samples") or {}).get("mapping", ()))
    rows = (
        max(extent("x", "y"), fields.get("num_days") or 0)
        + extent("diverging", axes=2)
        + extent("sd")
    )
    columns = extent("coords") + parameters + 16 * bool(extent("velocities"))
    numbers = ARRAY[0] + ARRAY[1] * (rows + columns) * columns
    for field, member in arrays:
        _check(f"The array {field!r} of {name}", archive.getinfo(member).file_size, 8 * numbers)
