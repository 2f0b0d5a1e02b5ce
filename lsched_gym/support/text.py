"""Decoding text files in the encodings that editors, spreadsheets and loggers commonly write."""

import re
from pathlib import Path

from ..errors import InputValueError

_REMEDY = "If it is a table or a scenario, save it again as UTF-8."
_BYTE_ORDER_MARK = "\ufeff"
# The UTF-8 byte-order mark decoded as Windows-1252. It appears when lines in Windows-1252 were
# appended to a UTF-8 file, so that the whole file is decoded as Windows-1252.
_MISREAD_BYTE_ORDER_MARK = "ï»¿"
_NO_BREAK_SPACE = "\u00a0"
_MINUS_SIGN = "\u2212"
_LONGEST_QUOTE = 64  # characters
_SHORTENED_QUOTE = 60  # the characters that are kept of a longer quote, before the "..."


def read_text(path: Path) -> str:
    """A file's text, with plain line ends and no byte-order mark."""
    return decoded(path.read_bytes(), str(path))


def decoded(data: bytes, name: str) -> str:
    """Decode bytes as UTF-8, as UTF-16 with a byte-order mark, or else as Windows-1252.

    Digits and punctuation are the same in every Windows code page. A file in another code page
    therefore still gives the right numbers, and only its non-ASCII names are garbled.

    Raises:
        ValueError: If the data is not text in one of these encodings. The message refers to the
            data as `name`.
    """
    # ftfy is used because it tries encodings in a fixed order, whereas statistical detectors often
    # misjudge short tables.
    import ftfy

    try:
        text, _ = ftfy.guess_bytes(data)
    except UnicodeDecodeError:
        raise InputValueError(f"{name} starts as UTF-16, but is damaged. {_REMEDY}") from None
    text = text.rstrip("\x1a\0")  # some loggers pad a file with Ctrl-Z or NUL characters
    if "\0" in text:
        raise InputValueError(
            f"{name} is not text, or is in UTF-32, or in UTF-16 without a byte-order mark. "
            + _REMEDY
        )
    return _tidy(text)


def _tidy(text: str) -> str:
    """Normalise line ends, spaces and minus signs, and remove byte-order marks and code fences."""
    if "\r" in text:
        # "\r\r\n" arises when a program on Windows writes "\r\n" to a file opened in text mode.
        for line_end in ("\r\r\n", "\r\n", "\r"):
            text = text.replace(line_end, "\n")
    text = text.replace(_BYTE_ORDER_MARK, "")
    text = text.removeprefix(_MISREAD_BYTE_ORDER_MARK)
    if "```" in text:  # the text was copied from Markdown together with its code fence
        text = re.sub(r"(?m)^```\w*$", "", text)
    text = text.replace(_NO_BREAK_SPACE, " ")
    return text.replace(_MINUS_SIGN, "-")


def quoted(value: object) -> str:
    """Return a value's `repr` for an error message, shortened if it is long."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_SHORTENED_QUOTE]}..."
