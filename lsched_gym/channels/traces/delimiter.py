"""Which character separates the fields of a text table.

The hard case is the comma, which may also be a decimal mark: `1,5` is one number or two.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from . import labels
from .lines import MISSING, SPACES, is_header, split

_QUOTED_TEXT = re.compile(r'"[^"]*"')
_WHOLE_OR_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?(e[+-]?\d+)?", re.I)  # as 15 or 1,5
_LETTER_OF_A_WORD = re.compile(r"[^\W\de]")  # an e may be an exponent's
_LEADING_ZERO = re.compile(r",0\d")  # as in 1,05, where 05 is no whole number


class Delimiter(NamedTuple):
    character: str
    may_be_decimal: bool = False  # whether it is a comma that could also be a decimal mark


def find_delimiter(
    lines: list[str], data_lines: list[str], wanted_names: Sequence[str]
) -> Delimiter:
    """Work out a table's delimiter.

    Args:
        lines: The file's first lines.
        data_lines: Some of them that lie below any title and header.
        wanted_names: The columns that the user asked for by name.
    """
    # A quoted field may hold any character, so a letter stands in for it.
    data_lines = [_QUOTED_TEXT.sub("q", line).strip(" ") for line in data_lines]
    for character in "\t;|":
        n_lines_with_it = sum(character in line for line in data_lines)
        if n_lines_with_it > len(data_lines) / 2:
            return Delimiter(character)
    if not any("," in line for line in data_lines):
        return Delimiter(SPACES)

    words = [word for line in data_lines for word in line.split()]
    words = [word for word in words if word.lower() not in MISSING]
    if _may_be_single_numbers(words):
        return _delimiter_by_header(lines, data_lines, wanted_names)
    words_with_commas = [word for word in words if "," in word]
    if _may_be_single_numbers(words_with_commas):
        return Delimiter(SPACES)
    return Delimiter(",")


def _may_be_single_numbers(texts: list[str]) -> bool:
    """Whether each text is one number, if its comma is read as a decimal mark."""
    return all(_WHOLE_OR_DECIMAL_COMMA.fullmatch(text) for text in texts)


def _delimiter_by_header(
    lines: list[str], data_lines: list[str], wanted_names: Sequence[str]
) -> Delimiter:
    """Decide for a table whose lines are all like `1,5`, by the last line that has words."""
    text_lines = [line for line in lines if _LETTER_OF_A_WORD.search(line)]
    header = text_lines[-1] if text_lines else None

    if header is not None and "," in header:
        # The commas of a header separate its labels, unless the line reads like a sentence.
        is_sentence = ", " in header and not is_header(split(header, ","), wanted_names)
        return Delimiter(",", may_be_decimal=is_sentence and _may_be_single_numbers(data_lines))

    if any(_shows_decimal_commas(line) for line in data_lines):
        return Delimiter(SPACES)
    if header is not None and _is_one_label(header, wanted_names):
        return Delimiter(SPACES)
    return Delimiter(",", may_be_decimal=True)


def _shows_decimal_commas(line: str) -> bool:
    """Whether a line cannot be two whole numbers with only a comma between them."""
    return " " in line or "," not in line or bool(_LEADING_ZERO.search(line))


def _is_one_label(header: str, wanted_names: Sequence[str]) -> bool:
    is_one_word = " " not in labels.without_unit(header)
    return is_one_word or any(labels.matches(name, [header]) for name in wanted_names)
