"""One episode's SNRs, CSI reports and packets. They depend on its seed alone."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...channels.reports import late_reports
from ...errors import InputError
from ...numerics import Floats
from ...numerics.compiler import kernel
from ..step.records import ARRIVAL_AGE, ARRIVAL_BITS, ARRIVAL_COLUMNS, ARRIVAL_SLOT, ARRIVAL_USER
from .channels import SubbandFading, merged_into_subbands
from .constants import attenuations_of
from .fields import OFDMAScenario
from .packet_trace import PacketTrace
from .traffic import FullBuffer
from .traffic_kinds import draw_packets

MAX_PACKETS_A_SLOT = 1000  # on average, of all users together
# The gains in one call of a channel's `sample`. This shapes the random stream, so it must never
# change, nor depend on the number of environments.
_SAMPLED_GAINS = 2**15
_FEWEST_SLOTS = 8
_MOST_SLOTS = 256
_HIGHEST_SNR = 1e30  # keeps it finite in single precision
_ROUNDING = 1e-9  # of a slot; a packet that arrives on a slot's edge belongs to the later slot


@kernel
def _write_snrs(fading: Floats, means: Floats, snrs: NDArray[np.float32]) -> None:
    """Write fading × each user's mean SNR into `snrs`. Both are (slots, users, sub-bands)."""
    for slot in range(len(fading)):
        for user, mean in enumerate(means):
            for subband in range(fading.shape[2]):
                snrs[slot, user, subband] = min(fading[slot, user, subband] * mean, _HIGHEST_SNR)


class Stretch(NamedTuple):
    """Some slots of a sample path."""

    reports: NDArray[np.float32]  # (slots, users, sub-bands)
    snrs: NDArray[np.float32]
    packets: Floats  # (packets, ARRIVAL_COLUMNS), oldest first


class Sources:
    """What a scenario's sample paths are drawn from."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        packets_a_slot = scenario.traffic_rates()[0].sum()
        if packets_a_slot > MAX_PACKETS_A_SLOT:
            raise InputError(
                f"the users get {packets_a_slot:,.0f} packets in a slot; the limit is "
                f"{MAX_PACKETS_A_SLOT:,}. Give the same Mbit/s in fewer and larger packets."
            )
        self.scenario = scenario
        self.fading = SubbandFading(scenario.part("channel"), scenario.carrier(), scenario.n_users)
        self.snrs = scenario.serving_snrs()
        self.traffic = {
            user: source
            for user, source in enumerate(scenario.traffic())
            if not isinstance(source, FullBuffer)
        }
        self._scales = self.snrs * attenuations_of(scenario)[-1]  # while every cell sends
        self._highest = scenario.highest_efficiency()

    def in_subbands(self, fading: Floats) -> Floats:
        """The fading of the sub-bands, even if that of their parts was drawn."""
        n_subbands = self.scenario.n_subbands
        if fading.shape[2] == n_subbands:
            return fading
        return merged_into_subbands(fading, n_subbands, self._scales, self._highest)

    def packet_traces(self) -> dict[int, PacketTrace]:
        """The recordings of packets, by their users."""
        return {
            user: source for user, source in self.traffic.items() if isinstance(source, PacketTrace)
        }

    def recorded_slots(self) -> float:
        """The length of the longest trace, of gains or of packets; 0 if there is none."""
        seconds = max((trace.seconds() for trace in self.packet_traces().values()), default=0)
        return max(self.fading.recorded_slots(), seconds / self.scenario.slot_seconds)


class SamplePath:
    """One episode, a stretch at a time."""

    def __init__(self, sources: Sources, rng: Generator) -> None:
        # Another drop has other fading and traffic under the same seed.
        key = int(rng.integers(2**62)) + sources.scenario.drop
        self._sources = sources
        # Each part has a generator of its own, so that a change to one leaves the others' draws.
        self._fading_rng = np.random.default_rng([key, 0])
        self._traffic_rngs = {
            user: np.random.default_rng([key, 1 + user]) for user in sources.traffic
        }
        self._fading_state: Any = None
        self._report_state: Any = None
        self._traffic_states: dict[int, Any] = dict.fromkeys(sources.traffic)
        self._unseen = np.empty((0, ARRIVAL_COLUMNS))  # that arrived in the last slot drawn

    def start_traces_at(self, positions: Iterator[float]) -> None:
        """Before the first draw, let each trace start at the next share of its length."""
        self._fading_state = self._sources.fading.state_at(positions)
        for user, trace in self._sources.packet_traces().items():
            self._traffic_states[user] = next(positions) * trace.seconds()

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
        return Stretch(reports, snrs, self._packets(n_slots))

    def draw_into(self, gains: NDArray[np.float32]) -> Floats:
        """Fill (slots, 2, users × sub-bands) with the reports and SNRs. Returns the packets."""
        n_slots = len(gains)
        stretch = self.draw(n_slots)
        gains[:, 0] = stretch.reports.reshape(n_slots, -1)
        gains[:, 1] = stretch.snrs.reshape(n_slots, -1)
        return stretch.packets

    def _packets(self, n_slots: int) -> Floats:
        """The packets that are first seen in the next slots, as (packets, ARRIVAL_COLUMNS).

        A packet is seen in the slot after its arrival, so those of the last slot are held back.
        """
        slot_seconds = self._sources.scenario.slot_seconds
        times_by_user = [np.empty(0)]
        sizes_by_user = [np.empty(0)]
        for user, source in self._sources.traffic.items():
            times, sizes, self._traffic_states[user] = draw_packets(
                source, self._traffic_rngs[user], n_slots * slot_seconds, self._traffic_states[user]
            )
            times_by_user.append(times)
            sizes_by_user.append(sizes)
        counts = [len(times) for times in times_by_user[1:]]
        arrivals = np.concatenate(times_by_user) / slot_seconds

        new_packets = np.empty((len(arrivals), ARRIVAL_COLUMNS))
        new_packets[:, ARRIVAL_SLOT] = np.floor(arrivals + _ROUNDING) + 1
        new_packets[:, ARRIVAL_USER] = np.repeat(list(self._sources.traffic), counts)
        new_packets[:, ARRIVAL_BITS] = whole_bits(np.concatenate(sizes_by_user))
        new_packets[:, ARRIVAL_AGE] = new_packets[:, ARRIVAL_SLOT] - arrivals
        packets = np.concatenate([self._unseen, new_packets[arrivals.argsort(kind="stable")]])
        is_later = packets[:, ARRIVAL_SLOT] >= n_slots
        self._unseen = packets[is_later]
        self._unseen[:, ARRIVAL_SLOT] -= n_slots
        return packets[~is_later]


def whole_bits(sizes: Floats) -> Floats:
    """The bits of packets with so many bytes, rounded, and at least 1."""
    return np.asarray(np.rint(8 * sizes).clip(min=1))


def stretch_slots(scenario: OFDMAScenario) -> int:
    """The slots that are drawn at a time."""
    n_gains = scenario.n_users * scenario.n_subbands
    return min(max(_SAMPLED_GAINS // n_gains, _FEWEST_SLOTS), _MOST_SLOTS)
