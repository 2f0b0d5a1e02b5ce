"""One user's packets: when they arrive, and their sizes."""

from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ...numerics import Floats
from ...support.parts import Part
from ...support.validation import Number

_FRAMES_AT_ONCE = 64
_JITTER_CUT = 2  # standard deviations
_SIZE_CUT = 0.5  # of the mean, on either side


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
