"""Reading text as people save it."""

import re
from pathlib import Path

from ..errors import InputError

_REMEDY = "If it is a table or a scenario, save it again as UTF-8."


def read_text(path: Path) -> str:
    """A file's text, with plain line ends and no byte-order mark."""
    return decoded(path.read_bytes(), str(path))


def decoded(data: bytes, name: str) -> str:
    """The text in UTF-8, in UTF-16 with a byte-order mark, or else in Windows-1252.

    Numbers and punctuation are the same in every Windows code page, so another one changes only
    how names look.

    Raises:
        ValueError: If the data is not such text. The message calls it `name`.
    """
    import ftfy  # its order of encodings is fixed; statistical detectors misread short tables

    try:
        text, _ = ftfy.guess_bytes(data)
    except UnicodeDecodeError:
        raise InputError(f"{name} starts as UTF-16, but is damaged. {_REMEDY}") from None
    text = text.rstrip("\x1a\0")  # what loggers pad a file with
    if "\0" in text:
        raise InputError(
            f"{name} is not text, or is in UTF-32, or in UTF-16 without a byte-order mark. "
            + _REMEDY
        )
    return _tidy(text)


def _tidy(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # The second is the same mark, in a file to which lines in Windows-1252 were added.
    text = text.replace("\ufeff", "").removeprefix("ï»¿")
    if "```" in text:  # copied with its code fence
        text = re.sub(r"(?m)^```\w*$", "", text)
    return text.replace("\u00a0", " ").replace("\u2212", "-")


def quoted(value: object) -> str:
    """A user's value for a message: on one line, and cut short if it is long."""
    shown = repr(value)
    return shown if len(shown) <= 64 else f"{shown[:60]}..."
