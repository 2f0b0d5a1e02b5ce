"""Measured channels, replayed."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats, Integers
from ..support.parts import Recorded
from ..support.terminal import printable
from .traces.readings import Recording
from .traces.request import Column, Request, as_arguments, make_request

File = str | os.PathLike[str]


class Trace:
    """Replays recorded gains or SNRs, one row a slot, from a seeded offset and wrapping round.

    The series of one file stay in step. With fewer series than users they are reused, at offsets
    spread evenly through the recording. A column is given by its name, or its position from 0.

    Args:
        source: An array of slots × users, a pandas DataFrame, a file, or a list of files.
        unit: `"gain"`, `"gain_db"`, `"snr"`, `"snr_db"`, `"dbm"` for received power, or
            `"cqi"` for indices of NR's table 1. All but gains count as measured at `avg_power`.
        column: The column of the readings, or a list with one for each user. By default every
            column but the time is a user.
        user_column: For a file with one row a user and time, the column or columns of the user.
        where: Keeps only some rows, as in `{"direction": "DL"}`.
        missing: Values that mean that there is no reading.
        noise_dbm: The power of noise and interference, for `unit="dbm"`.

    Raises:
        ValueError: If a file cannot be read, or could be read in more than one way.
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
    ) -> None:
        self._read(source, make_request(unit, column, user_column, where, missing, noise_dbm))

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
        if self._recording.notes:
            warnings.warn(printable(" ".join(self._recording.notes)), stacklevel=3)

    def sample(
        self, rng: np.random.Generator, n_slots: int, n_users: int, state: Any
    ) -> tuple[Floats, Any]:
        tables = self._recording.tables
        rows = rng.integers([len(table) for table in tables]) if state is None else state
        return self._replay(rows + np.arange(n_slots)[:, None], n_users), rows + n_slots

    def from_uniform(self, levels: Floats) -> Floats:
        lengths = [len(table) for table in self._recording.tables[: levels.shape[1]]]
        rows = (levels[:, : len(lengths)] * lengths).astype(np.int64)
        return self._replay(rows, levels.shape[1])

    def means(self, n_users: int) -> Floats:
        """Each user's mean fading value."""
        means = np.concatenate([table.mean(axis=0) for table in self._recording.tables])
        return np.resize(means, n_users)

    def unused_file(self, n_users: int, series_of_a_user: int = 1) -> str | None:
        """A warning for the first file of which no user gets a series."""
        n_read = 0
        for source in self._recording.sources:
            if n_read >= n_users:
                return (
                    f"{source.name} is not used: the scenario has {n_users} users, and "
                    f"{n_read} are "
                    "read before it. Raise n_rt or n_nrt, or name fewer series with column=."
                )
            n_read += len(source.users) // series_of_a_user
        return None

    def recorded(self) -> Recorded:
        spec = {"kind": self._kind, "unit": "snr" if self._is_snr else "gain"}
        identity = {"kind": self._kind, "is_snr": self._is_snr, "sha256": self._recording.digest}
        return Recorded(self._recording.tables, spec, identity)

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

    def _key(self) -> tuple[str, bool, str]:
        return self._kind, self._is_snr, self._recording.digest

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes, and Gymnasium copies an environment's arguments

    def __repr__(self) -> str:
        arguments = (f"{name}={value!r}" for name, value in self._spec.items())
        return f"{type(self).__name__}({', '.join(arguments)})"
