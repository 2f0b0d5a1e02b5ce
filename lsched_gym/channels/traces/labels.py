"""Heuristics that infer a column's meaning from its *label*, the column's name in the header.

They are used to read logs of radio measurements. A *reading* is a measured gain or SNR, and a
*user* is a radio user, whose name may itself be a label. A *clock* is any column that orders the
rows: a time, a date, a slot number or a row index. A column's *role* is what it identifies for each
row, such as the user or the cell.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

# A word for a clock may have a prefix and a suffix, as in "simtime" or "slotindex".
_CLOCK_PREFIX = "sim|unix|elapsed|log|gps|local|utc"
_CLOCK_WORD = (
    "date|time|timestamp|datetime|stamp|timeslot|slot|index|idx|row|sample|step|frame|subframe"
    "|sfn|tti|tick|epoch|seq|sequence|unnamed"
    "|zeit|datum|temps|tiempo|tempo|fecha|hora"  # "time" and "date" in other languages
)
_CLOCK_SUFFIX = "id|no|nr|num|number|index|s|ms|us|ns|sec|secs|seconds|utc"
# These name a clock only on their own, without a prefix or a suffix.
_WHOLE_CLOCK_LABEL = "elapsed|seconds?|symbol|receivedat|createdat"
_CLOCK = re.compile(f"({_CLOCK_PREFIX})?({_CLOCK_WORD})s?({_CLOCK_SUFFIX})?|{_WHOLE_CLOCK_LABEL}")
# Abbreviations that usually name a clock, but could also be a user's name or initials.
_MAYBE_CLOCK = re.compile(r"t|ts|tms|ms|secs?|no|nr")
_SUMMARY = re.compile(r"mean|avg|average|median|total|sum|min|max|std")
_ID = "(id|name|index|idx|no|number|hex)?"  # an optional suffix, as in "cellid"
# For each role: the labels that indicate it, in lower case and without punctuation.
_ROLES = {
    "user": re.compile(rf"(user|ue|device){_ID}|imsi|imei|supi|deveui|devaddr"),
    "connection": re.compile(r"c?rnti|id"),
    "node": re.compile(rf"(node|station){_ID}"),
    "cell": re.compile(
        rf"(serving|raw|phys|physical)?(cell|[eg]nb|[eg]?nodeb|bs|basestation|site|sector|gateway|gtw"
        rf"|beam){_ID}|pci|eci|nci|cid"
    ),
    "carrier": re.compile(rf"(componentcarrier|cc|carrier){_ID}"),
    "band": re.compile(rf"band{_ID}|(e|nr)?arfcn"),
    "bandwidth part": re.compile(rf"(bwp|bandwidthpart){_ID}"),
    "direction": re.compile(r"(link)?dir(ection)?|dlul|uldl"),
}
# Words in the label of a column of one user's readings.
_READING = re.compile(r"gain|snr|sinr|users?|u|ue|channel")
# The quantities that a measurement log usually has as columns.
_LOGGED_QUANTITY = re.compile(
    r"snr|sinr|gain|rsrp|rsrq|rssi|cqi|mcs|lat|lon|latitude|longitude|altitude|speed|distance"
    r"|throughput|bitrate|frequency|freq|pathloss|noise|power"
)
_SUBBAND_WORDS = {"rb", "prb", "rbg", "sb", "subband", "subcarrier"}

_LETTERS = re.compile(r"[^\W\d_]+")  # a run of letters of any alphabet
_IN_BRACKETS = re.compile(r"[(\[].*?[)\]]")
_SI_PREFIX = "[m\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}unp]"
_WATTS_IN_BRACKETS = rf"[(\[]\s*{_SI_PREFIX}?W\s*[)\]]"  # as in "P (mW)"
_MILLIWATTS_AT_END = r"[_ ]m[wW]$"  # as in "p_mw"
_WATTS = re.compile(f"{_WATTS_IN_BRACKETS}|{_MILLIWATTS_AT_END}")
# These two patterns find where a unit is joined to the word before it: "snrdb", "valueDb".
_QUANTITY_BEFORE_UNIT = re.compile(r"(?i)(snr|sinr|gain|rsrp|rssi|power|loss)(?=db|lin)")
_START_OF_JOINED_UNIT = re.compile(r"(?<=[a-zA-Z])(?=dB|Db|Linear)")
# Non-Western encodings, in which a file's labels may have been written.
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949")


def without_unit(label: str) -> str:
    """The label without what stands in brackets: `SNR (dB)` gives `SNR`."""
    return _IN_BRACKETS.sub("", label).strip()


def _words(label: str) -> list[str]:
    """The label's runs of letters, in lower case, without its unit."""
    return _LETTERS.findall(without_unit(label).casefold())


def names_a_clock(label: str) -> bool:
    """Return whether the label names a clock, such as `time`, `Time (s)` or `slot_index`.

    A label with a digit, such as `t1` or `sample 2`, does not count, because it may name a user.
    The exception is `Unnamed: 0`, which pandas writes for an index.
    """
    if label == "#":
        return True
    is_numbered = re.search(r"\d", without_unit(label)) is not None
    if is_numbered and not label.startswith("Unnamed"):
        return False
    letters = "".join(_words(label))
    return bool(_CLOCK.fullmatch(letters) or _MAYBE_CLOCK.fullmatch(letters))


def names_a_counter(label: str) -> bool:
    """Return whether the label names a counter that wraps around, such as a frame number."""
    return bool(re.search("frame|sfn|tti|seq", label.casefold()))


def might_be_a_user(label: str) -> bool:
    """Whether the label is an abbreviation, such as `T` or `MS`, for either a clock or a user."""
    return bool(_MAYBE_CLOCK.fullmatch(label.casefold()))


def mentions_a_clock(label: str) -> bool:
    """Return whether any single word of the label names a clock, as in `rx_time`."""
    return any(map(_CLOCK.fullmatch, _words(label)))


def names_a_summary(label: str) -> bool:
    """Return whether the label names a summary of other columns, such as `mean` or `total`."""
    if label == "Max":  # with this capitalisation, it is taken for a user's first name
        return False
    return bool(_SUMMARY.fullmatch(without_unit(label).casefold()))


def role_of(label: str) -> str | None:
    """Return the role that a label indicates, such as "user" or "cell", or None."""
    bare_label = re.sub(r"[\W_]", "", without_unit(label).casefold())
    for role, pattern in _ROLES.items():
        if pattern.fullmatch(bare_label):
            return role
    return None


def has_a_role(label: str) -> bool:
    """Return whether the label has any role, so that its column could tell users or links apart."""
    return role_of(label) is not None


def unit_of(label: str) -> str | None:
    """The unit that a label such as `SNR (dB)`, `snr_db_1` or `sinrLinear` states, if any.

    It is one of "db", "dbm", "dbw", "linear" and "watts".
    """
    if _WATTS.search(label):
        return "watts"

    # Put a space before a joined unit, so that it becomes a word: "snrdb" gives "snr db".
    spaced = _QUANTITY_BEFORE_UNIT.sub(r"\1 ", label)
    spaced = _START_OF_JOINED_UNIT.sub(" ", spaced)
    words: list[str] = _LETTERS.findall(spaced.casefold())
    # A lone word such as "DB" may be a user's initials, unless it is spelt "dB" or is in brackets.
    may_be_user_name = len(words) <= 1 and not re.search(r"dB|[(\[]", label)
    if may_be_user_name:
        return None
    for word in words:
        if word in ("db", "dbm", "dbw", "linear"):
            return word

    # Lin is also a person's name, so it is a unit only in brackets or beside a quantity.
    if "lin" in words:
        is_in_brackets = "(lin)" in label.casefold()
        if is_in_brackets or names_a_reading(" ".join(words)):
            return "linear"
    return None


def names_an_index(label: str) -> bool:
    """Return whether the label names a table index (a CQI or an MCS), and states no unit."""
    lower_case = label.casefold()
    a_word_starts_with_mcs = re.search(r"(?<![a-z])mcs", lower_case) is not None
    return ("cqi" in lower_case or a_word_starts_with_mcs) and unit_of(label) is None


def names_a_power(label: str) -> bool:
    """Whether a column holds a received power, such as the RSRP, rather than an SNR."""
    return bool(re.search(r"rsrp|rssi|rscp|rx.?(power|lev)", label.casefold()))


def names_a_subband(label: str) -> bool:
    """Whether a word of the label names a part of the band, as in `prb_3`."""
    return any(word in _SUBBAND_WORDS for word in _words(label))


def names_a_reading(label: str) -> bool:
    """Whether the label is like `snr`, `ue3` or `gain_1`, and mentions no clock."""
    return any(map(_READING.fullmatch, _words(label))) and not mentions_a_clock(label)


def are_alike(labels: Sequence[str]) -> bool:
    """Whether all start or end with the same word, as `ue1, ue2` or `near_snr, far_snr` do."""
    word_lists = [_words(label) for label in labels]
    if not all(word_lists):
        return False
    first_words = {words[0] for words in word_lists}
    last_words = {words[-1] for words in word_lists}
    start_alike = len(first_words) == 1
    # A shared unit is no evidence: `snr_db, rsrq_db` are different quantities.
    end_alike = len(last_words) == 1 and last_words.isdisjoint({"db", "dbm"})
    return start_alike or end_alike


def are_different_quantities(labels: Sequence[str]) -> bool:
    """Whether the labels name different quantities, such as `snr, speed`, not different users."""
    words = [word for label in labels for word in _words(label)]
    names_a_quantity = any(_LOGGED_QUANTITY.fullmatch(word) for word in words)
    return names_a_quantity and not are_alike(labels)


def _normalised(label: str) -> str:
    """The label in lower case, with one space for each run of spaces, underscores and hyphens."""
    label = unicodedata.normalize("NFKC", label)
    return re.sub(r"[\s_-]+", " ", label).strip().casefold()


def _spellings(name: str) -> list[str]:
    """Return the normalised spellings of a name: first the name itself, then its garbled forms.

    Files that are not Unicode are decoded as Western text, which garbles non-Western labels.
    Garbling the name in the same way lets it match them.
    """
    spellings = [name]
    if not name.isascii():
        for code_page in _CODE_PAGES:
            for western_code_page in ("cp1252", "latin-1"):
                with suppress(UnicodeError):
                    spellings.append(name.encode(code_page).decode(western_code_page))
    return [_normalised(spelling) for spelling in spellings]


def matches(name: str, labels: Sequence[str]) -> list[int]:
    """Return the positions of the labels that match a name.

    Four rules are tried, from the strictest to the most lenient, until one finds a match.
    """
    spellings = _spellings(name)
    unspaced_name = spellings[0].replace(" ", "")

    exactly = [label == name for label in labels]
    ignoring_case = [_normalised(label) in spellings for label in labels]
    ignoring_unit = [_normalised(without_unit(label)) in spellings for label in labels]
    ignoring_spaces = [_normalised(label).replace(" ", "") == unspaced_name for label in labels]
    for match_flags in (exactly, ignoring_case, ignoring_unit, ignoring_spaces):
        if any(match_flags):
            return [position for position, is_match in enumerate(match_flags) if is_match]
    return []
