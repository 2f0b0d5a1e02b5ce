"""Measured channels, replayed."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import migrations
from ..errors import InputError
from ..numerics import Floats, Integers
from ..support.parts import Recorded
from ..support.terminal import printable
from .nr import Mcs
from .traces.readings import Recording
from .traces.request import READING_DOUBTS, Column, Request, as_arguments, doubt, make_request

File = str | os.PathLike[str]
_LOWEST_DB = -30
_HIGHEST_DB = 65
_SAMPLED_SLOTS = 1000


class Trace:
    """Replays recorded gains or SNRs, one row a slot, from a seeded offset and wrapping round.

    The series of one file stay in step. With fewer series than users they are reused, at offsets
    spread evenly through the recording. A column is given by its name, or its position from 0.

    Args:
        source: An array of slots × users, a pandas DataFrame, a file, or a list of files.
        unit: `"gain"`, `"gain_db"`, `"snr"`, `"snr_db"`, `"dbm"` for received power, or
            `"cqi"` for NR's indices. All but gains count as measured at `avg_power`.
        column: The column of the readings, or a list with one for each user. By default every
            column but the time is a user.
        user_column: For a file with one row a user and time, the column or columns of the user.
        where: Keeps only some rows, as in `{"direction": "DL"}`.
        missing: Values that mean that there is no reading, or limits such as `">60"`. An empty
            list says that every value is a reading, however far from the others.
        noise_dbm: The power of noise and interference, for `unit="dbm"`.
        cqi_table: 1 (up to 64QAM) or 2 (up to 256QAM), for `unit="cqi"`. None is table 1, but is
            refused in a scenario whose `mcs` is "nr-256qam".
        includes_gap: Whether the code's gap is already off the SNRs, so that the scenario's
            `snr_gap_db` must not take it off again. None is True for CQIs alone.
        outages: What becomes of more than 50 missing readings in a row: `"zero"` is no signal,
            `"skip"` leaves the rows out, and `"hold"` repeats the last reading. None refuses them.
        unusual: Names of likely mistakes, such as `"constant"`, that are none in this data. The
            error for each gives its name.

    Raises:
        ValueError: If a file cannot be read, could be read in more than one way, or has
            readings that are probably a mistake.
        TypeError: If an argument has the wrong type.
        ModuleNotFoundError: If pandas needs another library for the file's format.
    """

    _kind = "trace"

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
        from .traces.loading import from_array, from_files  # pandas is slow to import

        sources = source if isinstance(source, list | tuple) else [source]
        self._spec: dict[str, Any] = {"source": "an array", **as_arguments(request)}
        if sources and all(isinstance(each, str | os.PathLike) for each in sources):
            paths = [Path(str(each)).expanduser().absolute() for each in sources]
            self._recording = from_files(paths, request)
            self._spec["source"] = [str(path) for path in paths]
        else:
            self._recording = from_array(source, request)
        self._is_snr = not request.unit.startswith("gain")
        self._includes_gap = bool(self._spec.get("includes_gap", request.unit == "cqi"))
        if self._recording.notes:
            warnings.warn(printable(" ".join(self._recording.notes)), stacklevel=3)

    def sample(
        self, rng: np.random.Generator, n_slots: int, n_users: int, state: Any
    ) -> tuple[Floats, Any]:
        tables = self._recording.tables
        rows = rng.integers([len(table) for table in tables]) if state is None else state
        return self._replay(rows + np.arange(n_slots)[:, None], n_users), rows + n_slots

    def state_at(self, positions: Iterator[float]) -> Integers:
        """The state in which each table starts at the next of these shares of its length."""
        return np.array([int(next(positions) * len(table)) for table in self._recording.tables])

    def from_uniform(self, levels: Floats) -> Floats:
        lengths = [len(table) for table in self._recording.tables[: levels.shape[1]]]
        rows = (levels[:, : len(lengths)] * lengths).astype(np.int64)
        return self._replay(rows, levels.shape[1])

    def means(self, n_users: int) -> Floats:
        """Each user's mean fading value."""
        means = np.concatenate([table.mean(axis=0) for table in self._recording.tables])
        return np.resize(means, n_users)

    def doubt(self, name: str, message: str) -> None:
        """Refuse a likely mistake, unless the trace's `unusual` names it."""
        doubt(name, self._spec.get("unusual", []), message)

    def check_use(self, scales: Floats, mcs: Mcs) -> None:
        """Refuse a scenario that does not suit the trace.

        Args:
            scales: What turns each user's fading into its SNR, at the average power.
            mcs: The scenario's table of rates.
        """
        if mcs == "nr-256qam" and self._spec["unit"] == "cqi" and "cqi_table" not in self._spec:
            raise InputError(
                "The scenario sends up to 256QAM, so say which table the trace's CQIs are from: "
                "give it cqi_table=2, or cqi_table=1 if they end at 64QAM."
            )
        self.check_range(scales)
        caution = self.unused_file(len(scales))
        if caution and max(self._users_of_sources()) > 1:
            self.doubt(
                "unused",
                f"{caution} If a file's columns are one user's resource blocks, read it with "
                "SubbandTrace",
            )

    def check_range(self, scales: Floats) -> None:
        """Refuse SNRs that are far outside a radio's range for every user."""
        snrs = scales * np.resize(self._upper_quartiles(), len(scales))
        snrs_db = 10 * np.log10(snrs.clip(min=1e-300))
        if snrs.any() and snrs_db.max() < _LOWEST_DB:
            self.doubt(
                "range",
                f"The trace's SNR is about {snrs_db.max():.0f} dB at best, far below 0 dB. Check "
                'its unit: for received power, give unit="dbm" with noise_dbm',
            )
        if snrs_db.min() > _HIGHEST_DB:
            self.doubt(
                "range",
                f"The trace's SNR is about {snrs_db.min():.0f} dB at worst, far above any radio's. "
                "Check its unit: the readings may be linear, or a path loss, or noise_dbm may be "
                "too low",
            )

    def _upper_quartiles(self) -> Floats:
        """Of each recorded user's fading."""
        samples = [table[:: len(table) // _SAMPLED_SLOTS + 1] for table in self._recording.tables]
        return np.concatenate([np.quantile(sample, 0.75, axis=0) for sample in samples])

    def _users_of_sources(self) -> list[int]:
        return [len(source.users) for source in self._recording.sources]

    def unused_file(self, n_users: int) -> str | None:
        """A sentence on the first file of which no user gets a series."""
        n_read = 0
        for source, count in zip(self._recording.sources, self._users_of_sources(), strict=True):
            if n_read >= n_users:
                return (
                    f"{source.name} is not used: the scenario has {n_users} users, and {n_read} "
                    "are read before it. Raise n_rt or n_nrt, or name fewer series with column=."
                )
            n_read += count
        return None

    def recorded(self) -> Recorded:
        spec = {
            "kind": self._kind,
            "unit": "snr" if self._is_snr else "gain",
            # The tables were checked when they were first read.
            "unusual": sorted({*READING_DOUBTS, *self._spec.get("unusual", [])}),
        }
        identity = {"kind": self._kind, "is_snr": self._is_snr, "sha256": self._recording.digest}
        gap = {"includes_gap": True} if self._includes_gap else {}
        return Recorded(self._recording.tables, spec | gap, identity | gap)

    @property
    def includes_gap(self) -> bool:
        return self._includes_gap

    @property
    def recording(self) -> Recording:
        return self._recording

    @property
    def is_snr(self) -> bool:
        return self._is_snr

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments that it was made with, as plain values."""
        return dict(self._spec)

    def _assignments(self, n_users: int) -> Iterator[tuple[int, Integers, Integers, Integers]]:
        """For each table in use: its users, their columns, and how far ahead each one reads."""
        n_series = sum(table.shape[1] for table in self._recording.tables)
        copies, series = np.divmod(np.arange(n_users), n_series)
        first = 0
        for index, table in enumerate(self._recording.tables):
            users = np.flatnonzero((series >= first) & (series < first + table.shape[1]))
            if len(users):
                ahead = copies[users] * len(table) // (copies[users[-1]] + 1)
                yield index, users, series[users] - first, ahead
            first += table.shape[1]

    def _replay(self, rows: Integers, n_users: int) -> Floats:
        """`rows` holds each table's place in each slot."""
        fading = np.empty((len(rows), n_users))
        for index, users, columns, ahead in self._assignments(n_users):
            table = self._recording.tables[index]
            fading[:, users] = table[(rows[:, index, None] + ahead) % len(table), columns]
        return fading

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[str, bool, bool, str]:
        return self._kind, self._is_snr, self._includes_gap, self._recording.digest

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrations.trace(state))

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes, and Gymnasium copies an environment's arguments

    def __repr__(self) -> str:
        arguments = (f"{name}={value!r}" for name, value in self._spec.items())
        return f"{type(self).__name__}({', '.join(arguments)})"
