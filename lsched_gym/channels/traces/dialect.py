"""How a text table is written: its delimiter, its decimal mark, its header, its first row."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from . import labels

MISSING = ("", "-", "--", "–", "—", "?", "nan", "-nan", "na", "n/a", "#n/a", "null", "none")
_NUMBER = re.compile(r"[+-]?(\d[\d.,' \u202f]*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I)
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)+')  # but #REF! is a spoilt field
_FOOTER = re.compile(r'\s*"?(grand )?(totals?|sum|mean|average)\b:?"?\s*([,;|\t]|\s[-\d])', re.I)
_WHOLE_OR_COMMA = re.compile(r"[+-]?\d+(,\d+)?(e[+-]?\d+)?", re.I)
SPACES = " "


class Dialect(NamedTuple):
    delimiter: str
    decimal: str
    labels: list[str]
    first_row: int  # among the lines given
    header_row: int | None
    has_unclear_commas: bool  # whether those that were taken for delimiters may be decimal


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_footer(line: str) -> bool:
    return bool(_FOOTER.match(line))


def is_number(field: str) -> bool:
    """Roughly: digits grouped in any way pass, but a date such as 01.02.2024 does not."""
    return bool(_NUMBER.fullmatch(field)) and not re.fullmatch(r"\d+\.\d\d?\.\d+", field)


def split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == SPACES else line
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [unicodedata.normalize("NFKC", field).strip() for field in fields]


def _width(fields: Sequence[str]) -> int:
    """The number of fields, without the empty ones that a trailing delimiter leaves."""
    return max((place + 1 for place, field in enumerate(fields) if field), default=0)


def _delimiter(lines: list[str], body: list[str], wanted: Sequence[str]) -> tuple[str, bool]:
    """The delimiter, and whether commas that were taken for it might be decimal."""
    bare = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in body]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line for line in bare) > len(bare):
            return delimiter, False
    words = [word for line in bare for word in line.split() if word.lower() not in MISSING]
    if not any("," in line for line in bare):
        return SPACES, False
    if not all(map(_WHOLE_OR_COMMA.fullmatch, words)):
        has_inner_commas = all(_WHOLE_OR_COMMA.fullmatch(word) for word in words if "," in word)
        return (SPACES if has_inner_commas else ","), False
    # Every line is like 1,5: two whole numbers, or one with a decimal comma.
    above = [line for line in lines if re.search(r"[^\W\de]", line)]
    if above and "," in above[-1]:  # a header, unless it reads like a sentence
        is_prose = ", " in above[-1] and not _is_header(split(above[-1], ","), wanted)
        return ",", is_prose and all(map(_WHOLE_OR_COMMA.fullmatch, bare))
    name = labels.without_unit(above[-1]) if above else " "
    is_decimal = (
        any(" " in line or "," not in line or re.search(r",0\d", line) for line in bare)
        or " " not in name
        or any(labels.matches(each, above[-1:]) for each in wanted)
    )
    return (SPACES, False) if is_decimal else (",", True)


def _is_header(fields: list[str], wanted: Sequence[str]) -> bool:
    return any(map(labels.names_a_clock, fields)) or any(labels.matches(n, fields) for n in wanted)


def _counts_up(fields: list[str]) -> bool:
    is_whole = all(field.isdecimal() and len(field) < 19 for field in fields)
    return is_whole and all(int(b) - int(a) == 1 for a, b in pairwise(fields))


def _numbers_the_columns(fields: list[str], below: list[list[str]]) -> bool:
    """Whether a row is a header such as `0,1,2` or `101,102`, as a data frame writes."""
    if fields[0] == "" and len(fields) > 1 and all(map(str.isdecimal, fields[1:])):
        return bool(below) and all(row[0] == str(place) for place, row in enumerate(below))
    if not _counts_up(fields) or len(below) < 3:
        return False
    readings = [field for row in below for field in row]
    is_unlike = sum(map(str.isdecimal, readings)) <= len(readings) / 5
    starts_at_0, is_long = fields[0] == "0", len(below) >= 8
    if len(fields) == 1:
        return starts_at_0 and is_long and is_unlike
    is_alone = len(fields) > 2 and not any(map(_counts_up, below[:8]))
    return (is_unlike and (starts_at_0 or is_long)) or (starts_at_0 and is_long and is_alone)


def _is_reading(field: str) -> bool:
    return is_number(field) or field.lower() in MISSING


def _is_spoilt(fields: list[str]) -> bool:
    """Whether the only column holds a broken number, such as `~1.5` or `#REF!`, and no label."""
    text = " ".join(fields)
    is_broken = re.search(r"\d[.,]\d+$|^\d+[.,]\d|^#", text) and not is_number(text)
    return bool(is_broken) and not labels.names_a_reading(text)


def _usual(values: Iterable[int]) -> int:
    return Counter(values).most_common(1)[0][0]


def _first_row(
    rows: dict[int, list[str]], body: list[list[str]], wanted: Sequence[str]
) -> int | None:
    """The first row that has numbers where the rows of the `body` have them, if any has."""
    width = _usual(map(len, body))
    columns = zip(*(row for row in body if len(row) == width), strict=True)
    numeric = [
        k for k, fields in enumerate(columns) if 2 * sum(map(_is_reading, fields)) > len(fields)
    ]
    flawed = None  # where data with a slip in it starts, which must not pass for a title
    has_header = False
    for place, fields in rows.items():
        own = [fields[column] for column in numeric if column < len(fields)]
        if width == 1 and place > min(rows) and _is_spoilt(fields):
            return place if flawed is None else flawed
        if _is_header(fields, wanted) or 2 * len(fields) <= _usual(map(_width, body)):
            flawed = None
        elif any(own) and all(map(_is_reading, own)):
            below = [rows[later] for later in rows if later > place]
            if has_header or not _numbers_the_columns(fields, below):
                return place if flawed is None else flawed
        elif len(fields) == width and any(map(is_number, own)):
            flawed = place if flawed is None else flawed
        else:
            flawed = None
        has_header |= _width(fields) == width
    return None


def _label_rows(line: str, delimiter: str, wanted: Sequence[str]) -> Iterator[list[str]]:
    """The ways to read a line as labels."""
    if not is_comment(line) or (delimiter != SPACES and line.startswith(f"#{delimiter}")):
        yield split(line, delimiter)
    else:
        line = _COMMENT.sub("", line, count=1)
        yield split(line, delimiter) if delimiter != SPACES else []
        words = split(line, SPACES)
        # "# gains over time" is prose, and has no time column.
        if wanted or not any(map(labels.names_a_clock, words[1:])) or _is_header(words[:1], ()):
            yield words
    if delimiter == SPACES:
        yield [line.strip(' \t"')]


def _header(
    above: list[str], delimiter: str, body: list[list[str]], wanted: Sequence[str]
) -> tuple[int | None, list[str]]:
    """The nearest line with a label for each column, but one with a known label before others."""
    width, filled = _usual(map(len, body)), _usual(map(_width, body))
    candidates = []
    for place, line in enumerate(above):
        for fields in _label_rows(line, delimiter, wanted):
            # Rows may leave their last fields out, except where only spaces separate them.
            may_be_wider = delimiter != SPACES and delimiter in line and not is_comment(line)
            if filled <= _width(fields) <= (len(fields) if may_be_wider else width):
                candidates.append((_is_header(fields, wanted), place, fields[: _width(fields)]))
                break
    if not candidates:
        return None, [""] * max(_width(row) for row in body if len(row) <= width)
    _, place, fields = max(candidates)
    return place, fields


def sniff(lines: list[str], wanted: Sequence[str]) -> Dialect | None:
    """Work out the dialect from a file's first lines, or return None if they hold no number."""
    plain = {place: line for place, line in enumerate(lines) if not is_comment(line)}
    with_digits = [line for line in plain.values() if re.search(r"\d", line)] or [*plain.values()]
    if not with_digits:
        return None
    tail = with_digits[len(with_digits) // 2 :]  # past any title
    delimiter, is_ambiguous = _delimiter(lines, tail, wanted)
    body = [split(line, delimiter) for line in tail]
    rows = {place: split(line, delimiter) for place, line in plain.items()}
    first = _first_row(rows, body, wanted)
    if first is None:
        return None
    header, names = _header(lines[:first], delimiter, body, wanted)
    if header is not None:  # below the header, a line with a digit is data, however spoilt
        between = (place for place in plain if header < place < first)
        first = next((place for place in between if re.search(r"\d", lines[place])), first)
    if header is not None and not names[0]:
        names[0] = "index"  # a data frame leaves its index unnamed
    numbers = [field for row in body for field in row if is_number(field)]
    marks = set("".join(numbers))
    has_commas = "," in marks and "." not in marks
    decimal = "," if has_commas and delimiter != "," else "."
    return Dialect(delimiter, decimal, names, first, header, is_ambiguous)
