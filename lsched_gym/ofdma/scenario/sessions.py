"""`Sessions` switches a traffic source on and off, so that the load varies over seconds."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field, field_validator

from ...errors import InputValueError
from ...numerics import Floats
from ...support.parts import Imported, Part
from ...support.validation import Number
from .traffic import FullBuffer

_Seconds = Annotated[Number, Field(ge=1e-3, le=1e4, description="a number from 0.001 to 10,000")]


class _State(NamedTuple):
    """What one user's sessions carry from one call of `sample` to the next."""

    is_on: bool
    next_switch: float  # in seconds from the start of the next call
    traffic_state: Any


class Sessions(Part):
    """Switches a traffic source on and off, for exponentially distributed periods.

    Each user has sessions of its own, and starts an episode in the steady state: it is on with the
    probability `on_seconds / (on_seconds + off_seconds)`.

    Args:
        traffic: The traffic during a session: an object, or a dict with its `kind`.
        on_seconds: The mean length of a session.
        off_seconds: The mean time between two sessions.

    Raises:
        ValueError: If an argument is out of range, or `traffic` has no packets.
    """

    traffic: Annotated[Any, Field(description="a source of packets, such as Video(mbps=30)")]
    on_seconds: _Seconds
    off_seconds: _Seconds

    @field_validator("traffic")
    @classmethod
    def _build_traffic(cls, spec: Any) -> Any:
        """Turn a kind's name or a dict into a traffic object. An object is kept as it is."""
        from .traffic_kinds import SESSION_TRAFFIC  # that module imports this one

        if isinstance(spec, Sessions):
            raise InputValueError("Sessions cannot hold other Sessions.")
        traffic = SESSION_TRAFFIC.from_spec(spec)
        if isinstance(traffic, FullBuffer):
            raise InputValueError(
                "Sessions needs packets, which a full buffer does not have. Give it Poisson "
                "traffic of the rate that you want."
            )
        return traffic

    @property
    def inner(self) -> Any:
        """The wrapped `traffic`. Every `Part` that wraps another exposes it under this name."""
        return self.traffic

    @property
    def source(self) -> Any:
        """The object whose `sample` method draws the packets.

        This is `traffic` itself, unless a custom class was given by name, as "module:Class". Then
        `traffic` is an `Imported`, which stores that name and has the class's instance in `part`.
        """
        if isinstance(self.traffic, Imported):
            return self.traffic.part
        return self.traffic

    @property
    def on_share(self) -> float:
        """The share of the time in which the traffic is on."""
        return self.on_seconds / (self.on_seconds + self.off_seconds)

    def sample(self, rng: Generator, seconds: float, state: Any) -> tuple[Floats, Floats, Any]:
        """Draw one user's packets for the next `seconds`, and return (times, sizes, next state).

        Times are in seconds from the start of this call, and sizes are in bytes. `state` is None at
        the start of an episode.
        """
        from .traffic_kinds import draw_packets  # that module imports this one

        if state is None:
            is_on = bool(rng.random() < self.on_share)
            state = _State(is_on, self._duration(rng, is_on), traffic_state=None)
        is_on, next_switch, traffic_state = state
        # The traffic runs all the time, and its packets between two sessions are left out.
        times, sizes, traffic_state = draw_packets(self.source, rng, seconds, traffic_state)
        is_in_session = np.full(len(times), is_on)
        while next_switch < seconds:
            is_on = not is_on
            is_after_switch = times >= next_switch
            is_in_session[is_after_switch] = is_on
            next_switch += self._duration(rng, is_on)
        state = _State(is_on, next_switch - seconds, traffic_state)
        return times[is_in_session], sizes[is_in_session], state

    def _duration(self, rng: Generator, is_on: bool) -> float:
        return rng.exponential(self.on_seconds if is_on else self.off_seconds)

    def brief(self) -> str:
        traffic = self.traffic.brief() if isinstance(self.traffic, Part) else repr(self.traffic)
        return f"Sessions({traffic}, {self.on_seconds:g} s on, {self.off_seconds:g} s off)"
