"""The built-in traffic models, each of which generates one user's packet times and sizes.

`PacketSource` describes the `sample` method that they share with custom models. The built-in models
also have `rates`, which gives their exact long-run means. Their base class `Part` is an immutable,
validated set of parameters.
"""

from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ...numerics import Floats
from ...support.parts import Part
from ...support.validation import Number

_PACKETS_AT_ONCE = 64  # the number of periodic packets that are drawn in one batch
_MAX_JITTER_STDS = 2  # jitter is truncated at this many standard deviations
_MAX_SIZE_DEVIATION = 0.5  # a size differs from the mean by at most this fraction of the mean
_Mbps = Annotated[Number, Field(ge=1e-3, le=1e4, description="a number from 0.001 to 10,000")]
_Jitter = Annotated[Number, Field(ge=0, le=100, description="a number from 0 to 100")]
_PacketBytes = Annotated[Number, Field(ge=1, le=1e9, description="a number from 1 to 1e9")]


class PacketSource(Protocol):
    """The interface of a traffic model. Any object with this `sample` method can be used."""

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        """Draw the packets of the next time interval.

        One object serves many users, so keep all memory in `state` and take all randomness from
        `rng`. The traffic must be stationary.

        Args:
            rng: The random generator of the user whose packets are drawn.
            seconds: The length of the interval.
            state: None when an episode starts, and afterwards what the last call returned.

        Returns:
            The arrival times in seconds from the start of the interval, the sizes in bytes, and
            the next state.
        """


class Rates(NamedTuple):
    """The long-run means of one user's traffic."""

    per_second: float  # packets per second
    mbps: float


def _rates_of_equal_packets(per_second: float, packet_bytes: float) -> Rates:
    bits_per_second = per_second * 8 * packet_bytes
    return Rates(per_second, mbps=bits_per_second / 1e6)


class FullBuffer(Part):
    """A non-real-time user that always has data.

    Its backlog is treated as infinite, so it generates no individual packets.
    """

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        return np.empty(0), np.empty(0), None

    def rates(self) -> Rates:
        return Rates(per_second=0, mbps=np.inf)


def _truncated_normal(rng: Generator, std: float, limit: float) -> Floats:
    """Draw `_PACKETS_AT_ONCE` zero-mean normal values, redrawing any outside ±`limit`."""
    values = np.empty(_PACKETS_AT_ONCE)
    needs_draw = np.ones(_PACKETS_AT_ONCE, bool)
    while needs_draw.any():
        values[needs_draw] = rng.normal(0, std, needs_draw.sum())
        needs_draw = np.abs(values) > limit
    return values


class _PeriodicArrivals(NamedTuple):
    """Periodic packets with a random phase, and optional jitter in arrival time and size."""

    period: float  # seconds
    jitter: float  # the standard deviation, in seconds, of an arrival around its nominal time
    mean_bytes: float
    size_spread: float  # the standard deviation of a packet's size, divided by its mean

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        """Draw the packets of the next `seconds`; see `PacketSource.sample`.

        The state holds the times and sizes of packets that were drawn but have not arrived yet, and
        the nominal time of the next packet to draw. Times are relative to the interval's start.
        """
        max_jitter = _MAX_JITTER_STDS * self.jitter
        if state is None:
            random_phase = self.period * rng.random()
            # Start `max_jitter` early: a packet due before time 0 may be delayed into the episode.
            first_nominal = -max_jitter - random_phase
            state = np.empty(0), np.empty(0), first_nominal
        times, sizes, next_nominal = state
        # Keep drawing while jitter could still bring the next packet forward into the interval.
        while next_nominal - max_jitter < seconds:
            nominal_times = next_nominal + self.period * np.arange(_PACKETS_AT_ONCE)
            new_times = nominal_times + _truncated_normal(rng, self.jitter, max_jitter)
            size_deviations = _truncated_normal(rng, self.size_spread, _MAX_SIZE_DEVIATION)
            new_sizes = self.mean_bytes * (1 + size_deviations)
            is_in_episode = new_times >= 0
            times = np.append(times, new_times[is_in_episode])
            sizes = np.append(sizes, new_sizes[is_in_episode])
            next_nominal += self.period * _PACKETS_AT_ONCE
        is_later = times >= seconds
        state = times[is_later] - seconds, sizes[is_later], next_nominal - seconds
        return times[~is_later], sizes[~is_later], state


class Video(Part):
    """The XR video of 3GPP TR 38.838. A frame is one packet, and each user has a random phase.

    Args:
        mbps: The mean rate.
        fps: Frames per second.
        size_spread: The standard deviation of a frame's size, divided by its mean. Sizes are
            normal, and truncated at 50% and 150% of the mean.
        jitter_ms: The standard deviation of a frame's arrival time. The jitter is normal, and
            truncated at two standard deviations.

    Raises:
        ValueError: If an argument is out of range.
    """

    mbps: _Mbps = 30.0
    fps: Annotated[Number, Field(ge=0.1, le=1e4, description="a number from 0.1 to 10,000")] = 60.0
    size_spread: Annotated[Number, Field(ge=0, le=1, description="a share from 0 to 1")] = 0.105
    jitter_ms: _Jitter = 2.0

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        period = 1 / self.fps
        frame_bytes = self.mbps * 1e6 / 8 * period
        arrivals = _PeriodicArrivals(period, self.jitter_ms / 1e3, frame_bytes, self.size_spread)
        return arrivals.sample(rng, seconds, state)

    def rates(self) -> Rates:
        return Rates(self.fps, self.mbps)


class Periodic(Part):
    """Periodic packets of one size, as in low-latency control loops, with a random phase per user.

    Args:
        period_ms: The time from one packet to the next.
        packet_bytes: Their size.
        jitter_ms: The standard deviation of an arrival time. The jitter is normal, and truncated
            at two standard deviations.

    Raises:
        ValueError: If an argument is out of range.
    """

    period_ms: Annotated[Number, Field(ge=0.01, le=1e6, description="a number from 0.01 to 1e6")]
    packet_bytes: _PacketBytes
    jitter_ms: _Jitter = 0.0

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        arrivals = _PeriodicArrivals(
            period=self.period_ms / 1e3,
            jitter=self.jitter_ms / 1e3,
            mean_bytes=self.packet_bytes,
            size_spread=0.0,
        )
        return arrivals.sample(rng, seconds, state)

    def rates(self) -> Rates:
        per_second = 1e3 / self.period_ms
        return _rates_of_equal_packets(per_second, self.packet_bytes)


class Poisson(Part):
    """Packets of one size that arrive as a Poisson process.

    Small packets model sporadic low-latency (URLLC) traffic. Packets of 500,000 bytes give 3GPP's
    FTP model 3.

    Args:
        per_second: The mean number of packets per second.
        packet_bytes: Their size.

    Raises:
        ValueError: If an argument is out of range.
    """

    per_second: Annotated[Number, Field(ge=0, le=1e6, description="a number from 0 to 1e6")]
    packet_bytes: _PacketBytes

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        count = rng.poisson(self.per_second * seconds)
        return seconds * rng.random(count), np.full(count, self.packet_bytes), None

    def rates(self) -> Rates:
        return _rates_of_equal_packets(self.per_second, self.packet_bytes)
