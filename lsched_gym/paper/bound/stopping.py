"""The throughput bound for deadlines longer than one slot, or for a link that loses packets.

This is a Lagrangian dual bound g. Its multipliers are called *prices*, and are ordered as y, w, x:

    y  what a delivered packet earns, for each real-time (RT) user
    w  the same, for each non-real-time (NRT) user
    x  what a unit of power costs

A further price ν on airtime replaces the limit on a slot's length T. RT packets then no longer
compete with each other, and deciding when to send one is an optimal stopping problem. The expected
value, or *worth*, of a packet with d slots left is

    V[0] = 0,   V[d] = V[d−1] + E max(0, max over the options of s·(y − V[d−1]) − cost(ν))

Each *option* is a back-off, a safety margin on the rate. It has a probability of reception s, and
a cost(ν) for its airtime and energy. The term inside E is the *surplus*: what sending the packet
now gains over keeping it. The bound is

    g = T·E[ν] + Σ_RT λ·(V[D] − y·q) + Σ_NRT λ·batch·(1 − w) + x·Pavg

where λ is a user's arrival rate, D its deadline, q its delivery target, batch the number of packets
in one NRT arrival, and Pavg the power budget. The NRT term comes from the constraint that a user
cannot deliver more packets than arrive, whose multiplier is 1 − w ≥ 0. So each arriving NRT packet
adds 1 − w to g, and a delivered one earns w: its throughput of 1, minus that multiplier.

Let Ψ be what the best NRT user earns per unit of airtime. If gains are independent between slots,
any function ν ≥ Ψ of a slot's gains gives a valid bound. This module uses the lowest ν at which the
expected airtime of the RT packets fits in the slot. That expectation uses p[d], the probability
that a packet with d slots left is waiting (docs/5-background/bounds.md, "Deadlines").

An array named `use` lists each user's packets, followed by the power. `worth_of(use, prices)` is
what those packets earn, minus what that power costs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.optimum import Kind
from ...numerics import Flags, Floats, Integers, Records
from ..scenario.fields import Scenario
from ..step.records import by_kind
from ..step.search.decision import best_use
from ..step.search.keeping import Neighbours, kept_shares, neighbours_at, waiting_chances
from ..step.search.mean_demand import Demand, Waiting, mean_demand
from ..step.search.options import best_nrt_options, best_surpluses
from ..step.waiting import oldest_of, waiting_by_age
from .relaxation import Balance, Calibration, Relaxation, Sample, worth_of

_FIT_TOLERANCE = 1e-3  # fitting stops when V/y and p[d] change by less than this in a round
_CHECKED_EVERY = 64  # that change is averaged over the states of every 64th sampled slot
_MAX_HALVINGS = 30  # the initial guess of p[d] halves with each slot of age, up to this many times


class Priced(NamedTuple):
    """A sample of slots, with each slot's airtime price ν and the users' decisions at it."""

    sample: Sample
    rt_prices: Floats  # y
    demand: Demand  # ν, and the RT packets' costs and expected resource use at that price
    nrt_use: Floats  # (slots, users + 1); the `use` if the best NRT user had the whole slot

    def surpluses(self, keeping: Floats) -> tuple[Floats, Integers]:
        """Return the surplus of sending a packet, and the best option, each (slots, RT users).

        `keeping` is the value of keeping the packet for a later slot.
        """
        return best_surpluses(
            self.sample.reception, self.demand.packet_costs, self.rt_prices - keeping
        )


class Stopping(Relaxation):
    """The bound for deadlines or a lossy link, on a channel without memory.

    It fits two tables, each with the shape (channel states, slots left):

        shares    V[d−1]/y, the value of keeping a packet as a share of the price of delivering it
        _chances  p[d], the probability that a packet is waiting

    The columns run from d = 1 to the longest deadline. In this class each RT user has a single
    channel state, so the rows are simply the RT users.
    """

    kind: Kind = "bound"
    rounds = 6  # the maximum fitting rounds at each step of the search for prices
    final_rounds = 40  # the maximum fitting rounds at the final prices
    damping = 0.0  # the weight of the previous p[d] in each round's update

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._arrival_rates = scenario.per_user("rt_arrival_rate")
        self._deadlines = scenario.deadlines()
        # `_ages[user, d − 1]` is the age of a packet with d slots left. It is negative where d
        # exceeds the user's deadline.
        slots_left = np.arange(1, scenario.longest_deadline() + 1)
        self._ages = self._deadlines[:, None] - slots_left
        rt_users = np.arange(scenario.n_rt)
        self._start_tables(owners=rt_users)
        # The index that `reverse_age_order` applies. Each user's row of `_ages` counts down from
        # D − 1 to 0, so indexing with it reverses that user's first D columns.
        reversed_columns = self._ages.clip(min=0)
        self._index_by_age = (rt_users[:, None], reversed_columns)

    def _start_tables(self, owners: Integers) -> None:
        """Initialise the tables. `owners[state]` is the RT user that each state belongs to."""
        ages = self._ages[owners]
        rates = self._arrival_rates[owners, None]
        self._in_time = ages >= 0  # the columns in which d is within the user's deadline
        self._arriving = np.where(ages == 0, rates, 0.0)  # λ in the column d = D, else 0
        # The initial guess is that keeping a packet has no value, and that half of the waiting
        # packets are sent in each slot. Columns beyond the deadline have a probability of 0, and
        # a share of 1, at which sending never has a surplus.
        self.shares = np.where(self._in_time, 0.0, 1.0)
        self._chances = np.where(self._in_time, rates * 0.5 ** ages.clip(0, _MAX_HALVINGS), 0.0)

    def _nrt_use(self, prices: Floats, sample: Sample) -> Floats:
        """Return each user's packets, then the power, if the best NRT user had each whole slot."""
        constants = self.constants
        reception = sample.reception
        weights = self.weights_at(prices)  # the prices, with w per nat instead of per packet
        weights[: constants.n_rt] = 0  # so that no RT user is served
        is_lossless = reception.chances.size == 1 and reception.chances.item() == 1
        if constants.n_nrt == 0 or is_lossless:
            return best_use(constants, sample.slots, weights)

        each_slot = np.arange(len(sample.reports))
        slot_weights = np.tile(weights, (len(each_slot), 1))
        candidates = best_nrt_options(constants, self.link, sample.reports, reception, slot_weights)
        winners = candidates.worths.argmax(axis=1)  # indices among the NRT users
        power = candidates.power[each_slot, winners]
        options = candidates.options[each_slot, winners]

        users = constants.n_rt + winners
        rows = reception.rows[each_slot, users]  # the winners' rows in the reception tables
        reported_gains = sample.reports[each_slot, users]
        backoff_factors = reception.factors[rows, options]
        snrs = power * reported_gains * backoff_factors
        goodputs = reception.chances[rows, options] * np.log1p(snrs)
        use = np.zeros(slot_weights.shape)
        use[each_slot, users] = goodputs * constants.slot_duration / constants.packet_size
        use[:, -1] = power
        return use

    def _waiting(self, sample: Sample) -> Waiting:
        """Bundle the sample's states and the two tables, for the compiled routines."""
        return Waiting(sample.states, self.shares, self._chances)

    def _price(self, prices: Floats, sample: Sample, nrt_use: Floats | None = None) -> Priced:
        """Compute each slot's airtime price ν from the current tables."""
        if nrt_use is None:
            nrt_use = self._nrt_use(prices, sample)
        nrt_earnings = worth_of(nrt_use, prices).clip(min=0)
        least_time_prices = nrt_earnings / self.constants.slot_duration  # Ψ
        slot_prices = np.tile(prices, (len(nrt_use), 1))
        demand = mean_demand(
            self.constants,
            self.link,
            sample.reports,
            sample.reception,
            least_time_prices,
            slot_prices,
            self._waiting(sample),
        )
        rt_prices = by_kind(prices, self.constants.n_rt).rt.copy()
        return Priced(sample, rt_prices, demand, nrt_use)

    def _kept_shares(self, priced: Priced, before: Neighbours) -> Floats:
        """Return V[d]/y as (states, d = 0 to D). `before` has the states one slot earlier.

        This has one more column than `self.shares`, which ends at V[D−1]/y.
        """
        sample = priced.sample
        waiting = self._waiting(sample)
        return kept_shares(sample.reception, priced.demand, priced.rt_prices, waiting, before)

    def _waiting_chances(self, priced: Priced, after: Neighbours) -> Floats:
        """Return p[1] to p[D] for each state. `after` has the states one slot later."""
        sample = priced.sample
        waiting = self._waiting(sample)
        return waiting_chances(
            sample.reception, priced.demand, priced.rt_prices, waiting, after, self._arriving
        )

    def fit(self, prices: Floats, sample: Sample, is_final: bool = False) -> None:
        """Fit the tables by fixed-point iteration, starting from their current values.

        Each round computes ν from the tables, and then new tables V and p from ν.
        """
        if self.shares.shape[1] == 1:  # no packet can wait
            return
        nrt_use = self._nrt_use(prices, sample)
        # The sample consists of independent runs, each of `run_slots` consecutive slots.
        before = neighbours_at(sample.states, sample.run_slots, offset=-1)
        after = neighbours_at(sample.states, sample.run_slots, offset=1)
        checked_states = sample.states[::_CHECKED_EVERY]  # (checked slots, RT users)
        n_rounds = self.final_rounds if is_final else self.rounds
        for _ in range(n_rounds):
            priced = self._price(prices, sample, nrt_use)
            shares = self._kept_shares(priced, before)[:, :-1]  # without V[D]/y
            # The columns beyond a user's deadline stay at their initial values, 1 and 0.
            shares = np.where(self._in_time, shares, 1)
            chances = np.where(self._in_time, self._waiting_chances(priced, after), 0)

            changes = np.abs([shares - self.shares, chances - self._chances])
            checked_changes = changes[:, checked_states]  # (2, checked slots, RT users, slots left)
            mean_changes = checked_changes.mean(axis=1)
            self.shares = shares
            self._chances = chances + self.damping * (self._chances - chances)
            if mean_changes.max() < _FIT_TOLERANCE:
                break

    def packet_worths(self, priced: Priced, slots_left: Integers | int) -> Floats:
        """Return U[d], a packet's value once the slot's gains are known, as (slots, RT users).

        U[d] is the tables' V[d−1] plus the best surplus of sending now. d is `slots_left`.
        """
        keeping = priced.rt_prices * self.shares[priced.sample.states, slots_left - 1]
        surpluses, _ = priced.surpluses(keeping)
        worths: Floats = keeping + surpluses
        return worths

    def new_packet_worths(self, priced: Priced) -> Floats:
        """Return U[D], the value of a packet that arrives in each slot, as (slots, RT users)."""
        return self.packet_worths(priced, self._deadlines)

    def arrival_weights(self, sample: Sample, is_counted: Flags | bool = True) -> Floats:
        """Return weights with mean 1, (slots, RT users), for averaging over packet arrivals.

        All slots weigh the same, unless arrivals may depend on the gains (`is_tied`). Then only
        slots with an arrival count. The weight is 0 wherever `is_counted` is False.
        """
        weights = np.where(is_counted, np.ones(sample.states.shape), 0.0)
        if self.is_tied:
            weights *= sample.slots.arrivals[:, : self.constants.n_rt]
        mean_weights = weights.mean(axis=0).clip(min=1e-300)  # avoids 0/0 if no slot counts
        relative_weights: Floats = weights / mean_weights
        return relative_weights

    def mean_at_arrivals(
        self, values: Floats, sample: Sample, is_counted: Flags | bool = True
    ) -> Floats:
        """Each RT user's mean of `values`, (slots, RT users), over the slots of its arrivals."""
        means: Floats = (values * self.arrival_weights(sample, is_counted)).mean(axis=0)
        return means

    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        """Return both sides of each constraint, averaged over the sample, at these prices."""
        priced = self._price(prices, sample)
        before = neighbours_at(sample.states, sample.run_slots, offset=-1)
        shares_by_d = self._kept_shares(priced, before)  # entry [state, d] is V[d]/y
        # V[D]/y, as (slots, RT users): each user's state in each slot, at that user's deadline.
        new_packet_shares = shares_by_d[sample.states, self._deadlines]
        worths = priced.rt_prices * new_packet_shares.mean(axis=0)
        shares = shares_by_d[:, :-1]  # without V[D]/y, like `self.shares`
        return self._balance(prices, priced, priced.demand.use, worths, shares)

    def _balance(
        self,
        prices: Floats,
        priced: Priced,
        rt_use: Records,
        worths: Floats,
        shares: Floats | None = None,
    ) -> Balance:
        """Return each constraint's supply and requirement, which give g and its subgradient.

        `rt_use` has the RT users' received packets, airtime and energy in each slot. `worths` has
        each RT user's V[D]. `shares` are V/y as measured on this sample; None uses the fitted
        table.
        """
        scenario = self.scenario
        use = self._mean_use(priced, rt_use)
        # The last constraint is that the power left of the budget is at least 0.
        supply = np.append(use[:-1], scenario.avg_power - use[-1])
        rt_packets_due = self._arrival_rates * scenario.per_user("delivery_target")  # λ·q
        nrt_packets_arriving = scenario.nrt_loads()  # λ·batch
        required = np.concatenate([rt_packets_due, nrt_packets_arriving, [0]])

        # A `Balance` values a slot at what `use` earns, plus `excess`. In this bound, a slot is
        # worth T·E[ν] + Σ_RT λ·V[D], so `excess` is the difference. Then
        #     g = Σ_NRT λ·batch + prices @ (supply − required) + excess.
        time_worth = scenario.slot_duration * priced.demand.time_prices.mean()
        slot_worth = time_worth + self._arrival_rates @ worths
        excess = float(slot_worth - worth_of(use, prices))

        if shares is None:
            shares = self.shares
        table_worths = self.mean_at_arrivals(self.new_packet_worths(priced), priced.sample)
        remainders = worths - table_worths  # the part of V[D] that the fitted tables miss
        return Balance(supply, required, excess, Calibration(shares, remainders))

    def _mean_use(self, priced: Priced, rt_use: Records) -> Floats:
        """Return each user's packets per slot, then the mean power. NRT users fill spare time."""
        slot_duration = self.scenario.slot_duration
        n_slots = len(rt_use)
        spare_time_fractions = 1 - rt_use["airtime"].sum(axis=1) / slot_duration
        use: Floats = spare_time_fractions @ priced.nrt_use / n_slots
        use[: self.scenario.n_rt] = rt_use["received"].mean(axis=0)
        use[-1] += rt_use["energy"].sum() / slot_duration / n_slots
        return use

    def reverse_age_order(self, by_slots_left: NDArray[Any]) -> NDArray[Any]:
        """Reorder columns for 1, 2, … slots left into columns for the ages 0, 1, ….

        The last two axes are the RT users and those columns. A packet of age k has D − k slots
        left, so this reverses each user's first D columns. A second call reverses them back.
        """
        rt_users, columns = self._index_by_age
        return by_slots_left[..., rt_users, columns]

    def choice_losses(
        self, prices: Floats, calibration: Calibration, played: Sample, use: Floats
    ) -> Floats:
        """Return, for each slot that an agent played, how much less it earned than the bound.

        The bound earns T·ν for the slot's airtime, plus a credit for the RT packets. The agent
        earns the worth of `use`, which has each user's received packets and then the slot's power.
        """
        n_rt = self.constants.n_rt
        priced = self._price(prices, played)
        time_worths = self.constants.slot_duration * priced.demand.time_prices
        losses: Floats = time_worths - worth_of(use, prices)  # the credit is added below

        has_channel_memory = self.run_slots > 1
        # The bound `is_loose` if the link is custom, or if its reports of the gains are delayed.
        if self.is_loose or has_channel_memory:
            # The recursion for V[d] is not exact here, so credit each packet's whole value when it
            # arrives. The loss of a single slot can then be negative, but the mean loss cannot.
            worths = self.new_packet_worths(priced) + calibration.remainders
            losses += (played.slots.arrivals[:, :n_rt] * worths).sum(axis=1)
            return losses

        # Otherwise, credit the best surplus of each waiting packet. A packet that the agent
        # delivered can no longer be kept, so its value V[d−1] is added to the loss.
        shares_by_age = self.reverse_age_order(np.asarray(calibration.shares))
        keeping = priced.rt_prices[:, None] * shares_by_age  # (RT users, ages)
        waiting = waiting_by_age(self.played_constants, played.slots)  # (slots, RT users, ages)
        for age, keeping_at_age in enumerate(keeping.T):
            surpluses, _ = priced.surpluses(np.broadcast_to(keeping_at_age, (len(use), n_rt)))
            losses += (waiting[..., age] * surpluses).sum(axis=1)
        n_received = use[:, :n_rt]
        received = oldest_of(waiting, n_received)  # flags that many of the oldest waiting packets
        losses += (received * keeping).sum(axis=(1, 2))
        return losses
