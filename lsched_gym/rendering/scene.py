"""What a frame shows, apart from how it is drawn."""

from typing import NamedTuple

import numpy as np

from ..model.cell import Flags, Floats
from ..scenario.fields import Scenario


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

    def headline(self) -> str:
        n_rt = self.scenario.n_rt
        return (
            f"slot {self.slot}   RT served {np.count_nonzero(self.airtime[:n_rt])} of "
            f"{np.count_nonzero(self.arrivals[:n_rt])}   NRT packets {self.delivered:.1f}   "
            f"power {self.slot_power:.3g}   power debt {self.queues[-1]:.4g}"
        )
