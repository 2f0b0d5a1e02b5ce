"""Warnings that the readings may not be what the user said they are."""

from collections.abc import Iterator

import numpy as np

from ..numerics import Floats
from . import labels
from .request import Request, plain_number
from .sheet import IF_MISSING, Series, Sheet

_FAR = 35  # dB between a placeholder and the nearest reading
_JUMP = 10  # dB from a run of zeros to the first real reading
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
    """A user's few highest or lowest values, if they are far from the rest and look made up."""
    values = series.values
    extremes = [np.fmin.reduce(values), np.fmax.reduce(values)]
    sample = np.vstack([values[:: len(values) // _SAMPLED_SLOTS + 1], *extremes])
    for user, own in enumerate(sample.T):
        suspects = [*_outliers(np.unique(own[np.isfinite(own)]), request.in_decibels)]
        # A radio may log zeros until it has attached, or after it has left.
        for end in (values[:, user], values[::-1, user]) if request.in_decibels else ():
            if not end[:3].any() and abs(end[np.argmax(end != 0)]) >= _JUMP:
                suspects.append((0, 0))
        for mark, gap in suspects:
            rows = np.flatnonzero(values[:, user] == mark)
            if len(rows) > 1 or mark % 1 == 0 or gap >= 3 * _FAR:
                return (
                    f"{series.place(int(rows[0]), user)}: {mark:.10g} is far from the other "
                    f"readings, and is {len(rows):,} of {len(values):,}"
                    f"{IF_MISSING.format(plain_number(mark))}."
                )
    return None


def _outliers(distinct: Floats, in_decibels: bool) -> Iterator[tuple[float, float]]:
    """Each outlier, and its gap to the rest in dB. Low linear values are real fades, and pass."""
    distinct = distinct if in_decibels else distinct[distinct > 0]
    gaps = np.diff(distinct if in_decibels else 10 * np.log10(distinct))
    for place in np.flatnonzero(gaps >= _FAR).tolist():
        below, above = distinct[: place + 1], distinct[place + 1 :]
        few = below if len(below) < len(above) else above
        if len(few) <= _MAX_PLACEHOLDERS and (in_decibels or few is above):
            yield from ((mark, gaps[place]) for mark in few.tolist())


def shape_warning(sheet: Sheet, series: Series) -> str | None:
    n_slots, n_series = series.values.shape
    if n_series < max(50, 5 * n_slots):
        return None
    return (
        f"{sheet.name} was read as {n_series:,} users of {n_slots:,} slots each; if its rows are "
        "the users, transpose it."
    )
