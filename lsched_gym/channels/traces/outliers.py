"""Detecting *placeholders*: numbers such as -999 that a logger writes when it has no reading.

Each user's readings (measured gains or SNRs) are tested for three signs of a placeholder:

- a few values that a wide gap separates from the rest;
- a *spike* in the histogram, far from most readings;
- a peak too high for fading.

A *level* is a distinct reading, in dB. A `Series` holds the readings, and a `Request` the options
that the caller gave to `Trace`. `request.raise_unless_waived("outliers", message)` raises an
`InputValueError`, unless the caller has waived this check with `Trace(unusual="outliers")`.
`request.missing_advice` returns the advice that ends such a message, as in "give missing=-999".
"""

from collections.abc import Iterator

import numpy as np

from ...numerics import Floats, Integers
from .request import Request, plain_number
from .sheet import Series

_SAMPLED_SLOTS = 5000  # at most this many evenly spaced slots are examined
_MAX_PLACEHOLDERS = 3  # if more levels lie beyond a wide gap, they are taken for real readings
_MAX_LISTED = 12  # for more suspect values, the error message suggests a threshold instead
_WIDE_GAP_DB = 35  # a gap of this size between neighbouring levels is wide
_MAX_FADE_DB = 3 * _WIDE_GAP_DB  # an outlier this far from the other readings cannot be a fade
_MIN_LEVELS_FOR_SPIKES = 4  # a histogram with fewer levels is not searched for spikes
_MIN_SPIKE_DISTANCE_DB = 6  # a spike must be this far from the middle 80% of the other readings
_MAX_PEAK_DB = 45  # fading never rises this far above a user's median
_SUSPECT_DB = 20  # if there is such a peak, readings this far above the median are suspect too

# A level is a spike if its count is at least a given factor times that of both neighbouring levels.
# A level is common if it makes up `_COMMON_SHARE` of the readings. The counts of rare levels vary
# more by chance, so they need the larger factor.
_COMMON_SHARE = 0.15
_SPIKE_FACTOR_IF_COMMON = 3
_SPIKE_FACTOR_IF_RARE = 10
# Unless a spike is the lowest or highest level, its count must be at least this fraction of the
# count of all other readings.
_MIN_INNER_SPIKE = 0.05


def in_decibels(values: Floats, request: Request) -> Floats:
    """Readings in dB, whether the request's unit is linear or not."""
    if request.in_decibels:
        return values
    decibels: Floats = 10 * np.log10(values.clip(min=1e-300))  # the clip avoids log10(0)
    return decibels


def check_placeholders(series: Series, request: Request) -> None:
    """Refuse values that seem to stand for no reading, judging by a sample of each user's slots."""
    are_indices = request.unit == "cqi"  # channel quality indicators, not gains or SNRs
    is_waived = "outliers" in request.waived
    if are_indices or is_waived:
        return
    values = series.values  # (slots, users), with NaN where a reading is missing
    stride = len(values) // _SAMPLED_SLOTS + 1
    # Add each user's extremes (ignoring NaN) to the sample, since the stride could skip them.
    lowest = np.fmin.reduce(values)
    highest = np.fmax.reduce(values)
    sample = np.vstack([values[::stride], lowest, highest])

    for user, readings in enumerate(sample.T):
        readings = readings[np.isfinite(readings)]
        if not request.in_decibels:
            readings = readings[readings > 0]  # a linear 0 is a real deep fade, and has no dB value
        distinct_values, counts = np.unique(readings, return_counts=True)
        if len(distinct_values) < 2:
            continue
        # Adding the extremes has counted them once too often, unless the stride had skipped them.
        for extreme in (0, -1):
            if counts[extreme] > 1:
                counts[extreme] -= 1

        levels_db = in_decibels(distinct_values, request)
        outliers = [
            *_beyond_wide_gaps(levels_db, is_linear=not request.in_decibels),
            *_distant_spikes(levels_db, counts),
        ]
        for index, distance_db in outliers:
            _check_outlier(series, user, distinct_values[index], distance_db, request)
        median_db = float(np.median(levels_db.repeat(counts)))
        _check_peak(series, user, median_db, levels_db[-1], request)


def _beyond_wide_gaps(levels_db: Floats, is_linear: bool) -> Iterator[tuple[int, float]]:
    """Yield (index, gap in dB) for each of the few levels that a wide gap separates from the rest.

    `levels_db` is distinct and ascending. `is_linear` says that the readings were logged in a
    linear unit. Tiny linear values are real fades, so levels below a gap are then not reported.
    """
    gaps_db = np.diff(levels_db)
    for gap_index in np.flatnonzero(gaps_db >= _WIDE_GAP_DB).tolist():
        below = range(gap_index + 1)
        above = range(gap_index + 1, len(levels_db))
        are_low = len(below) < len(above)
        outliers = below if are_low else above
        are_real_fades = are_low and is_linear
        if len(outliers) <= _MAX_PLACEHOLDERS and not are_real_fades:
            for index in outliers:
                yield index, gaps_db[gap_index]


def _distant_spikes(levels_db: Floats, counts: Integers) -> Iterator[tuple[int, float]]:
    """Yield (index, distance in dB) for each spike that is far from the other readings.

    The distance is measured from the middle 80% of the other readings. `levels_db` is distinct and
    ascending, and `counts` says how often each level occurs.
    """
    if len(levels_db) < _MIN_LEVELS_FOR_SPIKES:
        return
    padded_counts = np.pad(counts, 1)
    neighbour_counts = np.maximum(padded_counts[:-2], padded_counts[2:])
    is_common = counts >= _COMMON_SHARE * counts.sum()
    factors = np.where(is_common, _SPIKE_FACTOR_IF_COMMON, _SPIKE_FACTOR_IF_RARE)
    is_spike = counts >= factors * neighbour_counts

    for index in np.flatnonzero(is_spike).tolist():
        other_readings = np.delete(levels_db, index).repeat(np.delete(counts, index))
        low_db, high_db = np.quantile(other_readings, [0.1, 0.9])
        above_range_db = levels_db[index] - high_db
        below_range_db = low_db - levels_db[index]
        distance_db = max(above_range_db, below_range_db)  # negative for a spike inside the range
        is_extreme = index in (0, len(levels_db) - 1)
        is_frequent = counts[index] >= _MIN_INNER_SPIKE * len(other_readings)
        if distance_db >= _MIN_SPIKE_DISTANCE_DB and (is_extreme or is_frequent):
            yield index, distance_db


def _check_outlier(
    series: Series, user: int, value: float, distance_db: float, request: Request
) -> None:
    """Refuse an outlier that repeats, is a whole number, or is too far off to be a deep fade."""
    rows = np.flatnonzero(series.values[:, user] == value)
    n_occurrences = len(rows)
    n_readings = len(series.values)
    looks_like_a_placeholder = n_occurrences > 1 or value % 1 == 0
    is_too_far_for_a_fade = distance_db >= _MAX_FADE_DB
    if looks_like_a_placeholder or is_too_far_for_a_fade:
        request.raise_unless_waived(
            "outliers",
            f"{series.place(int(rows[0]), user)}: {value:.10g} is far from the other readings, and "
            f"makes up {n_occurrences:,} of all {n_readings:,}. If it means no reading, "
            f"{request.missing_advice([value])}",
        )


def _check_peak(
    series: Series, user: int, median_db: float, peak_db: float, request: Request
) -> None:
    """Refuse a user's highest reading if it is further above the median than fading can explain."""
    if peak_db <= median_db + _MAX_PEAK_DB:
        return
    readings = series.values[:, user]
    is_suspect = in_decibels(readings, request) > median_db + _SUSPECT_DB
    suspect_values = np.unique(readings[is_suspect]).tolist()
    if len(suspect_values) <= _MAX_LISTED:
        advice = request.missing_advice(suspect_values)
    else:
        # `missing` also accepts a threshold: ">30" declares all values above 30 to be placeholders.
        highest_plausible_reading = np.nanmax(readings[~is_suspect])
        threshold = f">{plain_number(highest_plausible_reading)}"
        advice = request.missing_advice([threshold])
    peak_row = int(np.nanargmax(readings))
    request.raise_unless_waived(
        "outliers",
        f"{series.place(peak_row, user)}: {readings[peak_row]:.10g} is "
        f"{peak_db - median_db:.0f} dB above the median, so a few readings carry the mean. If the "
        f"logger wrote them where it had no reading, {advice}",
    )
