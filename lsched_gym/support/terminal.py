"""Text that any terminal can show, without control characters.

rich does neither job: it passes escape sequences on, and fails on a sign that the output's
encoding lacks.
"""

import codecs
import io
import re
import sys
from typing import TextIO

# Control characters but for tab and newline, and the marks that reverse the direction of text.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# ASCII stand-ins for the signs of our own figures and pictures.
_LOOKALIKES = {"±": "+/-", "×": "x", "·": ".", "−": "-", "–": "-", "…": "...", "’": "'"}
_LOOKALIKES |= dict(zip("▁▂▃▄▅▆▇█", "_.:-=+*#", strict=True))
_LOOKALIKES |= dict(zip("░▒▓│", ".:%|", strict=True))
_HANDLER = "lsched_lookalike"  # the name under which `codecs` knows `_replace_by_lookalikes`


def _spelt_out(text: str) -> str:
    """The text with Python's escapes in place of all but printable ASCII."""
    return text.encode("unicode_escape").decode()


def _replace_by_lookalikes(error: UnicodeError) -> tuple[str, int]:
    """The stand-ins for the signs that an encoding lacks, and the position at which it goes on."""
    assert isinstance(error, UnicodeEncodeError)
    signs = error.object[error.start : error.end]
    lookalikes = [_LOOKALIKES.get(sign, _spelt_out(sign)) for sign in signs]
    return "".join(lookalikes), error.end


codecs.register_error(_HANDLER, _replace_by_lookalikes)


def _without_controls(text: str) -> str:
    return _CONTROLS.sub(lambda control: _spelt_out(control[0]), text)


def one_line(text: str) -> str:
    """Spell out every control character, tabs and line ends too, for an entry of a table."""
    return _without_controls(text).replace("\t", "\\t").replace("\n", "\\n")


def printable(text: str) -> str:
    """Spell out control characters, and replace what standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return _without_controls(text).encode(encoding, _HANDLER).decode(encoding)


def say(*lines: object, file: TextIO | None = None) -> None:
    """Print lines that may hold a user's text."""
    text = "\n".join(map(str, lines))
    print(printable(text), file=file, flush=True)


def tolerate_encodings() -> None:
    """Keep printing from failing on Windows, where redirected output lacks most signs."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
