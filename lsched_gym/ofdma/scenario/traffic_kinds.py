"""The table of built-in traffic models, and the support for custom ones.

A traffic model, or *source*, has `sample(rng, seconds, state)`, which returns the arrival times and
sizes of the packets in the next *stretch* of `seconds`, and the next state. The output of a custom
source is validated, and its mean rates are estimated by sampling it.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.random import Generator

from ...errors import InputTypeError, InputValueError, users_code
from ...numerics import Floats
from ...support.parts import Family
from .packet_trace import PacketTrace
from .sessions import Sessions
from .traffic import FullBuffer, Periodic, Poisson, Rates, Video

# The built-in sources, by the name that selects each in a scenario.
TRAFFIC: dict[str, Any] = {
    "video": Video,
    "periodic": Periodic,
    "poisson": Poisson,
    "packet-trace": PacketTrace,
    "sessions": Sessions,
    "full-buffer": FullBuffer,
}
# `Sessions` wraps another source and turns it on and off. These are the sources that it can wrap.
SESSION_TRAFFIC = Family(
    field="the traffic of sessions",  # its name in error messages
    kinds={kind: source for kind, source in TRAFFIC.items() if source is not Sessions},
)

_MOST_BYTES = 1e9  # the maximum size of a packet
# Settings for estimating the rates of a custom source.
_SAMPLED_EPISODES = 10
_SAMPLED_SECONDS = 2000  # the simulated time, over all episodes
_ENOUGH_PACKETS = 200_000  # over all episodes; an episode stops early once it has its share
_LONG_STRETCH = 1.0  # seconds per call of `sample`, for the estimate itself
_SHORT_STRETCH = 0.004  # seconds per call of `sample`, for the consistency check
_FEW_PACKETS = 100  # with this many packets or fewer, the check is too noisy and is skipped


def draw_packets(
    source: Any, rng: Generator, seconds: float, state: Any
) -> tuple[Floats, Floats, Any]:
    """Call `source.sample`, and validate the result if the source is a custom one."""
    if type(source) in TRAFFIC.values():
        return source.sample(rng, seconds, state)  # type: ignore[no-any-return]
    owner = f"traffic {type(source).__name__}"
    try:
        with users_code():  # marks any error as coming from the custom source
            answer = source.sample(rng, seconds, state)
    except TypeError as error:
        # The source may be written for the package's other simulator, whose `sample` takes other
        # arguments. In the message below, "on a carrier" refers to the OFDMA simulator.
        raise InputTypeError(
            f"{owner}: on a carrier it needs sample(rng, seconds, state): {error}"
        ) from error
    if not isinstance(answer, tuple) or len(answer) != 3:
        raise InputTypeError(f"{owner}: sample must return (times, bytes, state)")
    raw_times, raw_sizes, next_state = answer
    times = np.asarray(raw_times, np.float64)
    sizes = np.asarray(raw_sizes, np.float64)
    if times.ndim != 1 or times.shape != sizes.shape:
        raise InputValueError(f"{owner}: sample must return a time and a size for each packet")
    is_in_stretch = (times >= 0) & (times <= seconds)
    has_legal_size = (sizes > 0) & (sizes <= _MOST_BYTES)
    if not (is_in_stretch & has_legal_size).all():
        raise InputValueError(
            f"{owner}: a time must be from 0 to `seconds`, and a size above 0 and at most 1e9 bytes"
        )
    return times, sizes, next_state


def _sampled_rates(source: Any, stretch: float, most_seconds: float) -> tuple[Rates, float]:
    """Return a source's measured rates, and the number of packets that were drawn.

    The source is sampled `stretch` seconds at a time, for up to `most_seconds` over all episodes.
    """
    rng = np.random.default_rng(0)
    stretches_in_an_episode = round(most_seconds / _SAMPLED_EPISODES / stretch)
    enough_for_an_episode = _ENOUGH_PACKETS / _SAMPLED_EPISODES
    seconds = 0.0
    n_packets = 0
    total_bytes = 0.0
    for _ in range(_SAMPLED_EPISODES):
        state = None
        stop_at_packets = n_packets + enough_for_an_episode
        for _ in range(stretches_in_an_episode):
            _, sizes, state = draw_packets(source, rng, stretch, state)
            seconds += stretch
            n_packets += len(sizes)
            total_bytes += sizes.sum()
            if n_packets >= stop_at_packets:
                break
    packets_per_second = n_packets / seconds
    mbps = 8 * total_bytes / seconds / 1e6
    return Rates(packets_per_second, mbps), n_packets


def rates_of(source: Any) -> Rates:
    """Return a source's long-run rates: exact for a built-in source, estimated for a custom one.

    Raises:
        InputValueError: If the estimate depends on the length of the stretches, which suggests that
            the source ignores its state.
    """
    if type(source) is Sessions:
        wrapped_source = source.source  # it sends only for the share `on_share` of the time
        per_second, mbps = rates_of(wrapped_source)
        return Rates(source.on_share * per_second, source.on_share * mbps)
    if type(source) in TRAFFIC.values():
        return source.rates()  # type: ignore[no-any-return]
    rates, _ = _sampled_rates(source, _LONG_STRETCH, _SAMPLED_SECONDS)

    # Check that short stretches give the same packet rate, within a factor of 2. First try a quick
    # check, with the same number of calls of `sample` as above. Rare bursts can make that fail, so
    # the source is refused only if it also fails over the full duration.
    n_calls = _SAMPLED_SECONDS / _LONG_STRETCH
    quick_check_seconds = n_calls * _SHORT_STRETCH
    for seconds in (quick_check_seconds, _SAMPLED_SECONDS):
        short_rates, n_packets = _sampled_rates(source, _SHORT_STRETCH, seconds)
        if n_packets <= _FEW_PACKETS:
            return rates
        ratio = rates.per_second / short_rates.per_second
        if 1 / 2 < ratio < 2:
            return rates
    raise InputValueError(
        f"traffic {type(source).__name__} gives {rates.per_second:.4g} packets a second in long "
        f"stretches, but {short_rates.per_second:.4g} in short ones, so its load is not defined. "
        "Its sample must go on from `state`, and not start again at each call."
    )


def has_exact_sessions(source: Any) -> bool:
    """Whether a source is `Sessions` of built-in traffic, whose rates are known exactly."""
    return type(source) is Sessions and type(source.source) in TRAFFIC.values()


class TrafficFamily(Family):
    """Converts a traffic field between source objects and their specifications (names or dicts).

    It extends each conversion of `Family` to a sequence with one source per user.
    """

    def from_spec(self, spec: Any) -> Any:
        """Build the sources.

        A spec that names a custom class gives an `Imported`: a holder of the new instance and of
        the spec, which is kept so that the scenario can be saved.
        """
        if isinstance(spec, list | tuple):
            # The base class's method builds one source, and so refuses a nested list. It is named
            # explicitly because `super()` does not work in a generator expression.
            return tuple(Family.from_spec(self, user_spec) for user_spec in spec)
        return super().from_spec(spec)

    def object_of(self, spec: Any) -> Any:
        """Build the sources as `from_spec` does, but take each instance out of its `Imported`."""
        if isinstance(spec, tuple):
            return tuple(map(self.object_of, spec))
        return super().object_of(spec)

    def spec_of(self, part: Any) -> Any:
        """Return the specification of `part`, which is a source or a sequence of sources."""
        if isinstance(part, list | tuple):
            return list(map(self.spec_of, part))
        return super().spec_of(part)

    def arguments_of(self, part: Any) -> dict[str, Any]:
        """Return one source's specification as a new dict, in which the caller overrides arguments.

        An override is a dotted name, such as "rt_traffic.mbps", or a dict (a TOML table) without a
        "kind" entry. Neither says which source of a list it means, so a list is refused.
        """
        if isinstance(part, list | tuple):
            raise InputValueError(
                f"{self.field} is a list, so one of its arguments cannot be changed alone; give "
                "the whole list"
            )
        return super().arguments_of(part)

    def identity_of(self, spec: Any) -> Hashable:
        """Return a key that is equal for sources that behave alike."""
        if isinstance(spec, tuple):
            return tuple(map(self.identity_of, spec))
        return super().identity_of(spec)
