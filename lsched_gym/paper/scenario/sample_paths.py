"""Each environment's arrivals and gains, drawn ahead in blocks. They depend on its seed alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...channels import Channel, Rayleigh
from ...channels.laws import draw_fading
from ...core.model import OwnsArrays
from ...errors import InputError, InputTypeError, users_code
from ...numerics import Flags, Floats, Integers
from ...numerics.draws import draw_levels, scale_fading
from ...numerics.threads import over_rows
from ...support.parts import checked_sample
from ..step.encoding import peak_rates_of
from .constants import UserLaws, user_laws
from .fields import MAX_GAIN, Scenario
from .links import Link
from .traffic import Bernoulli, Traffic

# User-slots in one call of a channel's or a pattern's `sample`. This shapes the random stream, so
# it must never change, nor depend on the number of environments.
_SAMPLED_ENTRIES = 2560
# User-slots that are drawn together when the stream does not depend on it. They fit the cache.
_BATCH_ENTRIES = 2**14
_LINK_STREAM = 2**20  # above any user's number, which names a pattern's stream


def draw_arrivals(
    pattern: Traffic, rng: np.random.Generator, n_slots: int, rates: Floats, state: Any
) -> tuple[Flags, Any]:
    """Call `pattern.sample`, and check its answer."""
    with users_code():
        answer = pattern.sample(rng, n_slots, rates.copy(), state)
    owner = f"traffic {type(pattern).__name__}"
    arrivals, state = checked_sample(owner, answer, "arrivals", (n_slots, len(rates)))
    arrivals = np.asarray(arrivals)
    if arrivals.dtype != np.bool_ and not np.isin(arrivals, (0, 1)).all():
        raise InputError(f"{owner} gave an arrival that is not 0 or 1")
    return arrivals.astype(np.bool_), state


def write_gains(channel: Channel, fading: Floats, laws: UserLaws, gains: Floats) -> None:
    fading = np.require(fading, np.float64, ["C", "W"])
    if not scale_fading(fading, laws.scales, laws.ceilings, gains):
        raise InputError(f"channel {channel!r} gave a negative or non-finite value")


def gains_from(scenario: Scenario, fading: Floats) -> Floats:
    gains = np.empty(fading.shape)
    write_gains(scenario.part("channel"), fading, user_laws(scenario), gains)
    return gains


def draw_gains(scenario: Scenario, rng: np.random.Generator, n_slots: int) -> Floats:
    """The gains of one episode, slots × users."""
    fading, _ = draw_fading(scenario.part("channel"), rng, n_slots, scenario.n_users, None)
    return gains_from(scenario, fading)


class _Stream:
    """One environment's generator for a channel or a pattern, and that part's own state."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.state: Any = None


def draw_link(
    link: Any, rng: np.random.Generator, gains: Floats, state: Any, means: Floats
) -> tuple[Floats, Floats, Any]:
    """Call `link.sample`, and check the answer of a user's own."""
    if type(link) is Link:
        return link.sample(rng, gains, state, means)
    own = (means,) if isinstance(link, Link) and type(link).sample is Link.sample else ()
    with users_code():
        answer = link.sample(rng, gains.copy(), state, *own)
    owner = f"link {type(link).__name__}"
    if not isinstance(answer, tuple) or len(answer) != 3:
        raise InputTypeError(f"{owner}: sample must return (reports, decodable, state)")
    reports, decodable = (np.asarray(each, np.float64) for each in answer[:2])
    for values in (reports, decodable):
        if values.shape != gains.shape:
            raise InputError(f"{owner}: sample returned shape {values.shape}, not {gains.shape}")
        if not ((values >= 0) & (values <= MAX_GAIN)).all():
            raise InputError(
                f"{owner} gave a gain that is negative, not finite or over {MAX_GAIN:g}"
            )
    return reports, decodable, answer[2]


class _Sources:
    """What one scenario's slots are drawn from."""

    def __init__(self, scenario: Scenario) -> None:
        self.channel, self.max_power = scenario.part("channel"), scenario.max_power
        self.link = scenario.link_tables() and scenario.part("link")
        self.laws, self.mean_gains = user_laws(scenario), scenario.mean_gains()
        # Rayleigh fading and Bernoulli traffic come from one generator for all environments at
        # once, which is quickest. Everything else is asked for each environment in turn.
        self.is_rayleigh = type(self.channel) is Rayleigh
        self.patterns: dict[int, tuple[Traffic, Floats]] = {}  # by the first user of the class
        for users, first_user in (("rt", 0), ("nrt", scenario.n_rt)):
            pattern = scenario.part(f"{users}_traffic")
            rates = scenario.per_user(f"{users}_arrival_rate")
            if type(pattern) is not Bernoulli and len(rates):
                self.patterns[first_user] = pattern, rates

    @property
    def is_batched(self) -> bool:
        return self.is_rayleigh and not self.patterns and self.link is None


class SamplePaths(OwnsArrays):
    """Blocks of environments × slots × users, and the slot that each environment loads next."""

    def __init__(self, scenarios: Sequence[Scenario], n_envs: int) -> None:
        self._sources = [_Sources(scenario) for scenario in scenarios]
        n_users = len(self._sources[0].mean_gains)
        # What a part counts for, when it is decided whether threads pay. Rayleigh gains are so
        # quickly drawn that threads slow a batch of a few hundred environments down.
        is_quick = all(each.is_rayleigh and each.link is None for each in self._sources)
        self._thread_work = _BATCH_ENTRIES // (16 if is_quick else 4)
        if any(each.own_parts() for each in scenarios):
            self._thread_work = 0  # a user's own channel, pattern or link need not be thread-safe
        if all(sources.is_batched for sources in self._sources):
            n_slots = min(max(_BATCH_ENTRIES * len(scenarios) // (n_envs * n_users), 16), 256)
        else:
            n_slots = min(max(_SAMPLED_ENTRIES // n_users, 8), 256)
        for sources in self._sources:
            sources.laws = UserLaws._make(np.tile(each, n_slots) for each in sources.laws)
        shape = (n_envs, n_slots, n_users)
        self.scenarios = np.zeros(n_envs, np.int64)  # each environment's, as an index
        self.arrivals = np.zeros(shape, np.bool_)
        self.reports, self.peak_rates = np.zeros(shape), np.zeros(shape)
        self.decodable = np.zeros(shape if self._sources[0].link is not None else (n_envs, 1, 0))
        self.cursors = np.zeros(n_envs, np.int64)
        self._counters = np.zeros(n_envs, np.int64)  # where each environment's next block starts
        self._streams: list[dict[int | str, _Stream]] = [{} for _ in range(n_envs)]

    def restart(self, rows: Integers, generators: list[np.random.Generator], keys: Floats) -> None:
        """Start new sample paths. `keys` are uniform numbers, one from each generator."""
        self._counters[rows] = keys * 2.0**62
        for row, rng in zip(rows.tolist(), generators, strict=True):
            sources, key = self._sources[self.scenarios[row]], int(self._counters[row])
            # Patterns and links have generators of their own, so the gains do not depend on them.
            streams = self._streams[row] = {"channel": _Stream(rng)}
            for first_user in sources.patterns:
                streams[first_user] = _Stream(np.random.default_rng([key, first_user]))
            if sources.link is not None:
                streams["link"] = _Stream(np.random.default_rng([key, _LINK_STREAM]))
        self._counters[rows] += self.reports.shape[2]  # the released streams skip one slot
        self._draw(rows)

    def refill(self, ending: Flags | bool = False) -> None:
        """Draw for the environments that have used up their block, unless they are `ending`."""
        is_used_up = self.cursors == self.reports.shape[1]
        self._draw(np.flatnonzero(is_used_up & np.logical_not(ending)))

    def _draw(self, rows: Integers) -> None:
        self.cursors[rows] = self.reports.shape[1]  # so that nothing is loaded if a draw fails
        # Neighbours with one scenario are drawn together, as many at a time as fit the cache.
        stride = max(_BATCH_ENTRIES // self.reports[0].size, 1)
        breaks = np.flatnonzero((np.diff(rows) != 1) | (np.diff(self.scenarios[rows]) != 0)) + 1
        parts = [
            slice(start, min(start + stride, int(group[-1]) + 1))
            for group in np.split(rows, breaks)
            for start in group[::stride].tolist()
        ]

        def draw_parts(some: slice) -> None:
            for part in parts[some]:
                self._draw_part(part)

        over_rows(draw_parts, len(parts), self._thread_work)
        self.cursors[rows] = 0

    def _draw_part(self, rows: slice) -> None:
        sources = self._sources[self.scenarios[rows.start]]
        _, n_slots, n_users = self.reports.shape
        arrivals = self.arrivals[rows].reshape(-1, n_slots * n_users)
        gains = self.reports[rows].reshape(arrivals.shape)
        draw_levels(self._counters[rows], sources.laws.arrival_rates, arrivals, gains)
        self._counters[rows] += n_slots * n_users
        if sources.is_rayleigh:
            fading = Rayleigh.from_uniform(gains)
        else:
            fading = np.empty(gains.shape)
            for block, streams in zip(fading, self._streams[rows], strict=True):
                stream = streams["channel"]
                block.reshape(n_slots, n_users)[:], stream.state = draw_fading(
                    sources.channel, stream.rng, n_slots, n_users, stream.state
                )
        write_gains(sources.channel, fading, sources.laws, gains)
        for row in () if sources.is_batched else range(rows.start, rows.stop):
            self._draw_own(sources, row)
        peak_rates_of(self.reports[rows], sources.max_power, out=self.peak_rates[rows])

    def _draw_own(self, sources: _Sources, row: int) -> None:
        """The arrivals of patterns, and what the link makes of the gains."""
        for first_user, (pattern, rates) in sources.patterns.items():
            stream, block = self._streams[row][first_user], self.arrivals[row]
            block[:, first_user : first_user + len(rates)], stream.state = draw_arrivals(
                pattern, stream.rng, len(block), rates, stream.state
            )
        if sources.link is not None:
            stream = self._streams[row]["link"]
            reports, self.decodable[row], stream.state = draw_link(
                sources.link, stream.rng, self.reports[row], stream.state, sources.mean_gains
            )
            self.reports[row] = reports
