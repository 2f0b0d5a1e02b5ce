"""Reading text as people save it."""

import re
from pathlib import Path

from ..errors import InputError

_REMEDY = "If it is a table or a scenario, save it again as UTF-8."
_BYTE_ORDER_MARK = "\ufeff"
_MISREAD_BYTE_ORDER_MARK = "ï»¿"  # in a file to which lines in Windows-1252 were added
_NO_BREAK_SPACE = "\u00a0"
_MINUS_SIGN = "\u2212"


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
    """The text with plain line ends, spaces and minus signs, and without marks around it."""
    if "\r" in text:
        for line_end in ("\r\r\n", "\r\n", "\r"):
            text = text.replace(line_end, "\n")
    text = text.replace(_BYTE_ORDER_MARK, "")
    text = text.removeprefix(_MISREAD_BYTE_ORDER_MARK)
    if "```" in text:  # copied with its code fence
        text = re.sub(r"(?m)^```\w*$", "", text)
    text = text.replace(_NO_BREAK_SPACE, " ")
    return text.replace(_MINUS_SIGN, "-")


def quoted(value: object) -> str:
    """A user's value for a message: on one line, and cut short if it is long."""
    text = repr(value)
    return text if len(text) <= 64 else f"{text[:60]}..."
