"""Making text safe to print on any terminal.

Control characters are escaped, and characters that the output encoding lacks are replaced with
ASCII. The `rich` library does neither: it passes escape sequences through, and raises an error on a
character that cannot be encoded.
"""

import codecs
import io
import re
import sys
from typing import TextIO

# All control characters except tab and newline, and Unicode's text-direction controls.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# ASCII replacements for the non-ASCII characters in this package's numbers and text charts.
_LOOKALIKES = {"±": "+/-", "×": "x", "·": ".", "−": "-", "–": "-", "…": "...", "’": "'"}
_LOOKALIKES |= dict(zip("▁▂▃▄▅▆▇█", "_.:-=+*#", strict=True))
_LOOKALIKES |= dict(zip("░▒▓│", ".:%|", strict=True))
_ERROR_HANDLER_NAME = "lsched_lookalike"  # registered below, for use as `errors=` when encoding


def _escaped(text: str) -> str:
    """Replace everything except printable ASCII with Python's backslash escapes."""
    return text.encode("unicode_escape").decode()


def _replace_by_lookalikes(error: UnicodeError) -> tuple[str, int]:
    """A codec error handler: return the replacement text and the position at which to resume."""
    assert isinstance(error, UnicodeEncodeError)
    characters = error.object[error.start : error.end]
    lookalikes = [_LOOKALIKES.get(character, _escaped(character)) for character in characters]
    return "".join(lookalikes), error.end


codecs.register_error(_ERROR_HANDLER_NAME, _replace_by_lookalikes)


def _without_controls(text: str) -> str:
    return _CONTROLS.sub(lambda match: _escaped(match.group()), text)


def one_line(text: str) -> str:
    """Escape all control characters, including tabs and newlines, so the text fits a table cell."""
    return _without_controls(text).replace("\t", "\\t").replace("\n", "\\n")


def printable(text: str) -> str:
    """Escape control characters, and replace the characters that stdout cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return _without_controls(text).encode(encoding, _ERROR_HANDLER_NAME).decode(encoding)


def say(*lines: object, file: TextIO | None = None) -> None:
    """Print each argument on its own line, made safe by `printable`."""
    text = "\n".join(map(str, lines))
    print(printable(text), file=file, flush=True)


def tolerate_encodings() -> None:
    """Make stdout and stderr replace characters that they cannot encode, instead of raising.

    This matters on Windows, where redirected output uses an encoding with few characters.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ERROR_HANDLER_NAME)
