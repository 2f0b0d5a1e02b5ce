"""Refusing readings that are probably not what the user said they are."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ...errors import InputError
from ...numerics import Floats, Integers
from . import labels
from .gaps import is_placeholder
from .layouts import Extract
from .mixing import mixed_rows
from .request import Request, plain_number
from .sheet import Series, Sheet

_FAR = 35  # dB between a placeholder and the nearest reading
_APART = 6  # dB between two levels, or between a repeated value and most of the readings
_ABOVE_ANY_PEAK = 45  # dB over a user's median
_SUSPECT = 20  # dB over the median, for the readings that lead up to such a peak
_DB_A_CQI = 2  # roughly
_MAX_LEVELS = 8
_MIN_SLOTS = 8  # shorter series may be alike by chance
_MAX_PLACEHOLDERS = 3
_MAX_LISTED = 12
_MANY_COLUMNS = 50
_SAMPLED_SLOTS = 5000
_USE_SUBBAND_TRACE = "If a file's columns are one user's resource blocks, read it with SubbandTrace"
_ADVICE = {
    "dbm": 'for received power, give unit="dbm" with noise_dbm',
    "db": 'give unit="snr_db" or "gain_db"',
    "linear": 'give unit="snr" or "gain"',
    "watts": 'give unit="gain", with mean_gain as 1 / (the noise power × avg_power)',
    "dbw": 'give unit="dbm", with the noise in dBW as noise_dbm',
}
# For each unit of a header, the units that agree with it.
_AGREEING = {
    "dbm": ("dbm",),
    "dbw": ("dbm",),
    "db": ("snr_db", "gain_db"),
    "linear": ("snr", "gain"),
    "watts": ("gain",),
}


def check_unit(sheet: Sheet, column: int, request: Request) -> None:
    """Refuse a column whose header contradicts the request's unit."""
    unit = request.unit
    label = sheet.labels[column] or sheet.quantity
    place = f"{sheet.name}, column {sheet.title(column)}"
    if labels.names_an_index(label) and "cqi" not in label.casefold():
        raise InputError(
            f"{place} holds MCS indices. An MCS is not a CQI or an SNR: it is the scheduler's "
            "choice, from another table. Read the log's column of SNRs or CQIs."
        )
    if labels.names_an_index(label) and unit != "cqi":
        raise InputError(f'{place} holds indices, not values in {unit}; for a CQI, give unit="cqi"')

    stated = labels.unit_of(label)
    is_power = labels.names_a_power(label)
    if is_power and stated in (None, "db") and unit.startswith("snr"):
        request.doubt("unit", f"{place} seems to be a power, not an SNR; {_ADVICE['dbm']}")
    if stated is None or unit in _AGREEING[stated]:
        return
    if is_power and stated == "db" and unit == "dbm":  # loggers often write dB for dBm
        return
    written = {"db": "dB", "dbm": "dBm", "dbw": "dBW"}.get(stated, stated)
    message = f"{place}: the header says {written}, but unit is {unit!r}; {_ADVICE[stated]}"
    if stated in ("dbm", "dbw") and unit == "gain_db":  # mean_gain can make up for that
        request.doubt("unit", message)
    else:
        raise InputError(message)


def check_placeholders(series: Series, request: Request) -> None:
    """Refuse values that seem to stand for no reading."""
    if request.unit == "cqi" or "outliers" in request.accepted:
        return
    values = series.values
    extremes = [np.fmin.reduce(values), np.fmax.reduce(values)]
    sample = np.vstack([values[:: len(values) // _SAMPLED_SLOTS + 1], *extremes])
    for user, readings in enumerate(sample.T):
        # Low linear values are real fades, and pass.
        readings = readings[np.isfinite(readings) & (request.in_decibels | (readings > 0))]
        distinct, counts = np.unique(readings, return_counts=True)
        if len(distinct) < 2:
            continue
        counts[[0, -1]] = (counts[[0, -1]] - 1).clip(min=1)  # the sample has the extremes twice
        levels = _in_decibels(distinct, request)
        for place, gap in _outliers(levels, counts, request.in_decibels):
            _check_outlier(series, user, distinct[place], gap, request)
        _check_peak(series, user, float(np.median(levels.repeat(counts))), levels[-1], request)


def _check_outlier(series: Series, user: int, mark: float, gap: float, request: Request) -> None:
    rows = np.flatnonzero(series.values[:, user] == mark)
    if len(rows) > 1 or mark % 1 == 0 or gap >= 3 * _FAR:
        request.doubt(
            "outliers",
            f"{series.place(int(rows[0]), user)}: {mark:.10g} is far from the other readings, and "
            f"is {len(rows):,} of {len(series.values):,}. If it means no reading, "
            f"{request.give_missing([mark])}",
        )


def _check_peak(series: Series, user: int, median: float, peak: float, request: Request) -> None:
    """`median` and `peak` are the user's, in dB."""
    if peak <= median + _ABOVE_ANY_PEAK:
        return
    readings = series.values[:, user]
    is_high = _in_decibels(readings, request) > median + _SUSPECT
    marks = np.unique(readings[is_high]).tolist()
    if len(marks) > _MAX_LISTED:
        marks = [f">{plain_number(np.nanmax(readings[~is_high]))}"]
    request.doubt(
        "outliers",
        f"{series.place(int(np.nanargmax(readings)), user)}: {np.nanmax(readings):.10g} is "
        f"{peak - median:.0f} dB above the median, so a few readings carry the mean. If the logger "
        f"wrote them where it had no reading, {request.give_missing(marks)}",
    )


def check_changes(series: Series, request: Request) -> None:
    """Refuse a user whose readings never change, as those of a logger that does not measure."""
    values = series.values
    is_constant = np.fmin.reduce(values) == np.fmax.reduce(values)
    if len(values) < _MIN_SLOTS or not is_constant.any():
        return
    if request.has_subbands and not is_constant.all():
        return
    user = int(is_constant.argmax())
    request.doubt(
        "constant",
        f"{series.place(0, user)} and all after it: the reading is always "
        f"{np.nanmax(values[:, user]):.10g}. A logger that does not measure writes that; choose "
        "another column",
    )


def _in_decibels(values: Floats, request: Request) -> Floats:
    return values if request.in_decibels else 10 * np.log10(values.clip(min=1e-300))


def _outliers(levels: Floats, counts: Integers, may_be_low: bool) -> Iterator[tuple[int, float]]:
    """The place of each distinct level that lies away from the rest, and its distance in dB.

    It is one of a few beyond a wide gap, or it repeats far more than its neighbours.
    """
    gaps, places = np.diff(levels), range(len(levels))
    for last in np.flatnonzero(gaps >= _FAR).tolist():
        few = min(places[last + 1 :], places[: last + 1], key=len)
        if len(few) <= _MAX_PLACEHOLDERS and (may_be_low or few[0] > 0):
            yield from ((place, gaps[last]) for place in few)
    padded = np.pad(counts, 1)
    # A small count may be a few times its neighbours' by chance.
    factors = np.where(counts >= 0.15 * counts.sum(), 3, 10)
    for place in np.flatnonzero(counts >= factors * np.maximum(padded[:-2], padded[2:])).tolist():
        if len(levels) > 3:
            rest = np.delete(levels, place).repeat(np.delete(counts, place))
            low, high = np.quantile(rest, [0.1, 0.9])
            gap = max(levels[place] - high, low - levels[place])
            is_beyond = place in (0, len(levels) - 1) or counts[place] >= 0.05 * len(rest)
            if gap >= _APART and is_beyond:
                yield place, gap


def check_levels(extract: Extract, request: Request) -> None:
    """Refuse a first user whose readings jump between levels with another column's value."""
    if "mixed" in request.accepted or not extract.left_out:
        return
    rows = extract.first_rows[:_SAMPLED_SLOTS]
    sheet = extract.sheet.only(rows)
    values = sheet.numbers(extract.columns[0])
    if request.unit == "cqi":
        readings = pd.Series(_DB_A_CQI * values)
    else:
        readings = pd.Series(_in_decibels(values, request))
    # Another column may tell when there is no reading, and those rows are no second link.
    readings = readings.mask(is_placeholder(values, request))
    for column in extract.left_out:
        groups = pd.factorize(sheet.fields(column))[0]
        n_changes = np.count_nonzero(np.diff(groups))
        if 0 < groups.max() < _MAX_LEVELS and n_changes >= max(0.2 * len(rows), _MIN_SLOTS):
            means = readings.groupby(groups).transform("mean")
            gap = np.diff(np.unique(means.dropna())).max(initial=0)
            if gap >= max(_APART, 5 * (readings - means).std()):
                cause = mixed_rows(sheet, column, "link", extract.owners)
                raise InputError(
                    f"The readings jump by {gap:.0f} dB with a column's value. {cause}"
                )


def check_copies(series: Sequence[Floats], users: Sequence[str], request: Request) -> None:
    """Refuse two users with the same series, unless it is constant."""
    first_users: dict[bytes, int] = {}
    for user, readings in enumerate(series):
        first = first_users.setdefault(hashlib.sha256(readings.tobytes()).digest(), user)
        if first != user and len(readings) >= _MIN_SLOTS and np.ptp(readings):
            advice = "" if request.has_subbands else f". {_USE_SUBBAND_TRACE}"
            request.doubt(
                "copies",
                f"Users {first} and {user} ({users[first][:40]}, {users[user][:40]}) are "
                f"identical. List a file or a column only once{advice}",
            )


def check_columns_are_users(extract: Extract, request: Request) -> None:
    """Refuse a table whose columns seem to be slots or resource blocks."""
    if request.has_subbands or extract.owners:
        return
    sheet = extract.sheet
    n_slots = len(extract.first_rows)
    n_users = len(extract.columns)
    are_subbands = all(labels.names_a_subband(sheet.labels[column]) for column in extract.columns)
    if (n_users > 1 and are_subbands) or n_users >= max(_MANY_COLUMNS, n_slots):
        request.doubt(
            "wide",
            f"{sheet.name} would be {n_users:,} users of {n_slots:,} slots each. "
            f"{_USE_SUBBAND_TRACE}. If its rows are the users, transpose it",
        )
