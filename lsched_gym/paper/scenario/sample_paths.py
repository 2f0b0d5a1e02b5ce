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
_LONGEST_BLOCK = 256  # slots


def draw_arrivals(
    pattern: Traffic, rng: np.random.Generator, n_slots: int, rates: Floats, state: Any
) -> tuple[Flags, Any]:
    """The arrivals by slot and user, and the next state: the checked answer of `pattern.sample`."""
    with users_code():
        answer = pattern.sample(rng, n_slots, rates.copy(), state)
    owner = f"traffic {type(pattern).__name__}"
    arrivals, state = checked_sample(owner, answer, "arrivals", (n_slots, len(rates)))
    arrivals = np.asarray(arrivals)
    if arrivals.dtype != np.bool_ and not np.isin(arrivals, (0, 1)).all():
        raise InputError(f"{owner} gave an arrival that is not 0 or 1")
    return arrivals.astype(np.bool_), state


def write_gains(channel: Channel, fading: Floats, laws: UserLaws, gains: Floats) -> None:
    """Scale and clip the fading into `gains`. `laws` have an entry for each column."""
    fading = np.require(fading, np.float64, ["C", "W"])
    if not scale_fading(fading, laws.scales, laws.ceilings, gains):
        raise InputError(f"channel {channel!r} gave a negative or non-finite value")


def gains_from(scenario: Scenario, fading: Floats) -> Floats:
    """The gains that the fading gives, by slot and user."""
    gains = np.empty(fading.shape)
    write_gains(scenario.part("channel"), fading, user_laws(scenario), gains)
    return gains


def draw_gains(scenario: Scenario, rng: np.random.Generator, n_slots: int) -> Floats:
    """The gains of one episode, slots × users."""
    fading, _ = draw_fading(scenario.part("channel"), rng, n_slots, scenario.n_users, None)
    return gains_from(scenario, fading)


def draw_link(
    link: Any, rng: np.random.Generator, gains: Floats, state: Any, mean_gains: Floats
) -> tuple[Floats, Floats, Any]:
    """The reports and the decodable gains, by slot and user, and the link's next state.

    It calls `link.sample`, and checks the answer if the link is a user's own.
    """
    if type(link) is Link:
        return link.sample(rng, gains, state, mean_gains)
    takes_mean_gains = isinstance(link, Link) and type(link).sample is Link.sample
    with users_code():
        if takes_mean_gains:
            answer = link.sample(rng, gains.copy(), state, mean_gains)
        else:
            answer = link.sample(rng, gains.copy(), state)

    owner = f"link {type(link).__name__}"
    if not isinstance(answer, tuple) or len(answer) != 3:
        raise InputTypeError(f"{owner}: sample must return (reports, decodable, state)")
    reports, decodable, state = answer
    reports = np.asarray(reports, np.float64)
    decodable = np.asarray(decodable, np.float64)
    for values in (reports, decodable):
        if values.shape != gains.shape:
            raise InputError(f"{owner}: sample returned shape {values.shape}, not {gains.shape}")
        is_valid = (values >= 0) & (values <= MAX_GAIN)
        if not is_valid.all():
            raise InputError(
                f"{owner} gave a gain that is negative, not finite or over {MAX_GAIN:g}"
            )
    return reports, decodable, state


class _Stream:
    """One environment's generator for a channel, a pattern or a link, and that part's own state."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.state: Any = None


class _Sources:
    """What one scenario's slots are drawn from."""

    def __init__(self, scenario: Scenario) -> None:
        self.channel = scenario.part("channel")
        self.link: Any = scenario.part("link") if scenario.link_tables() else None
        self.max_power = scenario.max_power
        self.mean_gains = scenario.mean_gains()
        self.laws = user_laws(scenario)
        # Rayleigh fading and Bernoulli traffic come from one generator for all environments at
        # once, which is quickest. Everything else is asked for each environment in turn.
        self.is_rayleigh = type(self.channel) is Rayleigh
        # The other patterns with their arrival rates, by the first user of their class.
        self.patterns: dict[int, tuple[Traffic, Floats]] = {}
        for user_class, first_user in (("rt", 0), ("nrt", scenario.n_rt)):
            pattern = scenario.part(f"{user_class}_traffic")
            rates = scenario.per_user(f"{user_class}_arrival_rate")
            if type(pattern) is not Bernoulli and len(rates):
                self.patterns[first_user] = (pattern, rates)

    @property
    def is_batched(self) -> bool:
        """Whether nothing has to be drawn for each environment in turn."""
        return self.is_rayleigh and not self.patterns and self.link is None


class SamplePaths(OwnsArrays):
    """A block of coming slots for each environment, and the slot that it loads next.

    `arrivals`, `reports`, `peak_rates` and `decodable` are by environment, slot and user. A row
    is an environment's index.
    """

    def __init__(self, scenarios: Sequence[Scenario], n_envs: int) -> None:
        self._sources = [_Sources(scenario) for scenario in scenarios]
        self._thread_work = self._work_of_a_chunk(scenarios)
        n_users = scenarios[0].n_users
        n_slots = self._block_length(n_envs, n_users)
        for sources in self._sources:
            # A block is drawn as one flat row, so the users' numbers are repeated for each slot.
            sources.laws = UserLaws._make(np.tile(values, n_slots) for values in sources.laws)

        shape = (n_envs, n_slots, n_users)
        has_link = self._sources[0].link is not None
        self.scenarios = np.zeros(n_envs, np.int64)  # each environment's, as an index
        self.arrivals = np.zeros(shape, np.bool_)
        self.reports = np.zeros(shape)
        self.peak_rates = np.zeros(shape)
        self.decodable = np.zeros(shape if has_link else (n_envs, 1, 0))
        self.cursors = np.zeros(n_envs, np.int64)
        # Where each environment's next block starts, in the batched generator's stream.
        self._counters = np.zeros(n_envs, np.int64)
        self._streams: list[dict[int | str, _Stream]] = [{} for _ in range(n_envs)]

    def _work_of_a_chunk(self, scenarios: Sequence[Scenario]) -> int:
        """What a chunk of environments counts for, when it is decided whether threads pay."""
        if any(scenario.user_parts() for scenario in scenarios):
            return 0  # a user's own channel, pattern or link need not be thread-safe
        # Rayleigh gains are so quickly drawn that threads slow a few hundred environments down.
        if all(sources.is_rayleigh and sources.link is None for sources in self._sources):
            return _BATCH_ENTRIES // 16
        return _BATCH_ENTRIES // 4

    def _block_length(self, n_envs: int, n_users: int) -> int:
        """How many slots are drawn ahead."""
        if all(sources.is_batched for sources in self._sources):
            slots_in_cache = _BATCH_ENTRIES * len(self._sources) // (n_envs * n_users)
            n_slots = max(slots_in_cache, 16)
        else:
            n_slots = max(_SAMPLED_ENTRIES // n_users, 8)
        return min(n_slots, _LONGEST_BLOCK)

    def restart(self, rows: Integers, generators: list[np.random.Generator], keys: Floats) -> None:
        """Start new sample paths. `keys` are uniform numbers, one from each generator."""
        self._counters[rows] = keys * 2.0**62
        for row, rng in zip(rows.tolist(), generators, strict=True):
            sources = self._sources[self.scenarios[row]]
            key = int(self._counters[row])
            # Patterns and links have generators of their own, so the gains do not depend on them.
            streams: dict[int | str, _Stream] = {"channel": _Stream(rng)}
            for first_user in sources.patterns:
                streams[first_user] = _Stream(np.random.default_rng([key, first_user]))
            if sources.link is not None:
                streams["link"] = _Stream(np.random.default_rng([key, _LINK_STREAM]))
            self._streams[row] = streams
        n_users = self.reports.shape[2]
        self._counters[rows] += n_users  # earlier releases skip one slot, and seeds must hold
        self._draw(rows)

    def refill(self, ending: Flags | bool = False) -> None:
        """Draw for the environments that have used up their block, unless they are `ending`."""
        is_used_up = self.cursors == self.reports.shape[1]
        self._draw(np.flatnonzero(is_used_up & np.logical_not(ending)))

    def _draw(self, rows: Integers) -> None:
        """Draw a new block for each of these environments."""
        self.cursors[rows] = self.reports.shape[1]  # so that nothing is loaded if a draw fails
        chunks = self._chunks(rows)

        def draw_chunks(thread_share: slice) -> None:
            for chunk in chunks[thread_share]:
                self._draw_chunk(chunk)

        over_rows(draw_chunks, len(chunks), self._thread_work)
        self.cursors[rows] = 0

    def _chunks(self, rows: Integers) -> list[slice]:
        """Split the rows into stretches of neighbours that share a scenario and fit the cache."""
        most_rows = max(_BATCH_ENTRIES // self.reports[0].size, 1)
        has_gap = np.diff(rows) != 1
        changes_scenario = np.diff(self.scenarios[rows]) != 0
        breaks = np.flatnonzero(has_gap | changes_scenario) + 1
        chunks = []
        for neighbours in np.split(rows, breaks):
            for start in neighbours[::most_rows].tolist():
                end = min(start + most_rows, int(neighbours[-1]) + 1)
                chunks.append(slice(start, end))
        return chunks

    def _draw_chunk(self, rows: slice) -> None:
        sources = self._sources[self.scenarios[rows.start]]
        _, n_slots, n_users = self.reports.shape
        # These are views, with each environment's block as one flat row.
        arrivals = self.arrivals[rows].reshape(-1, n_slots * n_users)
        gains = self.reports[rows].reshape(arrivals.shape)

        # This draws Bernoulli arrivals, and leaves uniform numbers in `gains`.
        draw_levels(self._counters[rows], sources.laws.arrival_rates, arrivals, gains)
        self._counters[rows] += n_slots * n_users
        if sources.is_rayleigh:
            fading = Rayleigh.from_uniform(gains)
        else:
            fading = self._draw_fading(sources.channel, rows).reshape(gains.shape)
        write_gains(sources.channel, fading, sources.laws, gains)

        if not sources.is_batched:
            for row in range(rows.start, rows.stop):
                self._draw_patterns(sources, row)
                if sources.link is not None:
                    self._draw_link(sources, row)
        peak_rates_of(self.reports[rows], sources.max_power, out=self.peak_rates[rows])

    def _draw_fading(self, channel: Channel, rows: slice) -> Floats:
        """The channel's next values, by environment, slot and user."""
        n_envs, n_slots, n_users = self.reports[rows].shape
        fading = np.empty((n_envs, n_slots, n_users))
        for block, streams in zip(fading, self._streams[rows], strict=True):
            stream = streams["channel"]
            values, stream.state = draw_fading(channel, stream.rng, n_slots, n_users, stream.state)
            block[:] = values
        return fading

    def _draw_patterns(self, sources: _Sources, row: int) -> None:
        """Replace an environment's Bernoulli arrivals, for the users that have another pattern."""
        n_slots = self.arrivals.shape[1]
        for first_user, (pattern, rates) in sources.patterns.items():
            stream = self._streams[row][first_user]
            arrivals, stream.state = draw_arrivals(
                pattern, stream.rng, n_slots, rates, stream.state
            )
            self.arrivals[row, :, first_user : first_user + len(rates)] = arrivals

    def _draw_link(self, sources: _Sources, row: int) -> None:
        """Turn an environment's gains into the link's reports and decodable gains."""
        stream = self._streams[row]["link"]
        gains = self.reports[row]
        reports, decodable, stream.state = draw_link(
            sources.link, stream.rng, gains, stream.state, sources.mean_gains
        )
        # A link may return `gains` itself as the decodable gains, so those are stored first.
        self.decodable[row] = decodable
        self.reports[row] = reports
