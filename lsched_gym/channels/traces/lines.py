"""What one line of a text table is, and what one of its fields holds."""

import csv
import re
import unicodedata
from collections.abc import Sequence

from . import labels

# What programs write for a missing value, in lower case.
MISSING = ("", "-", "--", "–", "—", "?", "nan", "-nan", "na", "n/a", "#n/a", "null", "none")
SPACES = " "  # as a delimiter, it stands for any run of spaces and tabs

_NUMBER = re.compile(r"[+-]?(\d[\d.,' \u202f]*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I)
_DATE = re.compile(r"\d+\.\d\d?\.\d+")
# A comment starts with #, % or //. But a spreadsheet's #N/A or #REF! is a spoilt field.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)+')
_FOOTER = re.compile(r'\s*"?(grand )?(totals?|sum|mean|average)\b:?"?\s*([,;|\t]|\s[-\d])', re.I)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def without_comment_mark(line: str) -> str:
    return _COMMENT.sub("", line, count=1)


def is_footer(line: str) -> bool:
    """Whether a line sums up the table, as one that starts with `Total` does."""
    return bool(_FOOTER.match(line))


def has_digit(line: str) -> bool:
    return bool(re.search(r"\d", line))


def is_number(field: str) -> bool:
    """A rough test: digits grouped in any way pass, but a date such as 01.02.2024 does not."""
    return bool(_NUMBER.fullmatch(field)) and not _DATE.fullmatch(field)


def is_number_or_missing(field: str) -> bool:
    return is_number(field) or field.lower() in MISSING


def is_header(fields: list[str], wanted_names: Sequence[str]) -> bool:
    """Whether a row is surely a header: it names a clock, or a column that the user asked for."""
    if any(labels.names_a_clock(field) for field in fields):
        return True
    return any(labels.matches(name, fields) for name in wanted_names)


def split(line: str, delimiter: str) -> list[str]:
    """A line's fields, without their quotes and the spaces around them."""
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    fields = next(reader, [])
    return [unicodedata.normalize("NFKC", field).strip() for field in fields]
