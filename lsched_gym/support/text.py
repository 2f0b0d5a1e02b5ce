"""Reading text as people save it."""

import json
import re
from pathlib import Path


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


def _likeliest_encoding(data: bytes) -> str:
    """Without a byte-order mark, `json` sees UTF-16 only if the first letter is a Latin one."""
    found = json.detect_encoding(data)
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if found not in ("utf-16", "utf-32") and 4 * max(even, odd) > len(data[:400]):
        return "utf-16-be" if even > odd else "utf-16-le"
    return found


def decoded(data: bytes, name: str) -> str:
    if not data:  # the library would log that it cannot be decoded
        return ""
    from bs4 import UnicodeDammit

    # The first encoding that fits is taken, as statistical detectors misread short tables.
    # Numbers and punctuation are the same in every Windows code page.
    encodings = [_likeliest_encoding(data), "cp1252", "latin-1"]
    text = (UnicodeDammit(data, encodings).unicode_markup or "").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"{name} is not text")
    return _tidy(text)


def quoted(value: object) -> str:
    """A user's value for a message: on one line, and cut short if it is long."""
    shown = repr(value)
    return shown if len(shown) <= 64 else f"{shown[:60]}..."
