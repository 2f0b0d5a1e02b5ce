"""`PacketTrace`, a traffic source that replays recorded packet times and sizes for one user."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ...channels.traces.request import (
    PACKET_CHECKS,
    Column,
    Request,
    as_arguments,
    conditions_of,
    waived_checks_of,
)
from ...numerics import Floats
from ...support.parts import Recorded
from .traffic import Rates


class PacketTrace:
    """Replays recorded packets in a loop. Each user starts at its own seeded random time.

    A column is given by its name, or by its position counted from 0. A column that is not given is
    recognised by its header, such as `frame_bytes`, `gap_s` or `time (ms)`.

    Args:
        source: A file in any format that `Trace` reads, a pandas DataFrame, or an array.
        size_column: The packets' sizes.
        time_column: Their times of arrival, as numbers from any start or as text.
        gap_column: The time from each packet to the next, as an alternative to `time_column`.
        time_unit: `"s"`, `"ms"`, `"us"` or `"ns"`. None uses the unit in the header, or else
            seconds.
        size_unit: `"bytes"`, `"bits"`, `"kbytes"` or `"kbits"`. None uses the unit in the header,
            or else bytes.
        where: Keeps only some rows, as in `{"Destination": "10.0.0.2"}`.
        unusual: The names of plausibility checks to skip, such as `"order"`. The error from a
            failed check gives its name.

    Raises:
        ValueError: If the table cannot be read, a column or its unit is unclear, the times do not
            increase, the packets travel in several directions, or no radio could carry them.
    """

    def __init__(
        self,
        source: Any,
        size_column: Column | None = None,
        time_column: Column | None = None,
        gap_column: Column | None = None,
        *,
        time_unit: str | None = None,
        size_unit: str | None = None,
        where: Mapping[Column, Any] | None = None,
        unusual: str | Sequence[str] | None = None,
    ) -> None:
        from ...channels.traces.packets import read_packets  # pandas is slow to import

        is_file = isinstance(source, str | os.PathLike)
        if is_file:
            source = Path(source).expanduser().absolute()
        columns = {"size_column": size_column, "time_column": time_column, "gap_column": gap_column}
        row_filter = conditions_of(where)  # validated pairs of (column, values to keep)
        skipped_checks = waived_checks_of(unusual, PACKET_CHECKS)  # refuses a name not in this list
        # Opening the table takes only the list of columns, in `request`. `read_packets` then looks
        # in `columns` for the role of each.
        request = Request(
            unit="gain",  # a required argument, but it matters only for traces of a channel
            columns=tuple(column for column in columns.values() if column is not None),
            where=row_filter,
            waived=skipped_checks,
        )
        gaps, sizes = read_packets(source, request, columns, time_unit, size_unit)

        # Record the arguments that were given, for `__repr__`.
        where_dict = as_arguments(request).get("where")  # the row filter as a dict again
        options = columns | {
            "time_unit": time_unit,
            "size_unit": size_unit,
            "where": where_dict,
            "unusual": list(skipped_checks) or None,
        }
        self.arguments: dict[str, Any] = {"source": str(source) if is_file else "an array"}
        self.arguments |= {name: value for name, value in options.items() if value is not None}

        gap_ends = gaps.cumsum()  # a row's gap, in seconds, lasts until the next row
        times = np.append(0, gap_ends[:-1])
        is_packet = sizes > 0  # a row of size 0 only lets time pass
        self._table = np.column_stack([gaps, sizes])
        self._times = times[is_packet]
        self._sizes = sizes[is_packet]
        self._length = float(gap_ends[-1])  # the recording's duration, in seconds
        self._digest = hashlib.sha256(self._table.tobytes()).hexdigest()

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        """Return the arrival times and bytes of the packets in the next `seconds`, and the state.

        Times are relative to the start of this interval. The state is the position in the recording
        in seconds, or None at the start of an episode. One call may loop through the recording many
        times.
        """
        start = self._length * rng.random() if state is None else state
        n_wraps, next_start = divmod(start + seconds, self._length)
        first_index, end_index = self._times.searchsorted([start, next_start])

        # Index the packets as if the recording were repeated end to end, one lap after another.
        packets_per_lap = len(self._times)
        looped_indices = np.arange(first_index, end_index + int(n_wraps) * packets_per_lap)
        laps, indices = np.divmod(looped_indices, packets_per_lap)
        times = self._times[indices] + laps * self._length - start
        times = times.clip(0, seconds)  # rounding may put a time just outside the interval
        return times, self._sizes[indices], next_start

    def seconds(self) -> float:
        """The length of the recording. The state of `sample` is a time within it."""
        return self._length

    def rates(self) -> Rates:
        """The mean packets per second and Mbit/s of the recording."""
        packets_per_second = len(self._sizes) / self._length
        mbps = 8 * self._sizes.sum() / self._length / 1e6
        return Rates(packets_per_second, mbps)

    def recorded(self) -> Recorded:
        """The data that a saved run stores in order to replay the packets without the source file.

        That is the table, the specification that reads it back, and a hash that identifies it.
        """
        spec = {
            "kind": "packet-trace",
            "gap_column": 0,
            "size_column": 1,
            "unusual": list(PACKET_CHECKS),  # skip all checks, which ran when it was first read
        }
        identity = {"kind": "packet-trace", "sha256": self._digest}
        return Recorded(tables=(self._table,), spec=spec, identity=identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PacketTrace) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __deepcopy__(self, memo: Any) -> Self:
        # Gymnasium deep-copies an environment's arguments. A trace is immutable, so share it.
        return self

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
        return f"PacketTrace({arguments})"
