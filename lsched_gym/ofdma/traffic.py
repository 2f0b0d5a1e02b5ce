"""One user's packets: when they arrive, and their sizes."""

import hashlib
import os
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..numerics import Floats
from ..support.parts import Family, Part, Recorded
from ..support.validation import Number
from ..traces.request import Column

_FRAMES_AT_ONCE = 64
_JITTER_CUT = 2  # standard deviations
_SIZE_CUT = 0.5  # of the mean, on either side
_SAMPLED_EPISODES, _SHORT_STRETCH = 10, 0.004
_SAMPLED_SECONDS, _ENOUGH_PACKETS = 2000, 200_000  # for the rates of a user's own traffic


class PacketSource(Protocol):
    """Any object with this `sample` method is one user's traffic."""

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        """Draw the packets of the next stretch of time.

        One object serves many users, so keep all memory in `state` and take all randomness from
        `rng`. The traffic must be stationary.

        Args:
            rng: The user's own generator.
            seconds: The length of the stretch.
            state: None when an episode starts, and afterwards what the last call returned.

        Returns:
            Each packet's seconds from the start of the stretch, its bytes, and the next state.
        """


class Rates(NamedTuple):
    """Long-run means."""

    per_second: float  # packets
    mbps: float


class FullBuffer(Part):
    """An NRT user that always has data."""

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        return np.empty(0), np.empty(0), None

    def rates(self) -> Rates:
        return Rates(0, np.inf)


def _cut_normal(rng: Generator, spread: float, most: float) -> Floats:
    """Normal numbers with this spread, given that they are within ± `most`."""
    values = np.full(_FRAMES_AT_ONCE, np.inf)
    while (is_outside := np.abs(values) > most).any():
        values[is_outside] = rng.normal(0, spread, is_outside.sum())
    return values


class Video(Part):
    """The XR video of 3GPP TR 38.838. A frame is one packet, and each user has a random phase.

    Args:
        mbps: The mean rate.
        fps: Frames a second.
        size_spread: The standard deviation of a frame's size over its mean. Sizes are normal, and
            cut at 50% and 150% of the mean.
        jitter_ms: That of its arrival time, which is normal and cut at twice this.

    Raises:
        ValueError: If an argument is out of range.
    """

    mbps: Annotated[Number, Field(ge=1e-3, le=1e4, description="a number from 0.001 to 10,000")] = (
        30.0
    )
    fps: Annotated[Number, Field(ge=0.1, le=1e4, description="a number from 0.1 to 10,000")] = 60.0
    size_spread: Annotated[Number, Field(ge=0, le=1, description="a share from 0 to 1")] = 0.105
    jitter_ms: Annotated[Number, Field(ge=0, le=100, description="a number from 0 to 100")] = 2.0

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        period, jitter = 1 / self.fps, self.jitter_ms / 1e3
        reach = _JITTER_CUT * jitter
        # The state has frames that are drawn and still to come, and when the next one is due.
        times, sizes, due = state or (np.empty(0), np.empty(0), -reach - period * rng.random())
        while due - reach < seconds:
            new = due + period * np.arange(_FRAMES_AT_ONCE) + _cut_normal(rng, jitter, reach)
            shares = 1 + _cut_normal(rng, self.size_spread, _SIZE_CUT)
            times = np.append(times, new[new >= 0])
            sizes = np.append(sizes, shares[new >= 0] * self.mbps * 1e6 / 8 * period)
            due += period * _FRAMES_AT_ONCE
        later = times >= seconds
        return times[~later], sizes[~later], (times[later] - seconds, sizes[later], due - seconds)

    def rates(self) -> Rates:
        return Rates(self.fps, self.mbps)


class Poisson(Part):
    """Packets of one size at independent times: URLLC, or with 500,000 bytes FTP model 3.

    Args:
        per_second: The mean number of packets.
        packet_bytes: Their size.

    Raises:
        ValueError: If an argument is out of range.
    """

    per_second: Annotated[Number, Field(ge=0, le=1e6, description="a number from 0 to 1e6")]
    packet_bytes: Annotated[Number, Field(ge=1, le=1e9, description="a number from 1 to 1e9")]

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        count = rng.poisson(self.per_second * seconds)
        return seconds * rng.random(count), np.full(count, self.packet_bytes), None

    def rates(self) -> Rates:
        return Rates(self.per_second, self.per_second * 8 * self.packet_bytes / 1e6)


class PacketTrace:
    """Replays recorded packets, from a seeded time of its own for each user, wrapping round.

    A column is given by its name, or its position from 0. One that is left out is found by its
    name, such as `frame_bytes`, `gap_s` or `time (ms)`.

    Args:
        source: A file in any format that `Trace` reads, a pandas DataFrame, or an array.
        size_column: The packets' sizes.
        time_column: Their times of arrival.
        gap_column: In its place, the time from each packet to the next.
        time_unit: `"s"`, `"ms"`, `"us"` or `"ns"`. None is the header's, or else seconds.
        size_unit: `"bytes"`, `"bits"`, `"kbytes"` or `"kbits"`. None is the header's,
            or else bytes.

    Raises:
        ValueError: If the table cannot be read, or a column is unclear or has a negative value.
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
    ) -> None:
        from ..traces.packets import read_packets  # pandas is slow to import

        is_file = isinstance(source, str | os.PathLike)
        source = Path(source).expanduser().absolute() if is_file else source
        columns = {"size_column": size_column, "time_column": time_column, "gap_column": gap_column}
        gaps, sizes = read_packets(source, columns, time_unit, size_unit)
        given = columns | {"time_unit": time_unit, "size_unit": size_unit}
        self.arguments: dict[str, Any] = {"source": str(source) if is_file else "an array"}
        self.arguments |= {name: value for name, value in given.items() if value is not None}
        self._table, ends = np.column_stack([gaps, sizes]), gaps.cumsum()
        self._times, self._sizes = np.append(0, ends[:-1])[sizes > 0], sizes[sizes > 0]
        self._length = float(ends[-1])
        self._digest = hashlib.sha256(self._table.tobytes()).hexdigest()
        if (rate := self.rates().per_second) < 0.5:
            warnings.warn(
                f"The packet trace has {rate:.2g} packets a second. If its times are not in "
                "seconds, give time_unit.",
                stacklevel=2,
            )

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        start = self._length * rng.random() if state is None else state
        turns, end = divmod(start + seconds, self._length)
        first, last = self._times.searchsorted([start, end])
        laps, rows = np.divmod(
            np.arange(first, last + int(turns) * len(self._times)), len(self._times)
        )
        times = (self._times[rows] + laps * self._length - start).clip(0, seconds)
        return times, self._sizes[rows], end

    def rates(self) -> Rates:
        return Rates(len(self._sizes) / self._length, 8 * self._sizes.sum() / self._length / 1e6)

    def recorded(self) -> Recorded:
        spec = {"kind": "packet-trace", "gap_column": 0, "size_column": 1}
        return Recorded((self._table,), spec, {"kind": "packet-trace", "sha256": self._digest})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PacketTrace) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes, and Gymnasium copies an environment's arguments

    def __repr__(self) -> str:
        return f"PacketTrace({', '.join(f'{k}={v!r}' for k, v in self.arguments.items())})"


def draw_packets(
    source: Any, rng: Generator, seconds: float, state: Any
) -> tuple[Floats, Floats, Any]:
    """Call `source.sample`, and check the answer of a user's own."""
    if type(source) in TRAFFIC.values():
        return source.sample(rng, seconds, state)  # type: ignore[no-any-return]
    owner = f"traffic {type(source).__name__}"
    try:
        answer = source.sample(rng, seconds, state)
    except TypeError as error:
        raise TypeError(
            f"{owner}: on a carrier it needs sample(rng, seconds, state): {error}"
        ) from error
    if not isinstance(answer, tuple) or len(answer) != 3:
        raise TypeError(f"{owner}: sample must return (times, bytes, state)")
    times, sizes = (np.asarray(each, np.float64) for each in answer[:2])
    if times.ndim != 1 or times.shape != sizes.shape:
        raise ValueError(f"{owner}: sample must return a time and a size for each packet")
    if not ((times >= 0) & (times <= seconds) & (sizes > 0) & (sizes <= 1e9)).all():
        raise ValueError(
            f"{owner}: a time must be from 0 to `seconds`, and a size above 0 and at most 1e9 bytes"
        )
    return times, sizes, answer[2]


def _sampled_rates(source: Any, stretch: float, most_seconds: float) -> tuple[Rates, float]:
    """From ten episodes, with the number of packets in them."""
    rng, seconds, packets, total = np.random.default_rng(0), 0.0, 0, 0.0
    for _ in range(_SAMPLED_EPISODES):
        state, enough = None, packets + _ENOUGH_PACKETS / _SAMPLED_EPISODES
        for _ in range(round(most_seconds / _SAMPLED_EPISODES / stretch)):
            _, sizes, state = draw_packets(source, rng, stretch, state)
            seconds, packets, total = seconds + stretch, packets + len(sizes), total + sizes.sum()
            if packets >= enough:
                break
    return Rates(packets / seconds, 8 * total / seconds / 1e6), packets


def rates_of(source: Any) -> Rates:
    """Those of a user's own traffic are measured. They must not depend on how time is cut up."""
    if type(source) in TRAFFIC.values():
        return source.rates()  # type: ignore[no-any-return]
    rates, _ = _sampled_rates(source, 1.0, _SAMPLED_SECONDS)
    in_short, count = _sampled_rates(source, _SHORT_STRETCH, _SAMPLED_SECONDS * _SHORT_STRETCH)
    if count > 100 and not 1 / 2 < rates.per_second / in_short.per_second < 2:
        warnings.warn(
            f"traffic {type(source).__name__} gives {rates.per_second:.4g} packets a "
            f"second in long "
            f"stretches, but {in_short.per_second:.4g} in short ones, so its load is not defined. "
            "Its sample must go on from `state`, and not start again at each call.",
            stacklevel=1,
        )
    return rates


class TrafficFamily(Family):
    """A field that holds one kind of traffic for all of its users, or a tuple with one for each."""

    def from_spec(self, spec: Any) -> Any:
        if isinstance(spec, list | tuple):
            return tuple(Family.from_spec(self, each) for each in spec)
        return super().from_spec(spec)

    def object_of(self, spec: Any) -> Any:
        return (
            tuple(map(self.object_of, spec)) if isinstance(spec, tuple) else super().object_of(spec)
        )

    def spec_of(self, part: Any) -> Any:
        return (
            list(map(self.spec_of, part))
            if isinstance(part, list | tuple)
            else super().spec_of(part)
        )

    def arguments_of(self, part: Any) -> dict[str, Any]:
        if isinstance(part, list | tuple):
            raise ValueError(
                f"{self.field} is a list, so a dotted name cannot change it; give the whole list"
            )
        return super().arguments_of(part)

    def identity_of(self, spec: Any) -> Hashable:
        return (
            tuple(map(self.identity_of, spec))
            if isinstance(spec, tuple)
            else super().identity_of(spec)
        )


TRAFFIC: dict[str, Any] = {
    "video": Video,
    "poisson": Poisson,
    "packet-trace": PacketTrace,
    "full-buffer": FullBuffer,
}
