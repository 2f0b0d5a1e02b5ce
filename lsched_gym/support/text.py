"""Reading text as people save it."""

import codecs
import re
from pathlib import Path

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    even, odd = data[0:400:2], data[1:400:2]
    if 2 * max(even.count(0), odd.count(0)) > len(even):  # UTF-16 without its mark
        return ["utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"]
    # Numbers and punctuation are the same in every Windows code page.
    return ["utf-8", "cp1252", "latin-1"]


def _tidy(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "```" in text:  # copied with its code fence
        text = re.sub(r"(?m)^\ufeff?```\w*$", "", text)
    if not text.isascii():
        text = text.replace("\ufeff", "").replace("\u00a0", " ").replace("\u2212", "-")
    return text


def read_text(path: Path) -> str:
    """A file's text, with plain line ends and no byte-order mark."""
    return decoded(path.read_bytes(), str(path))


def decoded(data: bytes, name: str) -> str:
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding).rstrip("\x1a\0")
        except UnicodeError:
            continue
        if "\0" not in text:
            return _tidy(text)
    raise ValueError(f"{name} is not text")
