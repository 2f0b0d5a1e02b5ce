"""The content of a rendered frame, shared by the image renderer and the text renderer.

A `Scene` holds one slot's state and outcome, and derives what both renderers show. Real-time (RT)
users have packets that expire, and non-real-time (NRT) users have buffers. A block is one user's
transmission in the slot.
"""

from typing import NamedTuple

import numpy as np

from ...numerics import Integers
from ..scenario.constants import constants_of
from ..scenario.fields import Scenario
from ..step.records import DELIVERED, SLOT_POWER, Outcomes, SlotState
from ..step.waiting import oldest_of, waiting_by_age

# What happens to an RT packet in a slot, its "fate". SENT means that it was also received.
NO_PACKET = 0
WAITS = 1
SENT = 2
EXPIRES = 3


class Block(NamedTuple):
    """One transmission on the slot's timeline."""

    user: int
    start: float
    airtime: float
    power: float
    is_lost: bool


class Scene(NamedTuple):
    """The state at the start of a slot and what was sent in it. Arrays have RT users first."""

    scenario: Scenario
    slot: int  # counted from 1; 0 is the state after a reset, with nothing sent
    state: SlotState
    outcome: Outcomes

    def blocks(self) -> list[Block]:
        """The slot's transmissions, one after another in the order of their users."""
        airtime = self.outcome.airtime
        power = self.outcome.power
        starts = np.cumsum(airtime) - airtime
        lost_users = self.lost_users()
        blocks = []
        for user in np.flatnonzero(airtime).tolist():
            is_lost = user in lost_users
            blocks.append(Block(user, starts[user], airtime[user], power[user], is_lost))
        return blocks

    def lost_users(self) -> list[int]:
        """The users whose blocks were not received."""
        return [int(user) for user in np.flatnonzero(self.outcome.block_errors)]

    def buffer_size(self) -> float:
        """The size of the largest NRT buffer, and at least `queue_threshold`.

        A buffer admits packets while its backlog is below `queue_threshold`. With α-fairness, that
        limit is multiplied by the user's weight, which is larger for a user with a lower mean rate.
        """
        weights = self.state.nrt_weights  # empty without fairness
        largest_factor = max([1.0, *weights])
        return float(self.scenario.queue_threshold * largest_factor)

    def name(self, user: int) -> str:
        """A user's label: R0, R1, … for RT users, and N0, N1, … for NRT users."""
        n_rt = self.scenario.n_rt
        return f"R{user}" if user < n_rt else f"N{user - n_rt}"

    def packets_can_wait(self) -> bool:
        """Whether any RT packet can wait for a later slot."""
        return self.scenario.longest_deadline() > 1

    def can_lose_blocks(self) -> bool:
        return len(self.state.acks) > 0  # an ideal link has no acknowledgements

    def fates(self) -> Integers:
        """What the slot does to each RT packet, in the shape (RT users, ages)."""
        waiting = waiting_by_age(constants_of(self.scenario), self.state)
        n_received = self.outcome.received[: self.scenario.n_rt]
        is_sent = oldest_of(waiting, n_received)  # flags each user's oldest `n_received` packets
        ages = np.arange(waiting.shape[1])
        last_ages = self.scenario.deadlines() - 1  # each user's packets expire after this age
        is_expiring = ages == last_ages[:, None]
        if self.slot == 0:  # just after a reset no time has passed, so nothing expires
            is_expiring[:] = False
        conditions = [~waiting, is_sent, is_expiring]  # the first that holds decides the fate
        return np.select(conditions, [NO_PACKET, SENT, EXPIRES], default=WAITS)

    def headline(self) -> str:
        """A one-line summary of the slot."""
        fates = self.fates()
        n_sent = np.count_nonzero(fates == SENT)
        n_packets = np.count_nonzero(fates != NO_PACKET)
        rt_summary = f"RT served {n_sent} of {n_packets}"
        if self.packets_can_wait():
            rt_summary += f", {np.count_nonzero(fates == EXPIRES)} expired"

        # The last queue is a virtual one, which accumulates the power spent beyond the budget.
        power_queue = self.state.queues[-1]
        metrics = [
            f"slot {self.slot}",
            rt_summary,
            f"NRT packets {self.outcome.totals[DELIVERED]:.1f}",
            f"power {self.outcome.totals[SLOT_POWER]:.3g}",
            f"its virtual queue {power_queue:.4g}",
        ]
        if self.can_lose_blocks():
            metrics.append(f"blocks lost {len(self.lost_users())}")
        return "   ".join(metrics)
