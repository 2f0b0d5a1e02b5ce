"""Text that any terminal can show, without control characters."""

import codecs
import io
import re
import sys
import unicodedata
from typing import Any

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_LOOKALIKES = {"±": "+/-", "×": "x", "·": ".", "−": "-", "–": "-", "…": "...", "’": "'"}
_LOOKALIKES |= dict(zip("▁▂▃▄▅▆▇█", "_.:-=+*#", strict=True))
_HANDLER = "lsched_lookalike"


def _lookalike(letter: str) -> str:
    if letter in _LOOKALIKES:
        return _LOOKALIKES[letter]
    name = unicodedata.name(letter, "")
    if name.startswith("BOX"):
        return "|" if name.endswith("VERTICAL") else "-"
    if re.search("BLOCK|SHADE|CIRCLE|SQUARE", name):
        return "." if re.search("LIGHT|WHITE", name) else "#"
    return ascii(letter)[1:-1]


def _replace(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_lookalike, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _replace)


def one_line(text: str) -> str:
    """Spell out every control character, tabs and line ends too, for a field of a table."""
    return _spelt(text).replace("\t", "\\t").replace("\n", "\\n")


def _spelt(text: str) -> str:
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def printable(text: str) -> str:
    """Spell out control characters, and replace what standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return _spelt(text).encode(encoding, _HANDLER).decode(encoding)


def say(*lines: object, file: Any = None) -> None:
    """Print lines that may hold a user's text."""
    print(*(printable(str(line)) for line in lines), sep="\n", file=file, flush=True)


def tolerate_encodings() -> None:
    """Keep printing from failing on Windows, where redirected output lacks most signs."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
