"""What a frame shows, apart from how it is drawn."""

from typing import NamedTuple

import numpy as np

from ...core.model import Frame
from ...numerics import Flags, Integers
from ..scenario.constants import sizes_of
from ..scenario.fields import OFDMAScenario
from ..step.records import SEEN_PACKETS, outcome_of, slot_of

_MOST_BARS = 21


class Progress(NamedTuple):
    """How far an RT user's oldest packet with unsent bits has come."""

    user: int
    sent: float  # the share of its bits
    elapsed: float  # the share of its time
    has_missed: bool  # a packet in this slot


class Scene:
    """The last slots' sub-bands, and each RT packet's progress towards its deadline."""

    def __init__(self, scenario: OFDMAScenario, frame: Frame) -> None:
        self.scenario = scenario
        self.slot = frame.slot
        sizes = sizes_of(scenario)
        self._state = slot_of(sizes, frame.state)
        self._outcome = outcome_of(sizes, frame.outcome)

        earlier_outcomes = [outcome for _, outcome in frame.earlier]
        rows = np.array([*earlier_outcomes, frame.outcome])
        outcomes = outcome_of(sizes, rows)
        by_cell = (len(rows), scenario.n_cells, -1)
        # (slots, cells, sub-bands) each sub-band's user, counted from 1 in its cell; 0 is none.
        self.users: Integers = outcomes.assignment.astype(np.int64).reshape(by_cell)
        # A 0 in front stands for no user, so that `users` can index the errors.
        errors = np.insert(outcomes.block_errors.reshape(by_cell), 0, 0, axis=2)
        self.is_lost: Flags = np.take_along_axis(errors, self.users, 2) > 0

    def progress(self) -> list[Progress]:
        """The progress of as many RT users as there is room for."""
        bars = []
        rt_users = np.flatnonzero(self.scenario.is_rt())[:_MOST_BARS].tolist()
        for rt_index, user in enumerate(rt_users):
            oldest = rt_index * SEEN_PACKETS
            bits = self._state.packet_bits[oldest]
            sent = 0.0
            elapsed = 0.0
            if bits:
                sent = 1 - self._state.packet_unsent[oldest] / bits
                elapsed = (
                    1 - self._state.packet_slots_left[oldest] / self.scenario.deadlines()[user]
                )
            has_missed = bool(self._outcome.rt_missed[rt_index] > 0)
            bars.append(Progress(user, sent, elapsed, has_missed))
        return bars

    def name(self, user: int) -> str:
        return self.scenario.user_names()[user]

    def name_in_cell(self, place: int) -> str:
        """The name of any cell's user at this place, without the cell."""
        return self.name(place).rpartition(":")[2]

    def headline(self) -> str:
        outcome = self._outcome
        nrt_mbps = outcome.rates[~self.scenario.is_rt()].sum()
        return (
            f"slot {self.slot}: {nrt_mbps:.0f} Mbit/s for NRT users; "
            f"{outcome.rt_served.sum():.0f} RT packets served, {outcome.rt_missed.sum():.0f} missed"
        )
