"""Longer deadlines on any channel: each packet may know the channel in all of its D slots.

Along a run, B[0] = 0 and B[d](t) = B[d−1](t+1) + the best surplus over that in slot t. The mean of
B[D] takes the place of V[D]. That holds for any channel, but is loose.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.optimum import Kind
from ...numerics import Flags, Floats, Integers, Records
from ..scenario.fields import Scenario
from .relaxation import Balance, Sample
from .sampling import run_length
from .stopping import Priced, Stopping


class Foresight(NamedTuple):
    worths: Floats  # by slot and RT user, B[D]
    is_whole: Flags  # whether that packet's deadline lies within its run
    options: list[Integers]  # for 1, 2, … slots left, the option to send in, or −1


def foresee(
    priced: Priced, deadlines: Integers, penalty: Callable[[int], Floats | float] = lambda left: 0.0
) -> Foresight:
    """`penalty(d)` is charged, by slot and RT user, for keeping a packet that then has d slots."""
    n_slots, run_slots = len(priced.sample.reports), priced.sample.run_slots
    best, worths = np.zeros((2, n_slots, len(deadlines)))
    options: list[Integers] = []
    for left in range(deadlines.max()):
        keeping = np.roll(best, -1, axis=0) - (penalty(left) if left else 0)
        surpluses, chosen = priced.surpluses(keeping)
        best = keeping + surpluses
        worths = np.where(deadlines == left + 1, best, worths)
        options.append(np.where(surpluses > 0, chosen, -1).astype(np.int16))
    is_whole = np.arange(n_slots)[:, None] % run_slots + deadlines <= run_slots
    return Foresight(worths, is_whole, options)


class Hindsight(Stopping):
    """ν is fitted as if the channel had no memory, which gives a closer bound than `Planning`'s."""

    kind: Kind = "loose"
    precision = 2e-3

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.run_slots = run_length(scenario)
        if self._deadlines.max() == 1 and not self.is_loose:  # there is nothing to foresee
            self.kind = "bound"
        if self.n_options > 1:  # a round takes long, and changes this bound little
            self.rounds, self.final_rounds = 1, 4

    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        priced = self._price(prices, sample)
        foresight = foresee(priced, self._deadlines)
        worths = self.mean_at_arrivals(foresight.worths, sample, foresight.is_whole)
        return self._balance(prices, priced, self._use(priced, foresight), worths)

    def _use(self, priced: Priced, foresight: Foresight) -> Records:
        """Follow the packets through their slots, and add up what they use."""
        (rows, _, chances), use = priced.sample.reception, np.zeros_like(priced.demand.use)
        arriving = self._rates * self.arrival_weights(priced.sample, foresight.is_whole)
        waiting = np.zeros(use.shape)
        for left, options in reversed(list(enumerate(foresight.options, 1))):
            waiting = np.where(self._deadlines == left, arriving, np.roll(waiting, 1, axis=0))
            slots, users = at = np.nonzero((options >= 0) & (waiting > 0))
            sent, packets = waiting[at], priced.demand.packets[slots, users, options[at]]
            received = sent * chances[rows[at], options[at]]
            use["received"][at] += received
            use["airtime"][at] += sent * packets["airtime"]
            use["energy"][at] += sent * packets["airtime"] * packets["power"]
            waiting[at] -= received
        return use
