"""Writing files whole or not at all."""

import contextlib
import csv
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from jaxpareto.common.types import FilePath

#: Text that is written with an apostrophe before it, and all text that is read without one.
_ESCAPED, GUARDED = r"'*\s*[=+\-@]|'+[.,]?\d", r"'*\s*[=+\-@]|'*[.,]?\d"


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    path = Path(path)
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    if not path.parent.is_dir():
        raise ValueError(f"Cannot write {path.name}: there is no folder {path.parent}.")
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def as_csv(table: pd.DataFrame, **options: Any) -> str:
    """CSV in which names are quoted, and cannot be taken for formulas by a spreadsheet."""

    def text(label: object) -> Any:
        return f"'{label}" if isinstance(label, str) and re.match(_ESCAPED, label) else label

    return table.rename(index=text, columns=text).to_csv(
        quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n", **options
    )


def check_folder(folder: FilePath) -> Path:
    """Refuse one that does not exist and cannot be made."""
    if (folder := Path(folder)).is_file() or not folder.resolve().parent.is_dir():
        raise ValueError(f"Cannot write into {folder}: it is a file, or its parent does not exist.")
    return folder


@contextlib.contextmanager
def replacing_all(folder: FilePath, names: Sequence[str]) -> Iterator[list[BinaryIO]]:
    """Files in a `folder`, which is made if need be. They appear only once all are complete."""
    is_new = not (folder := check_folder(folder)).exists()
    folder.mkdir(exist_ok=True)
    try:
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(replacing(folder / name)) for name in names]
            yield files
            for file in files:
                file.flush()
    except BaseException:
        if is_new:
            shutil.rmtree(folder)
        raise
