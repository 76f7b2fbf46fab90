"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from gridcascade.errors import InputError, RunStopped
from gridcascade.formats.text import user_path


def new_file(flag: str, path: str | os.PathLike[str]) -> Path:
    """Return the path, checked before the work starts: it is free, and its folder exists."""
    path = user_path(path)
    if path.exists() or not path.parent.is_dir():
        raise InputError(f"{path} exists, or its folder does not; choose another {flag}")
    return path


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write through a hidden file, which Parquet readers skip, and a rename."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RunStopped(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_whole(path: Path, data: Any) -> None:
    with whole_file(path) as file:
        file.write(data)
