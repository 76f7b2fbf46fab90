"""Zip files, whose size is checked before anything is unpacked."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from gridcascade.errors import InputError

MAX_UNPACKED_BYTES = 1 << 30
MAX_MEMBERS = 5000
_MOST_DEPTH = 2


@contextmanager
def unpacked(paths: list[Path]) -> Iterator[list[Path]]:
    """These files, with each zip's in its place, for as long as the context lasts."""
    with TemporaryDirectory() as scratch:
        yield _Unpacker(Path(scratch)).files(paths, 0)


def is_litter(name: str) -> bool:
    """What a desktop leaves in a folder."""
    return any(part.startswith((".", "__MACOSX", "~$")) for part in PurePosixPath(name).parts)


class _Unpacker:
    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._bytes = self._members = 0

    def files(self, paths: list[Path], depth: int) -> list[Path]:
        found = []
        for path in paths:
            if path.suffix.lower() != ".zip":
                found.append(path)
            elif depth == _MOST_DEPTH:
                raise InputError(f"{path.name} lies within two other zips; unpack them")
            else:
                found += self.files(self._members_of(path), depth + 1)
        return found

    def _members_of(self, path: Path) -> list[Path]:
        try:
            with zipfile.ZipFile(path) as archive:
                members = [
                    m for m in archive.infolist() if not (m.is_dir() or is_litter(m.filename))
                ]
                self._count(path, members)
                # `extract` keeps within its folder, and stops at the size that the zip declares.
                folder = self._scratch / str(self._members)
                return sorted(Path(archive.extract(member, folder)) for member in members)
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"{path}: no such file; check the path") from None
        except Exception as error:
            raise InputError(f"{path.name}: not a readable zip ({error}); make it again") from None

    def _count(self, path: Path, members: list[zipfile.ZipInfo]) -> None:
        self._bytes += sum(member.file_size for member in members)
        self._members += len(members)
        if not members:
            raise InputError(f"{path.name} holds no files; check that it is the right one")
        if self._bytes > MAX_UNPACKED_BYTES or self._members > MAX_MEMBERS:
            raise InputError(
                f"{path.name} unpacks to {self._bytes >> 20:,} MB in {self._members:,} files, over "
                f"the limit of {MAX_UNPACKED_BYTES >> 20:,} MB or {MAX_MEMBERS:,}; reduce it"
            )
