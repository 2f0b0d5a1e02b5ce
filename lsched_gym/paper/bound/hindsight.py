"""A throughput bound for any channel, which lets each packet know its future gains.

As in the base class `Stopping`, deliveries, power and airtime have *prices* (Lagrange multipliers),
so each real-time (RT) packet chooses independently when to be sent. It also chooses among several
back-offs (rate margins), called *options*. Its *surplus* in a slot is how much more it earns by
being sent than by being kept, or 0 if keeping is better.

The sampled slots come in *runs* of consecutive slots, and a packet knows the gains of its run.
B[d](t) is the value (*worth*) of such a packet with d slots left in slot t:

    B[0](t) = 0
    B[d](t) = B[d−1](t+1) + surplus

The first term is the worth of keeping the packet. The surplus is that of the best option in slot t.

With D the deadline, the mean of B[D] replaces the value of a new packet in the bound of `Stopping`.
The result is valid for any channel, but loose (docs/5-background/bounds.md, "Channels with
memory").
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

_KEEP = -1  # replaces the option's index where it is best not to send the packet


class Foresight(NamedTuple):
    """The best decisions of packets that know their future. Arrays are (slots, RT users)."""

    worths: Floats  # B[D], of a packet that arrives in that slot
    expires_within_run: Flags  # whether that packet's deadline falls in the run that it arrives in
    options: list[Integers]  # for 1, 2, … slots left, the option to send in, or _KEEP


def foresee(
    priced: Priced, deadlines: Integers, penalty: Callable[[int], Floats] | None = None
) -> Foresight:
    """Compute B[1] to B[D] by backward induction.

    Args:
        priced: The sampled slots, with the prices of deliveries and the costs of sending in each.
        deadlines: D for each RT user.
        penalty: `penalty(d)` is charged, by slot and RT user, for keeping a packet that then has d
            slots left.
    """
    n_slots = len(priced.sample.reports)
    best_worths = np.zeros((n_slots, len(deadlines)))  # B[d], starting with d = 0
    new_packet_worths = np.zeros_like(best_worths)
    options: list[Integers] = []
    for slots_left in range(1, deadlines.max() + 1):
        # Keeping a packet is worth B[d−1] of the next slot. At the end of a run, the shift takes an
        # unrelated slot; `expires_within_run` excludes the packets that this affects.
        keeping_worths = np.roll(best_worths, -1, axis=0)
        if penalty is not None and slots_left > 1:
            keeping_worths = keeping_worths - penalty(slots_left - 1)
        surpluses, best_options = priced.surpluses(keeping_worths)
        best_worths = keeping_worths + surpluses
        new_packet_worths = np.where(deadlines == slots_left, best_worths, new_packet_worths)
        options.append(np.where(surpluses > 0, best_options, _KEEP).astype(np.int16))

    run_slots = priced.sample.run_slots
    place_in_run = np.arange(n_slots)[:, None] % run_slots
    expires_within_run = place_in_run + deadlines <= run_slots
    return Foresight(new_packet_worths, expires_within_run, options)


class Hindsight(Stopping):
    """The bound in which packets know their future channel.

    It inherits the fitting of the airtime price from `Stopping`, which treats the slots' gains as
    independent. A fit that models the channel's memory would give a looser bound here.
    """

    kind: Kind = "loose"
    precision = 2e-3  # the target half-width of the 95% interval, relative to the bound

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.run_slots = run_length(scenario)
        # The kind is "loose" only if the bound uses knowledge that an agent lacks.
        uses_future_gains = self._deadlines.max() > 1
        uses_extra_link_knowledge = self.is_loose  # true if the link is custom or reports late
        if not (uses_future_gains or uses_extra_link_knowledge):
            self.kind = "bound"
        # `Stopping` fits the airtime price by rounds of fixed-point iteration. With several options
        # the rounds are expensive and barely change this bound, so allow fewer of them.
        if self.n_options > 1:
            self.rounds = 1  # at each step of the search for prices
            self.final_rounds = 4  # at the final prices

    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        """Return the two sides of each constraint when packets decide best at these prices."""
        priced = self._price(prices, sample)
        foresight = foresee(priced, self._deadlines)
        worths = self.mean_at_arrivals(foresight.worths, sample, foresight.expires_within_run)
        return self._balance(prices, priced, self._rt_use(priced, foresight), worths)

    def _rt_use(self, priced: Priced, foresight: Foresight) -> Records:
        """Return the expected packets received, airtime and energy, for each slot and RT user.

        It follows the packets forward in time, from their arrival to their deadline.
        """
        # (slots, RT users) records. "received", "airtime" and "energy" are filled; "sent" stays 0.
        use = np.zeros_like(priced.demand.use)
        # `reception.chances` is a table of reception probabilities with a column for each option.
        # `reception.rows` gives each slot's and user's row in that table.
        reception = priced.sample.reception
        # Count only the arrivals that expire within their run. The weights are 0 in the other
        # slots, and have a mean of 1 so that each user's arrival rate is preserved.
        slot_weights = self.arrival_weights(priced.sample, foresight.expires_within_run)
        arriving = self._arrival_rates * slot_weights
        waiting = np.zeros(use.shape)  # the mean number of packets with `slots_left` slots left
        for slots_left in range(len(foresight.options), 0, -1):
            left_over = np.roll(waiting, 1, axis=0)  # not yet received in the previous slot
            waiting = np.where(self._deadlines == slots_left, arriving, left_over)

            options = foresight.options[slots_left - 1]
            slots, users = np.nonzero((options != _KEEP) & (waiting > 0))
            chosen_options = options[slots, users]
            per_packet = priced.demand.packet_costs[slots, users, chosen_options]
            sent = waiting[slots, users]
            table_rows = reception.rows[slots, users]
            reception_chances = reception.chances[table_rows, chosen_options]
            received = sent * reception_chances

            use["received"][slots, users] += received
            use["airtime"][slots, users] += sent * per_packet["airtime"]
            use["energy"][slots, users] += sent * per_packet["airtime"] * per_packet["power"]
            waiting[slots, users] -= received
        return use
