"""Bytes to text, as editors and spreadsheets save it; and text that is safe to show."""

import codecs
import os
import re
from pathlib import Path

from gridcascade.errors import InputError, note

MAX_FILE_BYTES = 128 << 20

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{3,20}|[ÂÃ][^\x00-\x7f]|[\x80-\x9f]")
"""What another code page, or UTF-8, looks like in Windows-1252. Western words seldom do."""


def user_path(path: str | os.PathLike[str]) -> Path:
    """With a leading ~ expanded, if it can be."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "no such file"
            raise InputError(f"{path}: {problem}; check the path")
        if (size := path.stat().st_size) > limit:
            raise InputError(
                f"{path}: {size >> 20:,} MB is over the limit of {limit >> 20:,} MB; "
                "check that this is the right file, or reduce it"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) // 4:
            return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
    return "utf-8"


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_FILE_BYTES) -> str:
    """A file's text with plain newlines. What is not Unicode is read as Windows-1252."""
    data = read_bytes(path, limit)
    is_guess = encoding is None
    encoding = encoding or _encoding(data)
    try:
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; use a name such as cp1251") from None
    except UnicodeError as error:
        raise InputError(f"{path}: not valid {encoding} ({error}); save it as UTF-8") from None
    if is_guess and encoding in ("cp1252", "latin-1") and (odd := _GARBLED.search(text)):
        note(
            f"{path.name}, line {line_of(text, odd.start())}: this is not UTF-8, and as "
            f"Windows-1252 it reads {printable(odd[0])!r}; for the right names, save it as UTF-8"
        )
    if "\0" in text:
        line = line_of(text, text.index("\0"))
        raise InputError(f"{path}, line {line}: this is not text; save the file as UTF-8")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return re.sub(r"\r+\n", "\n", text).replace("\r", "\n") if "\r" in text else text


def line_of(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def printable(text: str) -> str:
    """Text with control characters spelt out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
