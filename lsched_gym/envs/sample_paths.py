"""Each environment's arrivals and gains, drawn ahead in blocks. They depend on its seed alone."""

from typing import Any

import numpy as np

from ..channels import Channel, Rayleigh
from ..model.numerics.draws import draw_levels, scale_fading
from ..model.numerics.threads import over_rows
from ..model.records import Flags, Floats, Integers
from ..model.step.encoding import peak_rates_of
from ..scenario.fields import Scenario, UserLaws, channel_of, part_of, per_user, user_laws
from ..support.copying import OwnsArrays
from ..traffic import Bernoulli, Traffic

# User-slots in one call of a channel's or a pattern's `sample`. This shapes the random stream, so
# it must never change, nor depend on the number of environments.
_SAMPLED_ENTRIES = 2560
# User-slots that are drawn together when the stream does not depend on it. They fit the cache.
_BATCH_ENTRIES = 2**14


def _checked(owner: str, answer: Any, what: str, shape: tuple[int, int]) -> tuple[Any, Any]:
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise TypeError(f"{owner}: sample must return the pair ({what}, state)")
    if np.shape(answer[0]) != shape:
        raise ValueError(
            f"{owner}: sample returned shape {np.shape(answer[0])}, "
            f"not (n_slots, n_users) = {shape}"
        )
    return answer


def draw_fading(
    channel: Channel, rng: np.random.Generator, n_slots: int, n_users: int, state: Any
) -> tuple[Floats, Any]:
    """Call `channel.sample`, and check the form of its answer."""
    answer = channel.sample(rng, n_slots, n_users, state)
    owner = f"channel {type(channel).__name__}"
    fading, state = _checked(owner, answer, "fading", (n_slots, n_users))
    return np.asarray(fading, np.float64), state


def draw_arrivals(
    pattern: Traffic, rng: np.random.Generator, n_slots: int, rates: Floats, state: Any
) -> tuple[Flags, Any]:
    """Call `pattern.sample`, and check its answer."""
    answer = pattern.sample(rng, n_slots, rates.copy(), state)
    owner = f"traffic {type(pattern).__name__}"
    arrivals, state = _checked(owner, answer, "arrivals", (n_slots, len(rates)))
    arrivals = np.asarray(arrivals)
    if arrivals.dtype != np.bool_ and not np.isin(arrivals, (0, 1)).all():
        raise ValueError(f"{owner} gave an arrival that is not 0 or 1")
    return arrivals.astype(np.bool_), state


def write_gains(channel: Channel, fading: Floats, laws: UserLaws, gains: Floats) -> None:
    fading = np.require(fading, np.float64, ["C", "W"])
    if not scale_fading(fading, laws.scales, laws.ceilings, gains):
        raise ValueError(f"channel {channel!r} gave a negative or non-finite value")


def draw_gains(scenario: Scenario, rng: np.random.Generator, n_slots: int) -> Floats:
    """The gains of one episode, slots × users."""
    channel, n_users = channel_of(scenario), scenario.n_rt + scenario.n_nrt
    fading, _ = draw_fading(channel, rng, n_slots, n_users, None)
    gains = np.empty(fading.shape)
    write_gains(channel, fading, user_laws(scenario), gains)
    return gains


class _Stream:
    """One environment's generator for a channel or a pattern, and that part's own state."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.state: Any = None


class SamplePaths(OwnsArrays):
    """Blocks of environments × slots × users, and the slot that each environment loads next."""

    def __init__(self, scenario: Scenario, n_envs: int) -> None:
        self._channel, self._max_power = channel_of(scenario), scenario.max_power
        n_users = scenario.n_rt + scenario.n_nrt
        # Rayleigh fading and Bernoulli traffic come from one generator for all environments at
        # once, which is quickest. Other channels and patterns are asked for each in turn.
        self._is_rayleigh = type(self._channel) is Rayleigh
        self._patterns: dict[int, tuple[Traffic, Floats]] = {}  # by the first user of the class
        for users, first_user in (("rt", 0), ("nrt", scenario.n_rt)):
            pattern = part_of(scenario, f"{users}_traffic")
            rates = per_user(scenario, f"{users}_arrival_rate")
            if type(pattern) is not Bernoulli and len(rates):
                self._patterns[first_user] = pattern, rates
        if self._is_rayleigh and not self._patterns:
            n_slots = min(max(_BATCH_ENTRIES // (n_envs * n_users), 16), 256)
        else:
            n_slots = min(max(_SAMPLED_ENTRIES // n_users, 8), 256)
        self._laws = UserLaws._make(np.tile(each, n_slots) for each in user_laws(scenario))
        shape = (n_envs, n_slots, n_users)
        self.arrivals = np.zeros(shape, np.bool_)
        self.gains, self.peak_rates = np.zeros(shape), np.zeros(shape)
        self.cursors = np.zeros(n_envs, np.int64)
        self._counters = np.zeros(n_envs, np.int64)  # where each environment's next block starts
        self._streams: list[dict[int | str, _Stream]] = [{} for _ in range(n_envs)]

    def restart(self, rows: Integers, generators: list[np.random.Generator], keys: Floats) -> None:
        """Start new sample paths. `keys` are uniform numbers, one from each generator."""
        self._counters[rows] = keys * 2.0**62
        for row, rng in zip(rows.tolist(), generators, strict=True):
            self._streams[row] = {"channel": _Stream(rng)}
            # Patterns have generators of their own, so that the gains do not depend on them.
            for first_user in self._patterns:
                own = np.random.default_rng([int(self._counters[row]), first_user])
                self._streams[row][first_user] = _Stream(own)
        self._counters[rows] += self.gains.shape[2]  # the released streams skip one slot
        self._draw(rows)

    def refill(self, ending: Flags | bool = False) -> None:
        """Draw for the environments that have used up their block, unless they are `ending`."""
        is_used_up = self.cursors == self.gains.shape[1]
        self._draw(np.flatnonzero(is_used_up & np.logical_not(ending)))

    def _draw(self, rows: Integers) -> None:
        self.cursors[rows] = self.gains.shape[1]  # so that nothing is loaded if a draw fails
        if len(rows) < len(self.cursors):
            for row in rows.tolist():
                self._draw_range(slice(row, row + 1))
        elif self._is_rayleigh:
            over_rows(self._draw_range, len(rows), self.gains[0].size // 4)
        else:  # a user's channel need not be safe on threads
            self._draw_range(slice(None))
        for first_user, (pattern, rates) in self._patterns.items():
            for row in rows.tolist():
                stream, block = self._streams[row][first_user], self.arrivals[row]
                block[:, first_user : first_user + len(rates)], stream.state = draw_arrivals(
                    pattern, stream.rng, len(block), rates, stream.state
                )
        self.cursors[rows] = 0

    def _draw_range(self, rows: slice) -> None:
        first, end, _ = rows.indices(len(self.cursors))
        width = self.gains[0].size
        stride = max(_BATCH_ENTRIES // width, 1)
        for start in range(first, end, stride):
            part = slice(start, min(start + stride, end))
            arrivals = self.arrivals[part].reshape(-1, width)
            gains = self.gains[part].reshape(-1, width)
            draw_levels(self._counters[part], self._laws.arrival_rates, arrivals, gains)
            fading = Rayleigh.from_uniform(gains) if self._is_rayleigh else self._sample(part)
            write_gains(self._channel, fading, self._laws, gains)
            peak_rates_of(self.gains[part], self._max_power, out=self.peak_rates[part])
        self._counters[rows] += width

    def _sample(self, rows: slice) -> Floats:
        fading = np.empty(self.gains[rows].shape)
        for block, streams in zip(fading, self._streams[rows], strict=True):
            stream, (n_slots, n_users) = streams["channel"], block.shape
            block[:], stream.state = draw_fading(
                self._channel, stream.rng, n_slots, n_users, stream.state
            )
        return fading.reshape(len(fading), -1)
