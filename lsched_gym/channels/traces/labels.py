"""What a column's label says about it."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

_CLOCK = re.compile(
    r"(sim|unix|elapsed|log|gps|local|utc)?(date|time|timestamp|datetime|stamp|timeslot|slot|index"
    r"|idx|row|sample|step|frame|subframe|sfn|tti|tick|epoch|seq|sequence|unnamed|zeit|datum|temps"
    r"|tiempo|tempo|fecha|hora)s?(id|no|nr|num|number|index|s|ms|us|ns|sec|secs|seconds|utc)?"
    r"|elapsed|seconds?|symbol|receivedat|createdat"
)
_MAYBE_CLOCK = re.compile(r"t|ts|tms|ms|secs?|no|nr")
_SUMMARY = re.compile(r"mean|avg|average|median|total|sum|min|max|std")
_ID = "(id|name|index|idx|no|number|hex)?"
# What a column that tells rows apart may stand for.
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
_READING = re.compile(r"gain|snr|sinr|users?|u|ue|channel")
_LOGGED = re.compile(
    r"snr|sinr|gain|rsrp|rsrq|rssi|cqi|mcs|lat|lon|latitude|longitude|altitude|speed|distance"
    r"|throughput|bitrate|frequency|freq|pathloss|noise|power"
)
_LETTERS = re.compile(r"[^\W\d_]+")
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949")


def without_unit(label: str) -> str:
    return re.sub(r"[(\[].*?[)\]]", "", label).strip()


def _words(label: str) -> list[str]:
    return _LETTERS.findall(without_unit(label).casefold())


def names_a_clock(label: str) -> bool:
    """`time`, `Time (s)` or `slot_index`, but not `t1` or `sample 2`, which may be users."""
    is_numbered = re.search(r"\d", without_unit(label)) and not label.startswith("Unnamed")
    word = "".join(_words(label))
    is_clock = bool(_CLOCK.fullmatch(word) or _MAYBE_CLOCK.fullmatch(word))
    return label == "#" or (is_clock and not is_numbered)


def names_a_counter(label: str) -> bool:
    """Whether a column is a clock that wraps round, such as a frame number."""
    return bool(re.search("frame|sfn|tti|seq", label.casefold()))


def might_be_a_user(label: str) -> bool:
    """`T` or `MS` is a clock only if it runs like one."""
    return bool(_MAYBE_CLOCK.fullmatch(label.casefold()))


def mentions_a_clock(label: str) -> bool:
    return any(map(_CLOCK.fullmatch, _words(label)))


def names_a_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(without_unit(label).casefold())) and label != "Max"


def role_of(label: str) -> str | None:
    word = re.sub(r"[\W_]", "", without_unit(label).casefold())
    return next((role for role, names in _ROLES.items() if names.fullmatch(word)), None)


def names_the_user(label: str) -> bool:
    """Whether a column names a row's user, cell, carrier or direction."""
    return role_of(label) is not None


def unit_of(label: str) -> str | None:
    """`db`, `dbm`, `dbw`, `linear` or `watts`, from `SNR (dB)`, `snr_db_1` or `sinrLinear`."""
    if re.search(r"[(\[]\s*[mµμunp]?W\s*[)\]]|[_ ]m[wW]$", label):
        return "watts"
    spaced = re.sub(r"(?i)(snr|sinr|gain|rsrp|rssi|power|loss)(?=db|lin)", r"\1 ", label)
    words = _LETTERS.findall(re.sub(r"(?<=[a-zA-Z])(?=dB|Db|Linear)", " ", spaced).casefold())
    if not words[1:] and not re.search(r"dB|[(\[]", label):  # a user's name
        return None
    # Lin is also a name.
    is_short = "lin" in words and ("(lin)" in label.casefold() or names_a_reading(" ".join(words)))
    units = (word for word in words if word in ("db", "dbm", "dbw", "linear"))
    return next(units, "linear" if is_short else None)


def names_an_index(label: str) -> bool:
    """Whether a column holds a CQI or an MCS, unless its label gives another unit."""
    return bool(re.search(r"cqi|(?<![a-z])mcs", label.casefold())) and unit_of(label) is None


def names_a_power(label: str) -> bool:
    return bool(re.search(r"rsrp|rssi|rscp|rx.?(power|lev)", label.casefold()))


def names_a_subband(label: str) -> bool:
    return bool({"rb", "prb", "rbg", "sb", "subband", "subcarrier"} & set(_words(label)))


def names_a_reading(label: str) -> bool:
    return any(map(_READING.fullmatch, _words(label))) and not mentions_a_clock(label)


def are_alike(labels: Sequence[str]) -> bool:
    """Whether all start or end with the same word, as `ue1, ue2` or `near_snr, far_snr` do."""
    words = [_words(label) for label in labels]
    if not all(words):
        return False
    firsts, lasts = {each[0] for each in words}, {each[-1] for each in words}
    return len(firsts) == 1 or (len(lasts) == 1 and not lasts & {"db", "dbm"})


def are_a_log(labels: Sequence[str]) -> bool:
    """Whether they name different quantities, not different users."""
    is_logged = any(_LOGGED.fullmatch(word) for label in labels for word in _words(label))
    return is_logged and not are_alike(labels)


def _plain(label: str) -> str:
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", label)).strip().casefold()


def _spellings(name: str) -> list[str]:
    """The name, and how it looks when a file in another code page is read as a Western one."""
    spellings = [name]
    for code_page in () if name.isascii() else _CODE_PAGES:
        for western in ("cp1252", "latin-1"):
            with suppress(UnicodeError):
                spellings.append(name.encode(code_page).decode(western))
    return [_plain(each) for each in spellings]


def matches(name: str, labels: Sequence[str]) -> list[int]:
    """The columns of that name: exactly, else in any letter case, else less a unit in brackets."""
    spellings = _spellings(name)
    for fits in (
        [label == name for label in labels],
        [_plain(label) in spellings for label in labels],
        [_plain(without_unit(label)) in spellings for label in labels],
        [_plain(label).replace(" ", "") == spellings[0].replace(" ", "") for label in labels],
    ):
        if any(fits):
            return [place for place, is_fit in enumerate(fits) if is_fit]
    return []
