"""Classifying the lines of a text table (comment, header, footer), and splitting them into fields.

A *clock* is a column of times or row indices. `wanted_names` are the columns that the caller asked
for by name.
"""

import csv
import re
import unicodedata
from collections.abc import Sequence

from . import labels

# What programs write for a missing value, in lower case.
MISSING = ("", "-", "--", "–", "—", "?", "nan", "-nan", "na", "n/a", "#n/a", "null", "none")
SPACES = " "  # as a delimiter, it stands for any run of spaces and tabs

_MARKS = r".,' \u202f"  # decimal marks and thousands separators; U+202F is a narrow space
_DIGITS_WITH_MARKS = rf"\d[\d{_MARKS}]*"  # such as 1'234.5
_BARE_FRACTION = r"[.,]\d+"  # such as .5
_MANTISSA = rf"({_DIGITS_WITH_MARKS}|{_BARE_FRACTION})"
_EXPONENT = r"(e[+-]?\d+)"
_NUMBER = re.compile(rf"[+-]?{_MANTISSA}{_EXPONENT}?|[+-]?inf(inity)?", re.IGNORECASE)
_DATE = re.compile(r"\d+\.\d\d?\.\d+")  # such as 01.02.2024, which `_NUMBER` matches too

_LINE_START = r'\s*"?'  # any indentation, and perhaps an opening quote
_ERROR_CODE = r"N/A|[A-Z/0]+[!?]"  # what follows the # in a spreadsheet's #N/A, #REF! or #DIV/0!
# A comment starts with %, with //, or with a # that does not begin an error code.
_COMMENT = re.compile(rf"{_LINE_START}(#(?!{_ERROR_CODE})|%|//)+")

_SUMMARY_WORD = r'(grand )?(totals?|sum|mean|average)\b:?"?'  # perhaps with a colon and a quote
_DELIMITER_OR_NUMBER = r"([,;|\t]|\s[-\d])"
_FOOTER = re.compile(rf"{_LINE_START}{_SUMMARY_WORD}\s*{_DELIMITER_OR_NUMBER}", re.IGNORECASE)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def without_comment_mark(line: str) -> str:
    return _COMMENT.sub("", line, count=1)


def is_footer(line: str) -> bool:
    """Return whether a line is a summary row, such as one that starts with `Total`."""
    return bool(_FOOTER.match(line))


def has_digit(line: str) -> bool:
    return bool(re.search(r"\d", line))


def is_number(field: str) -> bool:
    """Return whether a field looks like a number, in any digit grouping, and is not a date."""
    return bool(_NUMBER.fullmatch(field)) and not _DATE.fullmatch(field)


def is_number_or_missing(field: str) -> bool:
    return is_number(field) or field.lower() in MISSING


def has_known_label(fields: list[str], wanted_names: Sequence[str]) -> bool:
    """Return whether a row is certainly a header: it names a clock, or a wanted column."""
    if any(labels.names_a_clock(field) for field in fields):
        return True
    return any(len(labels.matches(name, fields)) > 0 for name in wanted_names)


def split(line: str, delimiter: str) -> list[str]:
    """A line's fields, without their quotes and the spaces around them."""
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    fields = next(reader, [])
    # NFKC turns Unicode variants, such as full-width digits, into the plain characters.
    return [unicodedata.normalize("NFKC", field).strip() for field in fields]
