"""Extracts the data that the image and text renderers show.

A `Frame` holds the simulator's flat state and outcome rows, and those of the slots before.
`Scene` derives from it who was served on each sub-band, and the progress of each real-time (RT)
user's oldest packet. NRT users are the non-real-time ones.
"""

from typing import NamedTuple

import numpy as np

from ...core.model import Frame
from ...numerics import Flags, Floats, Integers
from ..scenario.constants import sizes_of
from ..scenario.fields import OFDMAScenario
from ..step.records import SEEN_PACKETS, outcome_of, slot_state_of

_MOST_BARS = 21  # the most RT users whose progress is shown


class Progress(NamedTuple):
    """How far an RT user's oldest packet with unsent bits has come."""

    user: int
    sent: float  # the fraction of its bits that has been sent
    elapsed: float  # the fraction of the time to its deadline that has passed
    has_missed: bool  # whether any of the user's packets missed its deadline in this slot


class Scene:
    """The last slots' sub-bands, and each RT packet's progress towards its deadline."""

    def __init__(self, scenario: OFDMAScenario, frame: Frame) -> None:
        self.scenario = scenario
        self.slot = frame.slot
        sizes = sizes_of(scenario)
        # Split the two flat rows into named fields.
        self._state = slot_state_of(sizes, frame.state)
        self._outcome = outcome_of(sizes, frame.outcome)

        # `history` has the same fields as `self._outcome`, with the slots as a first axis.
        outcome_rows = [outcome for _state, outcome in frame.earlier]
        outcome_rows.append(frame.outcome)
        history = outcome_of(sizes, np.array(outcome_rows))
        shape_by_cell = (len(outcome_rows), scenario.n_cells, -1)
        # (slots, cells, sub-bands) each sub-band's user, counted from 1 in its cell; 0 is none.
        self.users: Integers = history.assignment.astype(np.int64).reshape(shape_by_cell)
        # (slots, cells, sub-bands) each sub-band's share of full power.
        self.powers: Floats = history.power.reshape(shape_by_cell)
        user_errors = history.block_errors.reshape(shape_by_cell)  # (slots, cells, users per cell)
        # Prepend an error-free entry for "no user", so that `self.users` can be the index.
        errors = np.insert(user_errors, 0, values=0, axis=2)
        # (slots, cells, sub-bands) whether the block sent on each sub-band was lost.
        self.is_lost: Flags = np.take_along_axis(errors, self.users, axis=2) > 0

    def progress(self) -> list[Progress]:
        """Return the progress of the first `_MOST_BARS` RT users."""
        bars = []
        rt_users = np.flatnonzero(self.scenario.is_rt())[:_MOST_BARS].tolist()
        # `rt_index` counts only the RT users, and `user` counts all users.
        for rt_index, user in enumerate(rt_users):
            # The state lists SEEN_PACKETS packets per RT user, oldest first.
            oldest = rt_index * SEEN_PACKETS
            bits = self._state.packet_bits[oldest]
            has_packet = bits != 0
            sent = 0.0
            elapsed = 0.0
            if has_packet:
                sent = 1 - self._state.packet_unsent[oldest] / bits
                deadline = self.scenario.deadlines()[user]
                elapsed = 1 - self._state.packet_slots_left[oldest] / deadline
            has_missed = bool(self._outcome.rt_missed[rt_index] > 0)
            bars.append(Progress(user, sent, elapsed, has_missed))
        return bars

    def name(self, user: int) -> str:
        """Return a user's name, such as "R0", or "2:R0" if there are several cells."""
        return self.scenario.user_names()[user]

    def name_in_cell(self, index_in_cell: int) -> str:
        """Return a name without its cell prefix, such as "R0". `index_in_cell` starts at 0."""
        # These names are the same in every cell, so look up that user of the first cell.
        _, _, short_name = self.name(index_in_cell).rpartition(":")
        return short_name

    def headline(self) -> str:
        """Return a one-line summary of the latest slot."""
        outcome = self._outcome
        nrt_mbps = outcome.rates[~self.scenario.is_rt()].sum()
        return (
            f"slot {self.slot}: {nrt_mbps:.0f} Mbit/s for NRT users; "
            f"{outcome.rt_served.sum():.0f} RT packets served, {outcome.rt_missed.sum():.0f} missed"
        )
