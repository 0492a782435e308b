"""A file's bytes as text, however an editor saved them."""

import codecs
import re
import sys
from pathlib import Path

from gpussa.errors import ModelError

MAX_BYTES = 100 * 10**6

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path | None) -> str:
    """Of a file, a pipe, or with None standard input."""
    try:
        if path is None:
            data = sys.stdin.buffer.read(MAX_BYTES + 1)
        elif path.is_dir() or not path.exists():
            raise ModelError(
                "it is a folder, not a file." if path.is_dir() else "there is no such file. Check the name."
            )
        else:
            _require_size(path.stat().st_size)
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ModelError(f"it cannot be read: {error.strerror}.") from None
    _require_size(len(data))
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b", b"BZh9")):
        raise ModelError("it is an archive or a workbook. Unpack it and give the file inside, or save it as CSV.")
    if data.startswith(b"\x89HDF"):
        raise ModelError("it holds a saved result, not text. Read it with gpussa plot or table, or gpussa.open_result.")
    return check_text(_decode(data))


def check_text(text: str) -> str:
    _require_size(len(text))
    text = text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        raise ModelError("it is not text. Check that it is the right file.")
    if not text.strip():
        raise ModelError("it is empty. Check that it is the right file.")
    return text


def _require_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ModelError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB for a file.")


def _decode(data: bytes) -> str:
    candidates = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    if b"\x00" in data[:2]:
        candidates.append("utf-16-be" if data[0] == 0 else "utf-16-le")
    # Editors often change the encoding and leave the declaration, so valid UTF-8 outranks it.
    candidates.append("utf-8")
    declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']((?!utf|UTF)[\w.-]+)", data[:1000])
    for encoding in [*candidates, *([declared[1].decode()] if declared else []), "cp1252"]:
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return data.decode("latin-1")  # identifiers are ASCII, so a wrong guess can touch only comments and names
