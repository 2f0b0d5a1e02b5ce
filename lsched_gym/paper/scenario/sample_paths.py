"""Draw the random inputs of a batch of environments: packet arrivals and channel gains.

An environment's sequence of inputs is its *sample path*. It depends only on the environment's seed,
never on the actions, so it is drawn ahead of time in *blocks* of many slots. The blocks of
several environments are drawn together, in *chunks* that fit in the CPU cache.

A draw uses three parts of a scenario:

- The channel produces random fading. Scaled and clipped for each user, that is the user's *gain*.
- The link, if there is one, makes the scheduler's knowledge imperfect. From the gain it derives the
  *report*, which the scheduler sees, and the hidden *decodable gain*, which decides reception.
- A traffic *pattern* generates the arrivals of the real-time ("rt") or non-real-time ("nrt") users.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...channels import Channel, Rayleigh
from ...channels.laws import draw_fading
from ...core.model import OwnsArrays
from ...errors import InputTypeError, InputValueError, users_code
from ...numerics import Flags, Floats, Integers
from ...numerics.draws import draw_arrivals_and_uniforms, scale_fading
from ...numerics.rows import as_slice
from ...numerics.threads import split_over_threads
from ...support.parts import checked_sample
from ..step.encoding import peak_rates_of
from .constants import UserDistributions, user_distributions
from .fields import MAX_GAIN, Scenario
from .links import Link
from .traffic import Bernoulli, Traffic

# Slots × users in one call of a channel's or a pattern's `sample`. It affects which values a seed
# produces, so it must never change, nor depend on the number of environments.
_ENTRIES_PER_SAMPLE_CALL = 2560
# About how many values to draw at once, so that they fit in the CPU cache. Results do not depend
# on this number.
_ENTRIES_IN_CACHE = 2**14
# The estimated work of drawing one chunk. `split_over_threads` uses at most one thread for every
# 10,000 units of work.
_WORK_PER_CHUNK = 4096
# Rayleigh gains are so cheap that threads would slow down a batch of a few hundred environments.
_WORK_PER_RAYLEIGH_CHUNK = 1024
# Identifies the link's random stream. A pattern's stream is identified by the index of its first
# user, which is always smaller.
_LINK_STREAM = 2**20
# Limits on the number of slots in a block. The minimum depends on how the block is drawn: by the
# counter-based generator alone (see `_Sources`), or with calls of `sample`.
_SHORTEST_COUNTER_BASED_BLOCK = 16
_SHORTEST_SAMPLED_BLOCK = 8
_LONGEST_BLOCK = 256


def draw_arrivals(
    pattern: Traffic, rng: np.random.Generator, n_slots: int, rates: Floats, state: Any
) -> tuple[Flags, Any]:
    """Call `pattern.sample` and validate its result.

    Returns the arrivals, (slots, users), and the pattern's next state.
    """
    with users_code():  # marks any exception as coming from custom code
        answer = pattern.sample(rng, n_slots, rates.copy(), state)
    owner = f"traffic {type(pattern).__name__}"
    arrivals, state = checked_sample(owner, answer, "arrivals", (n_slots, len(rates)))
    arrivals = np.asarray(arrivals)
    if arrivals.dtype != np.bool_ and not np.isin(arrivals, (0, 1)).all():
        raise InputValueError(f"{owner} gave an arrival that is not 0 or 1")
    return arrivals.astype(np.bool_), state


def write_gains(channel: Channel, fading: Floats, laws: UserDistributions, gains: Floats) -> None:
    """Scale and clip `fading`, and write the result into `gains`.

    `laws` holds the parameters of the users' distributions, including a scale and a ceiling for
    each column of `fading`. `channel` is used only in the error message.
    """
    fading = np.require(fading, np.float64, ["C_CONTIGUOUS", "WRITEABLE"])
    is_valid = scale_fading(fading, laws.scales, laws.ceilings, gains)
    if not is_valid:
        raise InputValueError(f"channel {channel!r} gave a negative or non-finite value")


def gains_from(scenario: Scenario, fading: Floats) -> Floats:
    """Return the gains, (slots, users), for these fading values."""
    gains = np.empty(fading.shape)
    write_gains(scenario.part("channel"), fading, user_distributions(scenario), gains)
    return gains


def draw_gains(scenario: Scenario, rng: np.random.Generator, n_slots: int) -> Floats:
    """The gains of one episode, slots × users."""
    fading, _ = draw_fading(scenario.part("channel"), rng, n_slots, scenario.n_users, state=None)
    return gains_from(scenario, fading)


def draw_link(
    link: Any, rng: np.random.Generator, gains: Floats, state: Any, mean_gains: Floats
) -> tuple[Floats, Floats, Any]:
    """The reports and the decodable gains, by slot and user, and the link's next state.

    It calls `link.sample`, and validates the result if the link is custom.
    """
    if type(link) is Link:  # the built-in link needs no validation
        return link.sample(rng, gains, state, mean_gains)
    inherits_built_in_sample = isinstance(link, Link) and type(link).sample is Link.sample
    with users_code():
        if inherits_built_in_sample:
            answer = link.sample(rng, gains.copy(), state, mean_gains)
        else:  # a custom `sample` method does not take `mean_gains`
            answer = link.sample(rng, gains.copy(), state)

    owner = f"link {type(link).__name__}"
    if not isinstance(answer, tuple) or len(answer) != 3:
        raise InputTypeError(f"{owner}: sample must return (reports, decodable, state)")
    reports, decodable, state = answer
    reports = np.asarray(reports, np.float64)
    decodable = np.asarray(decodable, np.float64)
    for values in (reports, decodable):
        if values.shape != gains.shape:
            raise InputValueError(
                f"{owner}: sample returned shape {values.shape}, not {gains.shape}"
            )
        is_valid = (values >= 0) & (values <= MAX_GAIN)
        if not is_valid.all():
            raise InputValueError(
                f"{owner} gave a gain that is negative, not finite or over {MAX_GAIN:g}"
            )
    return reports, decodable, state


class _Stream:
    """The random generator and the state of one environment's channel, pattern or link."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.state: Any = None


class _Sources:
    """The channel, link and traffic patterns of one scenario, with their per-user parameters."""

    def __init__(self, scenario: Scenario) -> None:
        self.channel = scenario.part("channel")
        is_ideal_link = scenario.link_tables() is None  # only an imperfect link has tables
        self.link: Any = None if is_ideal_link else scenario.part("link")
        self.max_power = scenario.max_power
        self.mean_gains = scenario.mean_gains()
        # The parameters of each user's probability laws: arrival rate, gain scale and gain ceiling.
        self.laws = user_distributions(scenario)
        # Rayleigh fading and Bernoulli traffic are drawn for all environments at once, which is
        # fastest. They use a counter-based generator, which computes each random number from an
        # integer counter. Everything else is drawn per environment, with NumPy's generators.
        self.is_rayleigh = type(self.channel) is Rayleigh
        # The non-Bernoulli patterns and their arrival rates, keyed by the index of the first user
        # that each applies to.
        self.patterns: dict[int, tuple[Traffic, Floats]] = {}
        for user_class, first_user in (("rt", 0), ("nrt", scenario.n_rt)):
            pattern = scenario.part(f"{user_class}_traffic")
            rates = scenario.per_user(f"{user_class}_arrival_rate")
            if type(pattern) is not Bernoulli and len(rates):
                self.patterns[first_user] = (pattern, rates)

    @property
    def is_all_counter_based(self) -> bool:
        """Whether the counter-based generator draws everything, for all environments at once."""
        return self.is_rayleigh and not self.patterns and self.link is None

    def repeat_laws(self, n_slots: int) -> None:
        """Repeat the arrays of `laws`, from (users,) to (slots × users,), to match a flat block."""
        self.laws = UserDistributions(
            arrival_rates=np.tile(self.laws.arrival_rates, n_slots),
            scales=np.tile(self.laws.scales, n_slots),
            ceilings=np.tile(self.laws.ceilings, n_slots),
        )


def _new_streams(
    sources: _Sources, channel_rng: np.random.Generator, seed: int
) -> dict[int | str, _Stream]:
    """Return one environment's streams, keyed by "channel", "link" or a pattern's first user.

    Patterns and links have generators of their own, so the gains do not depend on them.
    """
    streams: dict[int | str, _Stream] = {"channel": _Stream(channel_rng)}
    for first_user in sources.patterns:
        pattern_rng = np.random.default_rng([seed, first_user])
        streams[first_user] = _Stream(pattern_rng)
    if sources.link is not None:
        link_rng = np.random.default_rng([seed, _LINK_STREAM])
        streams["link"] = _Stream(link_rng)
    return streams


def _flat_blocks(blocks: NDArray[Any]) -> NDArray[Any]:
    """View an array (environments, slots, users) as (environments, slots × users)."""
    return blocks.reshape(len(blocks), -1)


class SamplePaths(OwnsArrays):
    """A block of pre-drawn slots for each environment.

    `arrivals`, `reports`, `peak_rates` and `decodable` have the shape (environments, slots, users).
    A peak rate is the rate on the reported gain at maximum power. Without a link, `decodable` is
    empty. `cursors` holds each environment's next slot in its block. Arguments named `rows` select
    environments by index. The base class keeps the arrays writable after unpickling.
    """

    def __init__(self, scenarios: Sequence[Scenario], n_envs: int) -> None:
        self._sources = [_Sources(scenario) for scenario in scenarios]
        self._thread_work = self._work_per_chunk(scenarios)
        n_users = scenarios[0].n_users
        n_slots = self._block_length(n_envs, n_users)
        for sources in self._sources:
            sources.repeat_laws(n_slots)

        shape = (n_envs, n_slots, n_users)
        empty_shape = (n_envs, 1, 0)  # no entries, but the three axes that compiled code expects
        has_link = self._sources[0].link is not None
        self.scenario_indices = np.zeros(n_envs, np.int64)  # indices into the `scenarios` argument
        self.arrivals = np.zeros(shape, np.bool_)
        self.reports = np.zeros(shape)
        self.peak_rates = np.zeros(shape)
        self.decodable = np.zeros(shape if has_link else empty_shape)
        self.cursors = np.zeros(n_envs, np.int64)
        # Each environment's position in the counter-based generator, where its next block starts.
        self._counters = np.zeros(n_envs, np.int64)
        self._streams: list[dict[int | str, _Stream]] = [{} for _ in range(n_envs)]

    def _work_per_chunk(self, scenarios: Sequence[Scenario]) -> int:
        """Return the estimated cost of drawing one chunk, or 0 to disable threading."""
        if any(scenario.custom_parts() for scenario in scenarios):
            return 0  # a custom channel, pattern or link need not be thread-safe
        if all(sources.is_rayleigh and sources.link is None for sources in self._sources):
            return _WORK_PER_RAYLEIGH_CHUNK
        return _WORK_PER_CHUNK

    def _block_length(self, n_envs: int, n_users: int) -> int:
        """Return the number of slots in a block."""
        if all(sources.is_all_counter_based for sources in self._sources):
            # Environments are drawn together only if they share a scenario. So aim for one chunk
            # per scenario, and take as many slots as those chunks can hold.
            n_chunks = len(self._sources)
            total_entries = n_chunks * _ENTRIES_IN_CACHE
            entries_per_slot = n_envs * n_users
            n_slots = max(total_entries // entries_per_slot, _SHORTEST_COUNTER_BASED_BLOCK)
        else:
            # Each block takes one call of `sample`, and the size of that call is fixed.
            n_slots = max(_ENTRIES_PER_SAMPLE_CALL // n_users, _SHORTEST_SAMPLED_BLOCK)
        return min(n_slots, _LONGEST_BLOCK)

    def restart(self, rows: Integers, generators: list[np.random.Generator], keys: Floats) -> None:
        """Start new sample paths for these environments.

        Args:
            rows: The environments to restart.
            generators: For each row, the generator for its fading, unless that is Rayleigh.
            keys: For each row, a random number in [0, 1). It seeds the arrivals, the link and
                Rayleigh fading.
        """
        # Turn the keys into integer seeds, small enough that counting up from them cannot overflow.
        seeds = (keys * 2.0**62).astype(np.int64)
        for row, rng, seed in zip(rows.tolist(), generators, seeds.tolist(), strict=True):
            sources = self._sources[self.scenario_indices[row]]
            self._streams[row] = _new_streams(sources, rng, seed)
        n_users = self.reports.shape[2]
        # The counter-based generator is one long sequence, and a seed is a position in it. A slot
        # uses one number per user. One slot is skipped, so that the paths match older versions.
        self._counters[rows] = seeds + n_users
        self._draw(rows)

    def refill(self, will_restart: Flags | bool = False) -> None:
        """Draw a new block for each environment that has used up its current one.

        `will_restart` marks environments that are about to be restarted. They need no new block,
        and are skipped.
        """
        is_used_up = self.cursors == self.reports.shape[1]
        self._draw(np.flatnonzero(is_used_up & np.logical_not(will_restart)))

    def _draw(self, rows: Integers) -> None:
        """Draw a new block for each of these environments."""
        # Mark the blocks as used up, so that no partly drawn slot is read if a draw raises.
        self.cursors[rows] = self.reports.shape[1]
        chunks = self._chunks(rows)

        def draw_chunks(thread_share: slice) -> None:
            for chunk in chunks[thread_share]:
                self._draw_chunk(chunk)

        split_over_threads(draw_chunks, len(chunks), self._thread_work)
        self.cursors[rows] = 0

    def _chunks(self, rows: Integers) -> list[slice]:
        """Split `rows` into slices of consecutive environments that share a scenario.

        Each slice is small enough for its blocks to fit in the CPU cache.
        """
        _, n_slots, n_users = self.reports.shape
        max_rows = max(_ENTRIES_IN_CACHE // (n_slots * n_users), 1)
        has_gap = np.diff(rows) != 1
        changes_scenario = np.diff(self.scenario_indices[rows]) != 0
        breaks = np.flatnonzero(has_gap | changes_scenario) + 1
        chunks = []
        for consecutive_rows in np.split(rows, breaks):
            for start in range(0, len(consecutive_rows), max_rows):
                chunk_rows = consecutive_rows[start : start + max_rows]
                chunks.append(as_slice(chunk_rows))
        return chunks

    def _draw_chunk(self, rows: slice) -> None:
        """Draw new blocks for consecutive environments that share a scenario."""
        sources = self._sources[self.scenario_indices[rows.start]]
        arrivals = _flat_blocks(self.arrivals[rows])
        reports = _flat_blocks(self.reports[rows])
        uniforms = reports  # borrow this memory as scratch space, until the reports are written

        # Draw Bernoulli arrivals for all users, and the uniform numbers for Rayleigh fading.
        self._draw_counter_based(sources, rows, arrivals, uniforms)
        if sources.is_rayleigh:
            fading = Rayleigh.from_uniform(uniforms)  # a new array
        else:
            fading = _flat_blocks(self._draw_fading(sources.channel, rows))
        # Without a link, the reports are simply the gains.
        write_gains(sources.channel, fading, sources.laws, gains=reports)

        # Other patterns replace the Bernoulli arrivals, and a link replaces the reports.
        if not sources.is_all_counter_based:
            for row in range(rows.start, rows.stop):
                self._draw_patterns(sources, row)
                if sources.link is not None:
                    self._draw_link(sources, row)
        peak_rates_of(self.reports[rows], sources.max_power, out=self.peak_rates[rows])

    def _draw_counter_based(
        self, sources: _Sources, rows: slice, arrivals: Flags, uniforms: Floats
    ) -> None:
        """Fill `arrivals` and `uniforms`, both of shape (environments, slots × users)."""
        draw_arrivals_and_uniforms(
            self._counters[rows], sources.laws.arrival_rates, arrivals, uniforms
        )
        entries_per_block = uniforms.shape[1]
        self._counters[rows] += entries_per_block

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
        # `decodable` may be `gains` itself, which is a view of `self.reports`. So store it before
        # the reports overwrite that memory.
        self.decodable[row] = decodable
        self.reports[row] = reports
