"""`Trace`, a channel that replays measured gains or SNRs instead of drawing random fading.

The package `traces` reads the files into a `Recording`. A recording has one or more *tables*, each
with one row per time slot and one column per *series* (the readings of one recorded user). This
module assigns the series to the simulated users and replays them; the replayed values take the
place of the *fading*. A *doubt* is a named check for a likely mistake in the data, which raises an
error unless the argument `unusual` lists its name.
"""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import migrations
from ..errors import InputValueError
from ..numerics import Floats, Integers
from ..support.parts import Recorded
from ..support.terminal import printable
from .nr import Mcs
from .traces import spelling
from .traces.readings import Recording
from .traces.request import (
    READING_CHECKS,
    Column,
    Request,
    as_arguments,
    make_request,
    raise_unless_waived,
)

File = str | os.PathLike[str]

# A trace whose users are all outside these SNRs is probably in another unit.
_LOWEST_SNR_DB = -30
_HIGHEST_SNR_DB = 65
_SAMPLED_SLOTS = 1000  # quartiles are estimated from at most this many slots of each table


class _Assignment(NamedTuple):
    """The users that replay one of the recording's tables."""

    table_index: int
    users: Integers
    columns: Integers  # the table's column for each of those users
    offsets: Integers  # in rows, so that users who share a column get different values


class Trace:
    """Replays recorded gains or SNRs, one row per slot, starting at a random row and looping.

    The series of one file stay synchronised. If there are fewer series than users, series are
    reused at offsets spread evenly through the recording. A column is given by its name, or by its
    position counted from 0.

    Args:
        source: An array of slots × users, a pandas DataFrame, a file, or a list of files.
        unit: `"gain"`, `"gain_db"`, `"snr"`, `"snr_db"`, `"dbm"` for received power, or
            `"cqi"` for NR's channel quality indicators. Readings in any unit other than a gain are
            taken to have been measured at the scenario's `avg_power`.
        column: The column of the readings, or a list with one for each user. By default every
            column but the time is a user.
        user_column: For a file with one row per user and time, the column or columns that identify
            the user.
        where: Keeps only some rows, as in `{"direction": "DL"}`.
        missing: Values that mean that there is no reading, or limits such as `">60"`. An empty
            list says that every value is a reading, however far from the others.
        noise_dbm: The power of noise and interference, for `unit="dbm"`.
        cqi_table: 1 (up to 64QAM) or 2 (up to 256QAM), for `unit="cqi"`. None means table 1, but a
            scenario whose `mcs` is "nr-256qam" requires an explicit value.
        includes_gap: Whether the SNR gap (the loss of a practical code relative to capacity) has
            already been subtracted from the SNRs, so that the scenario's `snr_gap_db` must not be
            subtracted again. None means True for CQIs and False otherwise.
        outages: What becomes of more than 50 missing readings in a row: `"zero"` is no signal,
            `"skip"` leaves the rows out, and `"hold"` repeats the last reading. None refuses them.
        unusual: The names of plausibility checks to waive, such as `"constant"`, because the data
            is correct as it is. The error from each check gives its name.

    Raises:
        ValueError: If a file cannot be read, could be read in more than one way, or has
            readings that are probably a mistake.
        TypeError: If an argument has the wrong type.
        ModuleNotFoundError: If pandas needs another library for the file's format.
    """

    _kind = "trace"  # the name of this class in a spec, the dict form of a channel

    def __init__(
        self,
        source: ArrayLike | File | Sequence[File],
        unit: str,
        column: Column | Sequence[Column] | None = None,
        user_column: Column | Sequence[Column] | None = None,
        *,
        where: Mapping[Column, Any] | None = None,
        missing: float | str | Sequence[float | str] | None = None,
        noise_dbm: float | None = None,
        cqi_table: int | None = None,
        includes_gap: bool | None = None,
        outages: str | None = None,
        unusual: str | Sequence[str] | None = None,
    ) -> None:
        request = make_request(
            unit,
            column=column,
            user_column=user_column,
            where=where,
            missing=missing,
            noise_dbm=noise_dbm,
            cqi_table=cqi_table,
            includes_gap=includes_gap,
            outages=outages,
            unusual=unusual,
        )
        self._read(source, request)

    def _read(self, source: Any, request: Request) -> None:
        """Load the recording, store the arguments, and warn of repairs such as filled gaps."""
        from .traces.loading import from_array, from_files  # pandas is slow to import

        # The constructor's arguments, as plain values.
        self._spec: dict[str, Any] = {"source": "an array", **as_arguments(request)}
        paths = _paths_in(source)
        if paths:
            self._recording = from_files(paths, request)
            self._spec["source"] = [str(path) for path in paths]
        else:
            self._recording = from_array(source, request)

        self._is_snr = not request.unit.startswith("gain")
        if request.includes_gap is None:
            self._includes_gap = request.unit == "cqi"
        else:
            self._includes_gap = bool(request.includes_gap)
        if self._recording.notes:
            # stacklevel=3 attributes the warning to the code that called the constructor.
            warnings.warn(printable(" ".join(self._recording.notes)), stacklevel=3)

    def sample(
        self, rng: np.random.Generator, n_slots: int, n_users: int, state: Any
    ) -> tuple[Floats, Any]:
        """Return the fading of the next slots, with shape (slots, users), and the next state.

        The state holds the next row of each table. If it is None, random rows are drawn.
        """
        first_rows = rng.integers(self._table_lengths()) if state is None else state
        rows = first_rows + np.arange(n_slots)[:, None]  # shape (slots, tables)
        return self._replay(rows, n_users), first_rows + n_slots

    def _table_lengths(self) -> list[int]:
        return [len(table) for table in self._recording.tables]

    def state_at(self, positions: Iterator[float]) -> Integers:
        """Return a state that starts each table at a given fraction of its length.

        One fraction in [0, 1) is taken from `positions` for each table.
        """
        return np.array([int(next(positions) * length) for length in self._table_lengths()])

    def from_uniform(self, levels: Floats) -> Floats:
        """Turn uniform random numbers into fading, by picking a row of each table for each slot.

        `levels` and the result are slots × users, as for any channel. But the users of a table all
        share one random number, so only the first columns of `levels` are read, one per table.
        """
        n_users = levels.shape[1]
        # There may be more tables than columns of `levels`. No user replays those extra tables.
        lengths = self._table_lengths()[:n_users]
        positions = levels[:, : len(lengths)]  # (slots, tables) fractions of each table's length
        rows = (positions * lengths).astype(np.int64)
        return self._replay(rows, n_users)

    def means(self, n_users: int) -> Floats:
        """Each user's mean fading value."""
        means = np.concatenate([table.mean(axis=0) for table in self._recording.tables])
        return np.resize(means, n_users)  # repeats the series cyclically, as the replay does

    def raise_unless_waived(self, name: str, message: str) -> None:
        """Raise an error with this message, unless the trace's `unusual` lists the check `name`."""
        waived_checks = self._spec.get("unusual", [])
        raise_unless_waived(name, waived_checks, message)

    def check_use(self, scales: Floats, mcs: Mcs) -> None:
        """Refuse a scenario that does not suit the trace.

        Args:
            scales: For each user, the factor that converts fading to SNR at the average power.
            mcs: The scenario's table of modulation and coding schemes.
        """
        if mcs == "nr-256qam" and self._spec["unit"] == "cqi" and "cqi_table" not in self._spec:
            raise InputValueError(
                "The scenario sends up to 256QAM, so say which table the trace's CQIs are from: "
                "give it cqi_table=2, or cqi_table=1 if they end at 64QAM."
            )
        self.check_range(scales)
        unused_file_warning = self.unused_file_warning(len(scales))
        # If a file is left unused, an earlier file's columns may have been read as separate users
        # when they are really the sub-bands of one user.
        has_file_of_many_users = max(self._users_per_file()) > 1
        if unused_file_warning and has_file_of_many_users:
            self.raise_unless_waived(
                "unused",
                f"{unused_file_warning} If a file's columns are one user's resource blocks, read "
                "it with SubbandTrace",
            )

    def check_range(self, scales: Floats) -> None:
        """Refuse SNRs that are far outside a radio's range for every user.

        `scales` holds each user's factor from fading to SNR. The upper quartile of each user's SNR
        is compared with the limits.
        """
        snrs = scales * np.resize(self._upper_quartiles(), len(scales))
        snrs_db = 10 * np.log10(snrs.clip(min=1e-300))  # the clip avoids log10(0)
        has_signal = snrs.any()  # SNRs that are all 0 are outages, and say nothing about the unit
        noise_name = spelling.name("noise_dbm")  # "--noise-dbm" on the command line
        if has_signal and snrs_db.max() < _LOWEST_SNR_DB:
            self.raise_unless_waived(
                "range",
                f"The trace's SNR is about {snrs_db.max():.0f} dB at best, far below 0 dB. Check "
                f"its unit: for received power, give {spelling.unit('dbm')} with {noise_name}",
            )
        if snrs_db.min() > _HIGHEST_SNR_DB:
            self.raise_unless_waived(
                "range",
                f"The trace's SNR is about {snrs_db.min():.0f} dB at worst, far above any radio's. "
                f"Check its unit: the readings may be linear, or a path loss, or {noise_name} may "
                "be too low",
            )

    def _upper_quartiles(self) -> Floats:
        """The upper quartile of each recorded series, from a sample of its slots."""
        quartiles = []
        for table in self._recording.tables:
            stride = len(table) // _SAMPLED_SLOTS + 1
            quartiles.append(np.quantile(table[::stride], 0.75, axis=0))
        return np.concatenate(quartiles)

    def _users_per_file(self) -> list[int]:
        """Return the number of users in each file. The subclass `SubbandTrace` overrides this."""
        return [len(file.users) for file in self._recording.sources]

    def unused_file_warning(self, n_users: int) -> str | None:
        """Return a warning if the earlier files already cover all users, so a file goes unused."""
        n_earlier_users = 0
        user_counts = self._users_per_file()
        for file, user_count in zip(self._recording.sources, user_counts, strict=True):
            if n_earlier_users >= n_users:
                return (
                    f"{file.name} is not used: the scenario has {n_users} users, and "
                    f"{n_earlier_users} are read before it. Raise n_rt or n_nrt, or name fewer "
                    "series with column=."
                )
            n_earlier_users += user_count
        return None

    def recorded(self) -> Recorded:
        """Return a snapshot with which a saved experiment can replay the trace without files."""
        spec: dict[str, Any] = {
            "kind": self._kind,
            "unit": "snr" if self._is_snr else "gain",
            # Waive the checks on the readings, which already ran when the files were first read.
            "unusual": sorted({*READING_CHECKS, *self._spec.get("unusual", [])}),
        }
        # `spec` rebuilds the trace; `identity` is equal for traces with the same content.
        identity = {"kind": self._kind, "is_snr": self._is_snr, "sha256": self._recording.digest}
        if self._includes_gap:
            spec["includes_gap"] = True
            identity["includes_gap"] = True
        return Recorded(self._recording.tables, spec, identity)

    @property
    def includes_gap(self) -> bool:
        """Whether the SNR gap to capacity has already been subtracted from the SNRs."""
        return self._includes_gap

    @property
    def recording(self) -> Recording:
        """The readings as linear values, and a description of how each file was interpreted."""
        return self._recording

    @property
    def is_snr(self) -> bool:
        """Whether the readings are SNRs at the average power, rather than gains."""
        return self._is_snr

    @property
    def arguments(self) -> dict[str, Any]:
        """The constructor arguments, as plain values."""
        return dict(self._spec)

    def _assignments(self, n_users: int) -> Iterator[_Assignment]:
        """Assign the series to the users cyclically, and yield the assignment for each table.

        User u replays series u mod n_series, in round u // n_series. Each round starts at another
        row, and these rows are evenly spaced through the table.
        """
        n_series = sum(table.shape[1] for table in self._recording.tables)
        user_rounds, user_series = np.divmod(np.arange(n_users), n_series)
        first_series = 0
        for table_index, table in enumerate(self._recording.tables):
            n_rows, n_columns = table.shape
            is_in_table = (first_series <= user_series) & (user_series < first_series + n_columns)
            users = np.flatnonzero(is_in_table)
            if len(users):
                columns = user_series[users] - first_series
                rounds = user_rounds[users]
                n_rounds = rounds[-1] + 1  # the rounds ascend, so the last is the highest
                offsets = rounds * n_rows // n_rounds
                yield _Assignment(table_index, users, columns, offsets)
            first_series += n_columns

    def _replay(self, rows: Integers, n_users: int) -> Floats:
        """Look up the fading, with shape (slots, users).

        `rows` has shape (slots, tables). Row numbers beyond the end of a table wrap around.
        """
        fading = np.empty((len(rows), n_users))
        for table_index, users, columns, offsets in self._assignments(n_users):
            table = self._recording.tables[table_index]
            user_rows = (rows[:, table_index, None] + offsets) % len(table)
            fading[:, users] = table[user_rows, columns]
        return fading

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[str, bool, bool, str]:
        return self._kind, self._is_snr, self._includes_gap, self._recording.digest

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an older version may lack some attributes.
        vars(self).update(migrations.trace(state))

    def __deepcopy__(self, memo: Any) -> Self:
        # Gymnasium deep-copies an environment's arguments. A trace is immutable and may be large,
        # so it is shared instead.
        return self

    def __repr__(self) -> str:
        arguments = (f"{name}={value!r}" for name, value in self._spec.items())
        return f"{type(self).__name__}({', '.join(arguments)})"


def _paths_in(source: Any) -> list[Path]:
    """The absolute paths of a source that is a file or a list of files; none for an array."""
    entries = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(entry, str | os.PathLike) for entry in entries):
        return []
    return [Path(str(entry)).expanduser().absolute() for entry in entries]
