"""Detecting the character that separates the fields of a text table.

The hard case is the comma, which may also be a decimal mark: `1,5` can be one number or two. The
special delimiter `SPACES` stands for any run of whitespace. It is also the result for a table with
only one column.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from . import labels
from .lines import MISSING, SPACES, has_known_label, split

_QUOTED_TEXT = re.compile(r'"[^"]*"')
_WHOLE_OR_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?(e[+-]?\d+)?", re.I)  # such as 15 or 1,5
# A word character (\w) other than a digit or the letter e, which also occurs in the number 1e5.
_LETTER_OF_A_WORD = re.compile(r"(?!\d|e)\w")
_LEADING_ZERO = re.compile(r",0\d")  # 1,05 must be a decimal, as integers are not written 05


class Delimiter(NamedTuple):
    """A detected delimiter, and whether the detection is ambiguous."""

    character: str
    may_be_decimal: bool = False  # whether it is a comma that could also be a decimal mark


def find_delimiter(
    lines: list[str], data_lines: list[str], wanted_names: Sequence[str]
) -> Delimiter:
    """Work out a table's delimiter.

    Args:
        lines: The file's first lines.
        data_lines: A sample of those lines, taken from below any title and header.
        wanted_names: The columns that the user asked for by name.
    """
    # A quoted field may contain any delimiter, so replace it with an arbitrary letter.
    data_lines = [_QUOTED_TEXT.sub("q", line).strip(" ") for line in data_lines]
    for character in "\t;|":
        n_lines_with_it = sum(character in line for line in data_lines)
        if n_lines_with_it > len(data_lines) / 2:
            return Delimiter(character)
    if not any("," in line for line in data_lines):
        return Delimiter(SPACES)

    # Only commas and whitespace remain as candidates.
    words = [word for line in data_lines for word in line.split()]
    words = [word for word in words if word.lower() not in MISSING]  # drop "nan", "n/a", …
    if _may_be_single_numbers(words):
        # Every word is like 15 or 1,5, so the data alone is ambiguous.
        return _delimiter_by_header(lines, data_lines, wanted_names)
    words_with_commas = [word for word in words if "," in word]
    if _may_be_single_numbers(words_with_commas):
        # The commas are decimal marks. The remaining words are further columns.
        return Delimiter(SPACES)
    return Delimiter(",")


def _may_be_single_numbers(texts: list[str]) -> bool:
    """Whether each text is one number, if its comma is read as a decimal mark."""
    return all(_WHOLE_OR_DECIMAL_COMMA.fullmatch(text) for text in texts)


def _delimiter_by_header(
    lines: list[str], data_lines: list[str], wanted_names: Sequence[str]
) -> Delimiter:
    """Choose the delimiter when the data looks like `1,5`, using the header as evidence.

    The header is taken to be the last line that contains letters.
    """
    text_lines = [line for line in lines if _LETTER_OF_A_WORD.search(line)]
    header = text_lines[-1] if text_lines else None

    if header is not None and "," in header:
        # Commas in a header separate its labels. But a line with ", " may be a sentence, such as a
        # title, unless one of its fields names a time, an index or a wanted column.
        header_fields = split(header, ",")
        is_sentence = ", " in header and not has_known_label(header_fields, wanted_names)
        if not is_sentence:
            return Delimiter(",")
        # A sentence settles nothing. If each whole line is like 1,5, there may be only one column.
        may_be_one_column = _may_be_single_numbers(data_lines)
        return Delimiter(",", may_be_decimal=may_be_one_column)

    if any(_shows_decimal_commas(line) for line in data_lines):
        return Delimiter(SPACES)
    if header is not None and _is_one_label(header, wanted_names):
        return Delimiter(SPACES)
    return Delimiter(",", may_be_decimal=True)


def _shows_decimal_commas(line: str) -> bool:
    """Whether a line is evidence that the table's commas are decimal marks, not delimiters."""
    has_spaced_columns = " " in line  # 1,5 2,5
    is_one_number = "," not in line  # 15, so the table has only one column
    has_leading_zero = bool(_LEADING_ZERO.search(line))  # 1,05
    return has_spaced_columns or is_one_number or has_leading_zero


def _is_one_label(header: str, wanted_names: Sequence[str]) -> bool:
    """Return whether the header names a single column, so that the data's commas are decimal."""
    is_one_word = " " not in labels.without_unit(header)
    return is_one_word or any(labels.matches(name, [header]) for name in wanted_names)
