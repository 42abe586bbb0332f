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
from jaxpareto.io.signals import remove, removed_if_terminated, signals_held

#: Text that is written with an apostrophe before it, and all text that is read without one.
_ESCAPED, GUARDED = r"'*\s*[=+\-@]|'+[.,]?\d", r"'*\s*[=+\-@]|'*[.,]?\d"


@contextlib.contextmanager
def _naming_failures(path: Path) -> Iterator[None]:
    """The system's own message names a hidden file, or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        message = f"Cannot write {path}: {os.strerror(error.errno)}."
        if path.is_file() or path.is_dir():
            message += " What was there before is unchanged."
        raise OSError(error.errno, message) from None


@contextlib.contextmanager
def _replacing_together(paths: Sequence[Path]) -> Iterator[list[BinaryIO]]:
    """Hidden files beside the `paths`, which take their places once all are on the disk."""
    files: list[BinaryIO] = []
    drafts: list[tuple[BinaryIO, Path, Path]] = []
    with contextlib.ExitStack() as stack:
        for path in paths:
            if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
                files.append(stack.enter_context(path.open("wb")))
                continue
            target = path.resolve()
            partial = target.with_name(f".{uuid.uuid4().hex}.part")
            stack.enter_context(removed_if_terminated(partial))
            stack.callback(remove, partial)
            files.append(stack.enter_context(partial.open("x+b")))
            drafts.append((files[-1], partial, target))
        yield files
        for file, partial, target in drafts:
            file.flush()
            os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, partial)
        for file in files:
            file.close()
        with signals_held():
            for _, partial, target in drafts:
                partial.replace(target)


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    path = Path(path)
    folder = path.resolve().parent
    if not path.exists() and not folder.is_dir():
        raise ValueError(f"Cannot write {path.name}: there is no folder {folder}.")
    with _naming_failures(path), _replacing_together([path]) as (file,):
        yield file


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
    folder = check_folder(folder)
    with _naming_failures(folder), contextlib.ExitStack() as stack:
        if not folder.exists():
            stack.enter_context(removed_if_terminated(folder))
            stack.callback(remove, folder)  # which succeeds only if it is still empty
            folder.mkdir()
        yield stack.enter_context(_replacing_together([folder / name for name in names]))
