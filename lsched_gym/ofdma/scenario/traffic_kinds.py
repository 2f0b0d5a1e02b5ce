"""The kinds of traffic that a scenario can name, and the checks of a user's own."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.random import Generator

from ...errors import InputError, InputTypeError, users_code
from ...numerics import Floats
from ...support.parts import Family
from .packet_trace import PacketTrace
from .traffic import FullBuffer, Periodic, Poisson, Rates, Video

_SAMPLED_EPISODES, _SHORT_STRETCH = 10, 0.004
_SAMPLED_SECONDS, _ENOUGH_PACKETS = 2000, 200_000  # for the rates of a user's own traffic


def draw_packets(
    source: Any, rng: Generator, seconds: float, state: Any
) -> tuple[Floats, Floats, Any]:
    """Call `source.sample`, and check the answer of a user's own."""
    if type(source) in TRAFFIC.values():
        return source.sample(rng, seconds, state)  # type: ignore[no-any-return]
    owner = f"traffic {type(source).__name__}"
    try:
        with users_code():
            answer = source.sample(rng, seconds, state)
    except TypeError as error:
        raise InputTypeError(
            f"{owner}: on a carrier it needs sample(rng, seconds, state): {error}"
        ) from error
    if not isinstance(answer, tuple) or len(answer) != 3:
        raise InputTypeError(f"{owner}: sample must return (times, bytes, state)")
    times, sizes = (np.asarray(each, np.float64) for each in answer[:2])
    if times.ndim != 1 or times.shape != sizes.shape:
        raise InputError(f"{owner}: sample must return a time and a size for each packet")
    if not ((times >= 0) & (times <= seconds) & (sizes > 0) & (sizes <= 1e9)).all():
        raise InputError(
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
    # The first sample is brief, so rare bursts can mislead it. Only the second can refuse.
    for seconds in (_SAMPLED_SECONDS * _SHORT_STRETCH, _SAMPLED_SECONDS):
        in_short, count = _sampled_rates(source, _SHORT_STRETCH, seconds)
        if count <= 100 or 1 / 2 < rates.per_second / in_short.per_second < 2:
            return rates
    raise InputError(
        f"traffic {type(source).__name__} gives {rates.per_second:.4g} packets a second in long "
        f"stretches, but {in_short.per_second:.4g} in short ones, so its load is not defined. Its "
        "sample must go on from `state`, and not start again at each call."
    )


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
            raise InputError(
                f"{self.field} is a list, so a dotted name or a table without a kind cannot change "
                "it; give the whole list"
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
    "periodic": Periodic,
    "poisson": Poisson,
    "packet-trace": PacketTrace,
    "full-buffer": FullBuffer,
}
