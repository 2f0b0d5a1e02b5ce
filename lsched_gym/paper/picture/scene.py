"""What a frame shows, apart from how it is drawn."""

from typing import NamedTuple

import numpy as np

from ...numerics import Integers
from ..scenario.constants import cell_of
from ..scenario.fields import Scenario
from ..step.records import DELIVERED, SLOT_POWER, Outcomes, Slots
from ..step.waiting import oldest_of, waiting_by_age

NO_PACKET, WAITS, SENT, EXPIRES = range(4)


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
    state: Slots
    outcome: Outcomes

    def blocks(self) -> list[Block]:
        airtime, power = self.outcome.airtime, self.outcome.power
        starts, served = np.cumsum(airtime) - airtime, np.flatnonzero(airtime).tolist()
        lost = self.lost_users()
        return [
            Block(user, starts[user], airtime[user], power[user], user in lost) for user in served
        ]

    def lost_users(self) -> list[int]:
        return list(map(int, np.flatnonzero(self.outcome.block_errors)))

    def buffer_size(self) -> float:
        """With fairness, each buffer has its own limit, and this is the largest."""
        return float(self.scenario.queue_threshold * self.state.nrt_weights.max(initial=1))

    def name(self, user: int) -> str:
        n_rt = self.scenario.n_rt
        return f"R{user}" if user < n_rt else f"N{user - n_rt}"

    def fates(self) -> Integers:
        """What the slot does to each RT user's packet of each age."""
        waiting = waiting_by_age(cell_of(self.scenario), self.state)
        served = self.outcome.received[: self.scenario.n_rt]
        is_last_slot = np.arange(waiting.shape[1]) == self.scenario.deadlines()[:, None] - 1
        cases = [~waiting, oldest_of(waiting, served), is_last_slot & (self.slot > 0)]
        return np.select(cases, [NO_PACKET, SENT, EXPIRES], WAITS)

    def headline(self) -> str:
        fates, totals = self.fates(), self.outcome.totals
        expired = f", {np.count_nonzero(fates == EXPIRES)} expired" if len(self.state.older) else ""
        lost = f"   blocks lost {len(self.lost_users())}" if len(self.state.acks) else ""
        return (
            f"slot {self.slot}   RT served {np.count_nonzero(fates == SENT)} of "
            f"{np.count_nonzero(fates)}{expired}   NRT packets {totals[DELIVERED]:.1f}   "
            f"power {totals[SLOT_POWER]:.3g}   its virtual queue {self.state.queues[-1]:.4g}{lost}"
        )
