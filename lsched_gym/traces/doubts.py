"""Signs that readings are not what the user said."""

import numpy as np

from ..model.cell import Floats
from . import labels
from .request import Request
from .sheet import Series, Sheet

_FAR = 35  # dB between a placeholder and the nearest reading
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


def unit_doubt(sheet: Sheet, column: int, unit: str) -> str | None:
    """Raises if the header contradicts `unit`. What `mean_gain` could put right is only a doubt."""
    label = sheet.labels[column]
    stated, where = labels.unit_of(label), f"{sheet.name}, column {sheet.title(column)}"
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


def placeholder_doubt(series: Series, request: Request) -> str | None:
    """The highest or lowest value, if it is far from all others and looks made up."""
    values = series.values
    for sign, extreme in ((1, np.fmax), (-1, np.fmin)):
        outer = extreme.reduce(values, axis=None)
        is_outer = values == outer
        inner = extreme.reduce(values, axis=None, where=~is_outer, initial=-sign * np.inf)
        count = int(np.count_nonzero(is_outer))
        is_made_up = count > 1 or outer % 1 == 0 if np.isfinite(outer) else False
        gap = _gap(np.array([outer, inner]), request.in_decibels)
        if (is_made_up and gap >= _FAR) or gap >= 3 * _FAR:
            row, column = divmod(int(is_outer.argmax()), values.shape[1])
            return (
                f"{series.place(row, column)}: {outer:.10g} is far from all other readings, and "
                f"is {count} of {values.size} values. If it means no reading, give "
                f"missing={outer:.10g}."
            )
    return None


def _gap(pair: Floats, in_decibels: bool) -> float:
    """In dB. A linear 0 is a channel that is off, and deep linear fades are real."""
    if not np.isfinite(pair).all() or not (in_decibels or pair[0] > pair[1] > 0):
        return 0.0
    return float(abs(pair[0] - pair[1]) if in_decibels else 10 * np.log10(pair[0] / pair[1]))


def shape_doubt(sheet: Sheet, series: Series) -> str | None:
    n_slots, n_series = series.values.shape
    if n_series < max(50, 5 * n_slots):
        return None
    return (
        f"{sheet.name} was read as {n_series:,} users of {n_slots:,} slots each; if its rows are "
        "the users, transpose it."
    )
