"""Draws an episode's *sample path*: its true SNRs, channel reports and packet arrivals.

A sample path depends on the seed but not on the agent's actions, so it is drawn ahead of time, in
*stretches* of several slots. A *report* (CSI) is the possibly outdated SNR that the scheduler sees.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...channels.reports import late_reports
from ...errors import InputValueError
from ...numerics import Floats
from ...numerics.compiler import numba_kernel
from ..step.records import ARRIVAL_AGE, ARRIVAL_BITS, ARRIVAL_COLUMNS, ARRIVAL_SLOT, ARRIVAL_USER
from .channels import SubbandFading, merged_into_subbands
from .fields import OFDMAScenario
from .packet_trace import PacketTrace
from .patterns import Patterns, interference_of
from .traffic import FullBuffer
from .traffic_kinds import draw_packets

MAX_PACKETS_PER_SLOT = 1000  # the limit on the mean packets per slot of all users together
_HIGHEST_SNR = 1e30  # a cap that keeps SNRs finite in float32
_ROUNDING = 1e-9  # in slots; a packet that arrives on a boundary belongs to the later slot


@numba_kernel
def _write_snrs(fading: Floats, snr_per_gain: Floats, snrs: NDArray[np.float32]) -> None:
    """Convert fading gains to SNRs, and write them into `snrs`.

    `fading` and `snrs` are (slots, users, sub-bands), and `snr_per_gain` is (users,).
    """
    for slot in range(len(fading)):
        for user, factor in enumerate(snr_per_gain):
            for subband in range(fading.shape[2]):
                snrs[slot, user, subband] = min(fading[slot, user, subband] * factor, _HIGHEST_SNR)


class Stretch(NamedTuple):
    """Consecutive slots of a sample path."""

    reports: NDArray[np.float32]  # (slots, users, sub-bands)
    snrs: NDArray[np.float32]  # the true SNRs, in the same shape
    # The Rayleigh factors on the interference, in the same shape; None if it does not fade.
    fades: NDArray[np.float32] | None
    packets: Floats  # (packets, ARRIVAL_COLUMNS), oldest first


class Sources:
    """A scenario's channel model and traffic sources, which all its sample paths share."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        packet_rates, _ = scenario.traffic_rates()
        packets_per_slot = packet_rates.sum()
        if packets_per_slot > MAX_PACKETS_PER_SLOT:
            raise InputValueError(
                f"the users get {packets_per_slot:,.0f} packets in a slot; the limit is "
                f"{MAX_PACKETS_PER_SLOT:,}. Give the same Mbit/s in fewer and larger packets."
            )
        self.scenario = scenario
        self.fading = SubbandFading(scenario.part("channel"), scenario.carrier(), scenario.n_users)
        self.snrs = scenario.serving_snrs()  # (users,) each user's SNR at a fading gain of 1
        self.traffic = {
            user: source
            for user, source in enumerate(scenario.traffic())
            if not isinstance(source, FullBuffer)
        }
        power_patterns = Patterns(scenario)  # the combinations of the cells' transmit powers
        interference = interference_of(scenario)  # (users, cells), relative to the noise
        # Each user's SINR divided by its SNR, at "full load": every cell uses its highest power.
        sinr_per_snr = power_patterns.at_full_load(interference)
        # `in_subbands` converts fading gains to rates with these two values.
        self._scales = self.snrs * sinr_per_snr  # (users,) the factors from fading gain to SINR
        self._highest = scenario.highest_efficiency()  # the highest rate, in bits/resource element

    def in_subbands(self, fading: Floats) -> Floats:
        """Reduce fading gains from (slots, users, frequencies) to (slots, users, sub-bands).

        The rates at full load are averaged over a sub-band's frequencies, and the average is
        converted back to a gain.
        """
        n_subbands = self.scenario.n_subbands
        if fading.shape[2] == n_subbands:
            return fading
        return merged_into_subbands(fading, n_subbands, scales=self._scales, max_bits=self._highest)

    def packet_traces(self) -> dict[int, PacketTrace]:
        """The traffic sources that replay recorded packets, keyed by user index."""
        return {
            user: source for user, source in self.traffic.items() if isinstance(source, PacketTrace)
        }

    def recorded_slots(self) -> float:
        """The length in slots of the longest channel or packet trace; 0 if there is none."""
        seconds = max((trace.seconds() for trace in self.packet_traces().values()), default=0)
        return max(self.fading.recorded_slots(), seconds / self.scenario.slot_seconds)


class SamplePath:
    """The random state of one episode, from which consecutive stretches are drawn."""

    def __init__(self, sources: Sources, rng: Generator) -> None:
        # `drop` is the seed of the users' positions. Adding it gives each placement different
        # fading and traffic, even with the same episode seed.
        key = int(rng.integers(2**62)) + sources.scenario.drop
        self._sources = sources
        # The fading, the interference and each user's traffic have separate generators, so that
        # changing one does not change the others' draws. The numbers after `key` make the seeds
        # distinct.
        self._fading_rng = np.random.default_rng([key, 0])
        self._interference_rng = np.random.default_rng([key, 0, 1])
        self._traffic_rngs = {
            user: np.random.default_rng([key, 1 + user]) for user in sources.traffic
        }
        self._fading_state: Any = None
        self._report_state: Any = None
        self._traffic_states: dict[int, Any] = dict.fromkeys(sources.traffic)
        # Packets that arrived during the last slot drawn, and belong to the next stretch.
        self._unseen = np.empty((0, ARRIVAL_COLUMNS))

    def start_traces_at(self, positions: Iterator[float]) -> None:
        """Set where each recorded trace starts. Call this before the first draw.

        `positions` yields the starting points, as fractions of a recording's length. The channel's
        traces, if any, consume the first values. Each packet trace then takes the next one.
        """
        self._fading_state = self._sources.fading.state_at(positions)
        for user, trace in self._sources.packet_traces().items():
            start_seconds = next(positions) * trace.seconds()
            self._traffic_states[user] = start_seconds  # a trace's state is its playback position

    def draw(self, n_slots: int) -> Stretch:
        """The next slots of the episode."""
        sources = self._sources
        fading, self._fading_state = sources.fading.sample(
            self._fading_rng, n_slots, self._fading_state
        )
        fading = sources.in_subbands(fading)
        snrs = np.empty(fading.shape, np.float32)
        _write_snrs(np.ascontiguousarray(fading), sources.snrs, snrs)
        reports = snrs
        delay = sources.scenario.report_delay
        period = sources.scenario.report_period
        if delay > 0 or period > 1:
            reports, self._report_state = late_reports(snrs, self._report_state, delay, period)
        fades = None
        # The interference gets Rayleigh fading of its own, unless the scheduler knows it in advance
        # (the cells coordinate, or there is only one).
        if not sources.scenario.foresees_interference:
            fades = self._interference_rng.standard_exponential(snrs.shape, np.float32)
        return Stretch(reports, snrs, fades, self._packets(n_slots))

    def draw_into(self, out: NDArray[np.float32]) -> Floats:
        """Draw the next stretch, write its channel arrays into `out`, and return its packets.

        `out` is (slots, arrays, users × sub-bands). Array 0 is the reports, and array 1 the true
        SNRs. Array 2 is the interference's fading, and exists only if the interference fades.
        """
        n_slots = len(out)
        stretch = self.draw(n_slots)
        out[:, 0] = stretch.reports.reshape(n_slots, -1)
        out[:, 1] = stretch.snrs.reshape(n_slots, -1)
        if stretch.fades is not None:
            out[:, 2] = stretch.fades.reshape(n_slots, -1)
        return stretch.packets

    def _packets(self, n_slots: int) -> Floats:
        """The packets that are first seen in the next slots, as (packets, ARRIVAL_COLUMNS).

        A packet is seen in the slot after its arrival, so those of the last slot are held back.
        """
        slot_seconds = self._sources.scenario.slot_seconds
        stretch_seconds = n_slots * slot_seconds
        # The empty first entries let `np.concatenate` work when no user has packets.
        times_by_user = [np.empty(0)]
        sizes_by_user = [np.empty(0)]
        packet_counts = []
        for user, source in self._sources.traffic.items():
            rng = self._traffic_rngs[user]
            state = self._traffic_states[user]
            times, sizes, next_state = draw_packets(source, rng, stretch_seconds, state)
            self._traffic_states[user] = next_state
            times_by_user.append(times)
            sizes_by_user.append(sizes)
            packet_counts.append(len(times))
        arrival_times = np.concatenate(times_by_user) / slot_seconds  # in slots
        users = list(self._sources.traffic.keys())

        # ARRIVAL_SLOT is the slot in which a packet is first seen, and ARRIVAL_AGE its age by then.
        new_packets = np.empty((len(arrival_times), ARRIVAL_COLUMNS))
        new_packets[:, ARRIVAL_SLOT] = np.floor(arrival_times + _ROUNDING) + 1
        new_packets[:, ARRIVAL_USER] = np.repeat(users, packet_counts)
        new_packets[:, ARRIVAL_BITS] = whole_bits(np.concatenate(sizes_by_user))
        new_packets[:, ARRIVAL_AGE] = new_packets[:, ARRIVAL_SLOT] - arrival_times
        oldest_first = arrival_times.argsort(kind="stable")
        packets = np.concatenate([self._unseen, new_packets[oldest_first]])

        is_for_next_stretch = packets[:, ARRIVAL_SLOT] >= n_slots
        self._unseen = packets[is_for_next_stretch]
        self._unseen[:, ARRIVAL_SLOT] -= n_slots
        return packets[~is_for_next_stretch]


def whole_bits(sizes: Floats) -> Floats:
    """Convert packet sizes in bytes to whole numbers of bits, at least 1."""
    return np.asarray(np.rint(8 * sizes).clip(min=1))


# The limits on a stretch's length. The random draws depend on that length, so never change these
# limits, and never make the length depend on the number of environments.
_FEWEST_SLOTS = 8
_EFFICIENT_SLOTS = 64  # fading costs half as much time per slot with 64 slots as with 10
_MOST_SLOTS = 256
# Budgets for the number of channel gains in a stretch, which is slots × users × sub-bands.
_SMALL_NETWORK_BUDGET = 2**15
_LARGE_NETWORK_BUDGET = 2**19


def stretch_slots(scenario: OFDMAScenario) -> int:
    """Return the number of slots in one stretch: as many as fit in the budget, within limits.

    A small network gets 64 to 256 slots, and a large one gets 8 to 64.
    """
    gains_per_slot = scenario.n_users * scenario.n_subbands
    is_small_network = gains_per_slot * _EFFICIENT_SLOTS <= _SMALL_NETWORK_BUDGET
    if is_small_network:
        return min(_SMALL_NETWORK_BUDGET // gains_per_slot, _MOST_SLOTS)
    n_slots = _LARGE_NETWORK_BUDGET // gains_per_slot
    return int(np.clip(n_slots, _FEWEST_SLOTS, _EFFICIENT_SLOTS))
