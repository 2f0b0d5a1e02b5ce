"""One user's packets: when they arrive, and their sizes."""

from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ...numerics import Floats
from ...support.parts import Part
from ...support.validation import Number

_PACKETS_AT_ONCE = 64
_JITTER_CUT = 2  # standard deviations
_SIZE_CUT = 0.5  # of the mean, on either side
_Mbps = Annotated[Number, Field(ge=1e-3, le=1e4, description="a number from 0.001 to 10,000")]
_Jitter = Annotated[Number, Field(ge=0, le=100, description="a number from 0 to 100")]
_PacketBytes = Annotated[Number, Field(ge=1, le=1e9, description="a number from 1 to 1e9")]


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
    """The long-run means of one user's traffic."""

    per_second: float  # packets
    mbps: float


class FullBuffer(Part):
    """An NRT user that always has data."""

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        return np.empty(0), np.empty(0), None

    def rates(self) -> Rates:
        return Rates(0, np.inf)


def _cut_normal(rng: Generator, spread: float, most: float) -> Floats:
    """Draw `_PACKETS_AT_ONCE` normal numbers, each again until it is within ± `most`."""
    values = np.empty(_PACKETS_AT_ONCE)
    is_outside = np.ones(_PACKETS_AT_ONCE, bool)
    while is_outside.any():
        values[is_outside] = rng.normal(0, spread, is_outside.sum())
        is_outside = np.abs(values) > most
    return values


class _EvenArrivals(NamedTuple):
    """Packets that are due at even times, from a random phase."""

    period: float  # seconds
    jitter: float  # the standard deviation of an arrival about its due time
    mean_bytes: float
    size_spread: float  # the standard deviation of a packet's size over its mean

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        """The state has packets that are drawn and still to come, and when the next one is due."""
        reach = _JITTER_CUT * self.jitter
        if state is None:
            # It starts early enough for a late packet to fall into the episode.
            first_due = -reach - self.period * rng.random()
            state = np.empty(0), np.empty(0), first_due
        times, sizes, due = state
        while due - reach < seconds:
            due_times = due + self.period * np.arange(_PACKETS_AT_ONCE)
            new_times = due_times + _cut_normal(rng, self.jitter, reach)
            new_sizes = self.mean_bytes * (1 + _cut_normal(rng, self.size_spread, _SIZE_CUT))
            is_in_episode = new_times >= 0
            times = np.append(times, new_times[is_in_episode])
            sizes = np.append(sizes, new_sizes[is_in_episode])
            due += self.period * _PACKETS_AT_ONCE
        is_later = times >= seconds
        state = times[is_later] - seconds, sizes[is_later], due - seconds
        return times[~is_later], sizes[~is_later], state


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

    mbps: _Mbps = 30.0
    fps: Annotated[Number, Field(ge=0.1, le=1e4, description="a number from 0.1 to 10,000")] = 60.0
    size_spread: Annotated[Number, Field(ge=0, le=1, description="a share from 0 to 1")] = 0.105
    jitter_ms: _Jitter = 2.0

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        period = 1 / self.fps
        frame_bytes = self.mbps * 1e6 / 8 * period
        arrivals = _EvenArrivals(period, self.jitter_ms / 1e3, frame_bytes, self.size_spread)
        return arrivals.sample(rng, seconds, state)

    def rates(self) -> Rates:
        return Rates(self.fps, self.mbps)


class Periodic(Part):
    """Packets of one size at even times, as in URLLC control loops. Each user has a random phase.

    Args:
        period_ms: The time from one packet to the next.
        packet_bytes: Their size.
        jitter_ms: The standard deviation of an arrival time, which is normal and cut at twice this.

    Raises:
        ValueError: If an argument is out of range.
    """

    period_ms: Annotated[Number, Field(ge=0.01, le=1e6, description="a number from 0.01 to 1e6")]
    packet_bytes: _PacketBytes
    jitter_ms: _Jitter = 0.0

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        arrivals = _EvenArrivals(self.period_ms / 1e3, self.jitter_ms / 1e3, self.packet_bytes, 0.0)
        return arrivals.sample(rng, seconds, state)

    def rates(self) -> Rates:
        per_second = 1e3 / self.period_ms
        return Rates(per_second, per_second * 8 * self.packet_bytes / 1e6)


class Poisson(Part):
    """Packets of one size at independent times: URLLC, or with 500,000 bytes FTP model 3.

    Args:
        per_second: The mean number of packets.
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
        return Rates(self.per_second, self.per_second * 8 * self.packet_bytes / 1e6)
