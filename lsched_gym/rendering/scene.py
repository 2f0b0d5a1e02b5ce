"""What a frame shows, apart from how it is drawn."""

from typing import NamedTuple

import numpy as np

from ..model.cell import Flags, Floats, Integers
from ..model.waiting import oldest_of
from ..scenario.fields import Scenario, deadlines_of

NO_PACKET, WAITS, SENT, EXPIRES = range(4)


class Block(NamedTuple):
    """One transmission on the slot's timeline."""

    user: int
    start: float
    airtime: float
    power: float


class Scene(NamedTuple):
    """The state at the start of a slot and what was sent in it. Arrays have RT users first."""

    scenario: Scenario
    slot: int  # counted from 1; 0 is the state after a reset, with nothing sent
    arrivals: Flags
    gains: Floats
    peak_rates: Floats
    queues: Floats
    older: Flags
    served: Floats
    power: Floats
    airtime: Floats
    delivered: float
    slot_power: float

    def blocks(self) -> list[Block]:
        starts = np.cumsum(self.airtime) - self.airtime
        served = np.flatnonzero(self.airtime).tolist()
        return [Block(user, starts[user], self.airtime[user], self.power[user]) for user in served]

    def name(self, user: int) -> str:
        n_rt = self.scenario.n_rt
        return f"R{user}" if user < n_rt else f"N{user - n_rt}"

    def fates(self) -> Integers:
        """What the slot does to each RT user's packet of each age."""
        n_rt = self.scenario.n_rt
        older = self.older.reshape(n_rt, len(self.older) // max(n_rt, 1))
        waiting = np.column_stack([self.arrivals[:n_rt], older])
        is_last_slot = np.arange(waiting.shape[1]) == deadlines_of(self.scenario)[:, None] - 1
        cases = [~waiting, oldest_of(waiting, self.served), is_last_slot & (self.slot > 0)]
        return np.select(cases, [NO_PACKET, SENT, EXPIRES], WAITS)

    def headline(self) -> str:
        fates = self.fates()
        expired = f", {np.count_nonzero(fates == EXPIRES)} expired" if len(self.older) else ""
        return (
            f"slot {self.slot}   RT served {np.count_nonzero(fates == SENT)} of "
            f"{np.count_nonzero(fates)}{expired}   NRT packets {self.delivered:.1f}   "
            f"power {self.slot_power:.3g}   power debt {self.queues[-1]:.4g}"
        )
