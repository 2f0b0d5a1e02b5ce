"""One episode's SNRs, CSI reports and packets. They depend on its seed alone."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...channels.reports import late_reports
from ...numerics import Floats
from ...numerics.compiler import kernel
from .channels import SubbandFading, merged_into_subbands
from .constants import attenuations_of
from .fields import OFDMAScenario
from .traffic import FullBuffer
from .traffic_kinds import draw_packets

_HIGHEST_SNR = 1e30  # keeps it finite in single precision
_ROUNDING = 1e-9  # of a slot; a packet that arrives on a slot's edge belongs to the later slot


@kernel
def _write_snrs(fading: Floats, means: Floats, snrs: NDArray[np.float32]) -> None:
    for slot in range(len(fading)):
        for user, mean in enumerate(means):
            for subband in range(fading.shape[2]):
                snrs[slot, user, subband] = min(fading[slot, user, subband] * mean, _HIGHEST_SNR)


class Stretch(NamedTuple):
    reports: NDArray[np.float32]  # (slots, users, sub-bands)
    snrs: NDArray[np.float32]
    packets: (
        Floats  # (packets, 3) the slot in which it is seen, its user and its bits; oldest first
    )


class Sources:
    """What a scenario's sample paths are drawn from."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        self.fading = SubbandFading(scenario.part("channel"), scenario.carrier(), scenario.n_users)
        self.snrs, self.slot_seconds = scenario.own_snrs(), scenario.slot_seconds
        self.drop = scenario.drop  # other users have other fading and traffic, under the same seed
        self.lateness = scenario.report_delay, scenario.report_period
        users = enumerate(scenario.traffic())
        self.traffic = {user: each for user, each in users if not isinstance(each, FullBuffer)}
        self._scenario = scenario

    def in_subbands(self, fading: Floats) -> Floats:
        """The fading of the sub-bands, even if that of their resource blocks was drawn."""
        scenario = self._scenario
        if fading.shape[2] == scenario.n_subbands:
            return fading
        scales = self.snrs * attenuations_of(scenario)[-1]  # while every cell sends
        highest = scenario.highest_efficiency()
        return merged_into_subbands(fading, scenario.n_subbands, scales, highest)


class SamplePath:
    def __init__(self, sources: Sources, rng: Generator) -> None:
        key = int(rng.integers(2**62)) + sources.drop
        # Each part has a generator of its own, so that a change to one leaves the others' draws.
        self._sources, self._rng = sources, np.random.default_rng([key, 0])
        self._generators = {
            user: np.random.default_rng([key, 1 + user]) for user in sources.traffic
        }
        self._states: dict[Any, Any] = dict.fromkeys(["fading", "reports", *sources.traffic])
        self._unseen = np.empty((0, 3))  # packets that arrived in the last slot that was drawn

    def draw(self, n_slots: int) -> Stretch:
        sources, states = self._sources, self._states
        fading, states["fading"] = sources.fading.sample(self._rng, n_slots, states["fading"])
        fading = sources.in_subbands(fading)
        reports = snrs = np.empty(fading.shape, np.float32)
        _write_snrs(np.ascontiguousarray(fading), sources.snrs, snrs)
        if sources.lateness != (0, 1):
            reports, states["reports"] = late_reports(snrs, states["reports"], *sources.lateness)
        return Stretch(reports, snrs, self._packets(n_slots))

    def draw_into(self, gains: NDArray[np.float32]) -> Floats:
        """Fill (slots, 2, users × sub-bands) with the reports and SNRs. Returns the packets."""
        reports, snrs, packets = self.draw(n_slots := len(gains))
        gains[:, 0], gains[:, 1] = reports.reshape(n_slots, -1), snrs.reshape(n_slots, -1)
        return packets

    def _packets(self, n_slots: int) -> Floats:
        slot, states = self._sources.slot_seconds, self._states
        times, sizes = [np.empty(0)], [np.empty(0)]
        for user, source in self._sources.traffic.items():
            *drawn, states[user] = draw_packets(
                source, self._generators[user], n_slots * slot, states[user]
            )
            times.append(drawn[0])
            sizes.append(drawn[1])
        users = np.repeat(list(self._sources.traffic), list(map(len, times[1:])))
        when, bits = np.concatenate(times), np.rint(8 * np.concatenate(sizes)).clip(min=1)
        new = np.column_stack([np.floor(when / slot + _ROUNDING) + 1, users, bits])
        packets = np.concatenate([self._unseen, new[when.argsort(kind="stable")]])
        is_later = packets[:, 0] >= n_slots
        self._unseen = packets[is_later] - (n_slots, 0, 0)
        return packets[~is_later]
