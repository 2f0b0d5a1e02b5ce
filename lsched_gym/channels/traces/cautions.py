"""Warnings that the readings may not be what the user said they are."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ...numerics import Floats, Integers
from . import labels
from .layouts import Extract
from .mixing import mixed_rows
from .request import Request, plain_number
from .sheet import IF_MISSING, Series, Sheet

_FAR = 35  # dB between a placeholder and the nearest reading
_APART = 6  # dB between two levels, or between a repeated value and most of the readings
_ABOVE_ANY_PEAK = 45  # dB over a user's median
_SUSPECT = 20  # dB over the median, for the readings that lead up to such a peak
_MAX_LEVELS = 8
_MIN_SLOTS = 8  # shorter series may be alike by chance
_MAX_PLACEHOLDERS = 3
_SAMPLED_SLOTS = 5000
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


def unit_warning(sheet: Sheet, column: int, unit: str) -> str | None:
    """Raise if the header contradicts `unit`, but only warn if `mean_gain` could make up for it."""
    label = sheet.labels[column] or sheet.quantity
    stated, where = labels.unit_of(label), f"{sheet.name}, column {sheet.title(column)}"
    if labels.names_an_index(label) and "cqi" not in label.casefold():
        raise ValueError(
            f"{where} holds MCS indices. An MCS is not a CQI or an SNR: it is the scheduler's "
            "choice, from another table. Read the log's column of SNRs or CQIs."
        )
    if labels.names_an_index(label) and unit != "cqi":
        raise ValueError(f'{where} holds indices, not values in {unit}; for a CQI, give unit="cqi"')
    if stated is None:
        if labels.names_a_power(label) and unit.startswith("snr"):
            return f"{where} seems to be a power, not an SNR; {_ADVICE['dbm']}."
        return None
    if unit in _AGREEING[stated]:
        return None
    written = {"db": "dB", "dbm": "dBm", "dbw": "dBW"}.get(stated, stated)
    message = f"{where}: the header says {written}, but unit is {unit!r}; {_ADVICE[stated]}"
    is_power_as_gain = stated in ("dbm", "dbw") and unit == "gain_db"
    if is_power_as_gain or (stated == "db" and unit == "dbm" and labels.names_a_power(label)):
        return f"{message}."
    raise ValueError(message)


def placeholder_warning(series: Series, request: Request) -> str | None:
    """A warning for the first user with values that seem to stand for no reading."""
    values = series.values
    extremes = [np.fmin.reduce(values), np.fmax.reduce(values)]
    sample = np.vstack([values[:: len(values) // _SAMPLED_SLOTS + 1], *extremes])
    for user, own in enumerate(sample.T if request.unit != "cqi" else ()):
        # Low linear values are real fades, and pass.
        own = own[np.isfinite(own) & (request.in_decibels | (own > 0))]
        distinct, counts = np.unique(own, return_counts=True)
        levels, column = _in_decibels(distinct, request), values[:, user]
        if len(distinct) < 2:
            continue
        counts[[0, -1]] = (counts[[0, -1]] - 1).clip(min=1)  # the sample has the extremes twice
        for place, gap in _outliers(levels, counts, request.in_decibels):
            mark, rows = distinct[place], np.flatnonzero(column == distinct[place])
            if len(rows) > 1 or mark % 1 == 0 or gap >= 3 * _FAR:
                return (
                    f"{series.place(int(rows[0]), user)}: {mark:.10g} is far from the other "
                    f"readings, and is {len(rows):,} of {len(values):,}"
                    f"{IF_MISSING.format(plain_number(mark))}."
                )
        if levels[-1] > (median := np.median(levels.repeat(counts))) + _ABOVE_ANY_PEAK:
            high = np.unique(column[_in_decibels(column, request) > median + _SUSPECT])
            marks = list(map(plain_number, high))
            advice = f"give missing={marks}" if len(marks) <= 12 else "remove those rows"
            return (
                f"{series.place(int(np.nanargmax(column)), user)}: {distinct[-1]:.10g} is "
                f"{levels[-1] - median:.0f} dB above the median, so a few readings carry the mean. "
                f"If the logger wrote them where it had no reading, {advice}."
            )
    return None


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


def levels_warning(extract: Extract, request: Request) -> str | None:
    """A warning if the first user's readings jump between levels with another column's value."""
    sheet, rows = extract.sheet, extract.first_rows[:_SAMPLED_SLOTS]
    if request.unit == "cqi" or not extract.left_out:
        return None
    sheet = sheet.only(rows)
    readings = pd.Series(_in_decibels(sheet.numbers(extract.columns[0]), request))
    for column in extract.left_out:
        groups = pd.factorize(sheet.fields(column))[0]
        n_changes = np.count_nonzero(np.diff(groups))
        if 0 < groups.max() < _MAX_LEVELS and n_changes >= max(0.2 * len(rows), _MIN_SLOTS):
            means = readings.groupby(groups).transform("mean")
            gap = np.diff(np.unique(means.dropna())).max(initial=0)
            if gap >= max(_APART, 5 * (readings - means).std()):
                cause = mixed_rows(sheet, column, "link", extract.owners)
                return f"The readings jump by {gap:.0f} dB with a column's value. {cause}"
    return None


def copies_warning(series: Sequence[Floats], users: Sequence[str]) -> str | None:
    """A warning if two users have the same series, and it is not constant."""
    seen: dict[bytes, int] = {}
    for user, own in enumerate(series):
        first = seen.setdefault(hashlib.sha256(own.tobytes()).digest(), user)
        if first != user and len(own) >= _MIN_SLOTS and np.ptp(own):
            return (
                f"Users {first} and {user} ({users[first][:40]}, {users[user][:40]}) are "
                "identical. If a file's columns are one user's resource blocks, keep one with "
                "column=0, or read them all with SubbandTrace. List a file only once."
            )
    return None


def shape_warning(sheet: Sheet, series: Series) -> str | None:
    n_slots, n_series = series.values.shape
    if n_series < max(50, 5 * n_slots):
        return None
    return (
        f"{sheet.name} was read as {n_series:,} users of {n_slots:,} slots each; if its rows are "
        "the users, transpose it."
    )
