"""Plausibility checks on the readings (measured gains or SNRs) of a channel trace.

A `Request` holds the arguments of `Trace`, a `Sheet` is the file's table, and an `Extract` records
which rows and columns of the sheet were selected. `request.raise_unless_waived(name, message)`
raises an `InputValueError`, unless the caller has waived that check by listing `name` in the
argument `unusual`. The waived names are `request.waived`.

The module `spelling` writes an argument for an error message: as a Python keyword or as a
command-line flag, to match the way in which the caller gave the arguments.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import InputValueError
from ...numerics import Floats, Integers
from . import labels, spelling
from .gaps import is_placeholder
from .layouts import Extract
from .mixing import mixed_rows_message
from .outliers import in_decibels
from .request import Request
from .sheet import Series, Sheet

_MIN_SLOTS = 8  # a shorter series may be constant, or equal to another, by chance
_MANY_COLUMNS = 50  # from this width, a table that is not taller than wide is suspicious
_SAMPLED_SLOTS = 5000  # `check_mixed_links` examines at most this many rows
_MAX_NAME_LENGTH = 40  # `check_copies` shows at most this many characters of a user's name
_DB_PER_CQI_STEP = 2  # consecutive channel quality indicators (CQIs) are roughly 2 dB apart

# Thresholds for `check_mixed_links`, which groups the rows by the value of an unused column.
_MAX_GROUPS = 8  # a column with more distinct values is not taken to identify links
_MIN_CHANGE_SHARE = 0.2  # the column's value must change in at least this share of the rows,
_MIN_CHANGES = 8  # and at least this many times
_MIN_JUMP_DB = 6  # the mean readings of the groups must have a gap of at least this many dB,
_MIN_JUMP_DEVIATIONS = 5  # and of at least this many within-group standard deviations

_USE_SUBBAND_TRACE = "If a file's columns are one user's resource blocks, read it with SubbandTrace"
# Maps the unit that a column's header states to the values of the argument `unit` that fit it.
_AGREEING_UNITS = {
    "dbm": ("dbm",),
    "dbw": ("dbm",),  # the 30 dB offset from dBm cancels if the noise is given in dBW too
    "db": ("snr_db", "gain_db"),
    "linear": ("snr", "gain"),
    "watts": ("gain",),  # a received power is proportional to the gain
}
_SYMBOLS = {"db": "dB", "dbm": "dBm", "dbw": "dBW"}


def check_unit(sheet: Sheet, column: int, request: Request) -> None:
    """Refuse a column whose header contradicts the request's unit."""
    given_unit = request.unit
    label = sheet.labels[column] or sheet.quantity  # `quantity` is a .mat or .npz variable's name
    place = f"{sheet.name}, column {sheet.title(column)}"
    if labels.names_an_index(label):  # a CQI or a modulation (MCS) index, not a row index
        _check_index(label, place, given_unit)

    header_unit = labels.unit_of(label)
    is_power = labels.names_a_power(label)
    if is_power and header_unit in (None, "db") and given_unit.startswith("snr"):
        request.raise_unless_waived(
            "unit", f"{place} seems to be a power, not an SNR; {_advice_for('dbm')}"
        )
    if header_unit is None or given_unit in _AGREEING_UNITS[header_unit]:
        return
    if is_power and header_unit == "db" and given_unit == "dbm":  # loggers often write dB for dBm
        return

    symbol = _SYMBOLS.get(header_unit, header_unit)
    advice = _advice_for(header_unit)
    message = f"{place}: the header says {symbol}, but unit is {given_unit!r}; {advice}"
    # A received power is the gain times a constant, which the scenario's `mean_gain` can cancel.
    # So reading a power as a gain may be intended, and the caller can waive this error.
    if header_unit in ("dbm", "dbw") and given_unit == "gain_db":
        request.raise_unless_waived("unit", message)
    else:
        raise InputValueError(message)


def _advice_for(header_unit: str) -> str:
    """Say which arguments read a column whose header states this unit."""
    noise_name = spelling.name("noise_dbm")
    advice_by_unit = {
        "dbm": f"for received power, give {spelling.unit('dbm')} with {noise_name}",
        "db": f'give {spelling.unit("snr_db")} or "gain_db"',
        "linear": f'give {spelling.unit("snr")} or "gain"',
        # With unit "gain", the simulated SNR is reading × `mean_gain` × transmit power. The advised
        # `mean_gain` makes that reading / noise at `avg_power`, the scenario's mean transmit power.
        "watts": (
            f"give {spelling.unit('gain')}, with mean_gain as 1 / (the noise power × avg_power)"
        ),
        "dbw": f"give {spelling.unit('dbm')}, with the noise in dBW as {noise_name}",
    }
    return advice_by_unit[header_unit]


def _check_index(label: str, place: str, unit: str) -> None:
    """Refuse a column of modulation (MCS) indices, or a column of CQIs unless `unit` is "cqi"."""
    if "cqi" not in label.casefold():
        raise InputValueError(
            f"{place} holds MCS indices. An MCS is not a CQI or an SNR: it is the scheduler's "
            "choice, from another table. Read the log's column of SNRs or CQIs."
        )
    if unit != "cqi":
        cqi_unit = spelling.unit("cqi")
        raise InputValueError(
            f"{place} holds indices, not values in {unit}; for a CQI, give {cqi_unit}"
        )


def check_changes(series: Series, request: Request) -> None:
    """Refuse a user whose readings never change, which suggests that nothing was measured."""
    values = series.values
    # One flag per column. Unlike `min` and `max`, `fmin` and `fmax` ignore missing readings (NaN).
    is_constant = np.fmin.reduce(values) == np.fmax.reduce(values)
    if len(values) < _MIN_SLOTS or not is_constant.any():
        return
    # With sub-bands, all columns belong to one user, whose readings change if any column's do.
    if request.has_subbands and not is_constant.all():
        return
    user = int(is_constant.argmax())
    first_reading_place = series.place(0, user)  # text that says where in the file slot 0 is
    request.raise_unless_waived(
        "constant",
        f"{first_reading_place} and all after it: the reading is always "
        f"{np.nanmax(values[:, user]):.10g}. A logger that does not measure writes that; choose "
        "another column",
    )


def check_mixed_links(extract: Extract, request: Request) -> None:
    """Refuse readings whose mean level depends strongly on an unused, often-changing column.

    Such rows interleave several links, such as the uplink and the downlink. Only the first user's
    readings are examined.
    """
    unused_columns = extract.left_out
    if "mixed" in request.waived or not unused_columns:
        return
    sampled_rows = extract.first_user_rows[:_SAMPLED_SLOTS]
    sheet = extract.sheet.only(sampled_rows)
    reading_column = extract.columns[0]
    readings_db = pd.Series(_readings_in_db(sheet.numbers(reading_column), request))

    for column in unused_columns:
        groups, _ = pd.factorize(sheet.fields(column))  # rows with equal values share a number
        if not _groups_alternate(groups):
            continue
        # For each row, the mean reading of the group that the row is in.
        mean_by_row_db = readings_db.groupby(groups).transform("mean")
        sorted_means_db = np.unique(mean_by_row_db.dropna())
        jump_db = np.diff(sorted_means_db).max(initial=0)  # the widest gap between adjacent means
        deviation_db = (readings_db - mean_by_row_db).std()
        if jump_db >= max(_MIN_JUMP_DB, _MIN_JUMP_DEVIATIONS * deviation_db):
            explanation = mixed_rows_message(sheet, column, "link", extract.user_columns)
            raise InputValueError(
                f"The readings jump by {jump_db:.0f} dB with a column's value. {explanation}"
            )


def _readings_in_db(values: Floats, request: Request) -> Floats:
    """Convert readings to dB, with NaN for placeholders such as -999.

    If the placeholders were kept, then grouping by a column that flags the valid readings would
    make them look like a second link.
    """
    values_db = _DB_PER_CQI_STEP * values if request.unit == "cqi" else in_decibels(values, request)
    return np.where(is_placeholder(values, request), np.nan, values_db)


def _groups_alternate(groups: Integers) -> bool:
    """Return whether the rows switch often among a few groups, which are numbered from 0."""
    n_groups = groups.max() + 1
    n_changes = np.count_nonzero(np.diff(groups))
    min_changes = max(_MIN_CHANGE_SHARE * len(groups), _MIN_CHANGES)
    return bool(1 < n_groups <= _MAX_GROUPS and n_changes >= min_changes)


def check_copies(
    user_readings: Sequence[Floats], user_names: Sequence[str], request: Request
) -> None:
    """Refuse two users with the same readings, unless those are constant."""
    first_user_by_digest: dict[bytes, int] = {}
    for user, readings in enumerate(user_readings):
        digest = hashlib.sha256(readings.tobytes()).digest()
        original = first_user_by_digest.setdefault(digest, user)
        is_copy = original != user
        if is_copy and len(readings) >= _MIN_SLOTS and np.ptp(readings) != 0:
            original_name = user_names[original][:_MAX_NAME_LENGTH]
            copy_name = user_names[user][:_MAX_NAME_LENGTH]
            names = f"{original_name}, {copy_name}"
            advice = "" if request.has_subbands else f". {_USE_SUBBAND_TRACE}"
            request.raise_unless_waived(
                "copies",
                f"Users {original} and {user} ({names}) are identical. List a file or a column "
                f"only once{advice}",
            )


def check_columns_are_users(extract: Extract, request: Request) -> None:
    """Refuse a table whose columns seem to be time slots or sub-bands, rather than users."""
    has_user_id_columns = bool(extract.user_columns)  # if so, each row says which user it is for
    if request.has_subbands or has_user_id_columns:
        return
    sheet = extract.sheet
    n_slots = len(extract.first_user_rows)
    n_users = len(extract.columns)
    column_labels = [sheet.labels[column] for column in extract.columns]
    are_subbands = n_users > 1 and all(map(labels.names_a_subband, column_labels))
    is_wide = n_users >= max(_MANY_COLUMNS, n_slots)
    if are_subbands or is_wide:
        request.raise_unless_waived(
            "wide",
            f"{sheet.name} would be {n_users:,} users of {n_slots:,} slots each. "
            f"{_USE_SUBBAND_TRACE}. If its rows are the users, transpose it",
        )
