"""The Lagrangian dual bound g on the throughput, and its subgradient, on a sample of slots.

The objective is the throughput of the NRT (non-real-time) users. Each constraint has a Lagrange
multiplier, called a *price*: y for each RT (real-time) user's delivery target, w for each NRT
user's limited supply of packets, and x for the average power budget Pavg. For any prices, no policy
that meets the constraints has a higher throughput than (docs/5-background/bounds.md)

    g = Σ_NRT λ·(1 − w) + E[the most that a slot earns at these prices] − Σ_RT y·λ·q + x·Pavg

where λ is a user's arrivals per slot, and q its delivery target. A slot *earns* the priced value
(the *worth*) of the packets that it delivers, minus the priced cost of its power. The prices form
one array [y..., w..., x], which `by_kind` splits into its three sections.

A *report* is the channel gain that the scheduler is told. An optional *link* model makes
transmissions fail at times. The scheduler then chooses a *back-off*, a factor on the reported gain
that trades rate for a higher probability of reception.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...core.optimum import Kind
from ...numerics import Floats, Integers
from ..scenario.constants import constants_of, link_array_of, user_distributions
from ..scenario.fields import Scenario
from ..scenario.links import Link
from ..step.link import usable_rates
from ..step.records import SlotState, by_kind, slot_state_of
from ..step.search.decision import best_use
from ..step.search.options import Reception, certain_reception
from .reception import FreshReception
from .sampling import draw_slots, has_known_laws, may_be_tied, sample_constants, slots_within_memory

# Slots are summed in fixed groups of this size, so rounding does not depend on the thread count.
_SLOTS_SUMMED_TOGETHER = 256


class Calibration(NamedTuple):
    """What a waiting RT packet is worth, which is needed to judge an agent's choice to send it.

    A packet that is not sent now may still earn its price y in a later slot. The bounds for longer
    deadlines or a link estimate that value in *value tables*. Other bounds leave both fields at 0.

    Attributes:
        shares: The value tables, (channel states, slots left to the deadline). Each entry is the
            value of keeping a packet for later, as a share of y.
        remainders: (RT users,) a correction for the tables' error. Adding it to a new packet's
            value from the tables gives the value that was measured on the sample.
    """

    shares: Floats | float = 0.0
    remainders: Floats | float = 0.0


class Balance(NamedTuple):
    """The two sides of each constraint, per slot, under the best decisions at given prices.

    `supply` and `demand` have one entry per price. Their difference is a subgradient of g.

        price   supply                          demand
        y       the RT user's served packets    the packets that its target requires, λ·q
        w       the NRT user's served packets   its arriving packets, λ
        x       Pavg minus the power spent      0
    """

    supply: Floats
    demand: Floats
    # Some bounds relax the slot's length too, and charge for airtime instead. `excess` is what that
    # adds to g, on top of the priced supply and demand. It is 0 for the other bounds.
    excess: float = 0.0
    calibration: Calibration = Calibration()


class Sample(NamedTuple):
    """Sampled slots, with the per-user information that a bound needs."""

    slots: SlotState
    reports: Floats  # (slots, users); a back-off multiplies these gains by its factor
    reception: Reception  # each back-off's factor and probability of reception
    states: Integers  # (slots, RT users); the channel state, as a row of the value tables
    run_slots: int = 1  # the sample consists of runs of this many consecutive slots


def has_late_or_custom_link(scenario: Scenario) -> bool:
    """Return whether the link has delayed reports or is custom.

    No formula then gives the probability of reception from what an agent knows. The bound gives the
    scheduler more information instead, which makes the bound loose.
    """
    link = scenario.link_tables()
    return link is not None and (link.is_late or "link" in scenario.custom_parts())


class Relaxation(ABC):
    """Base class of the methods that bound what any policy earns at given prices."""

    run_slots = 1  # how many consecutive slots a sample needs
    kind: Kind  # how tight the bound is: "exact", "bound" or "loose"
    precision = 8e-4  # the target half-width of the 95% interval, relative to the estimate

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.constants = sample_constants(scenario)  # the array layout of sampled slots
        self.played_constants = constants_of(scenario)  # the array layout of an agent's slots
        self.link = link_array_of(scenario)  # the back-offs' factors and the allowed rates
        self._has_custom_link = "link" in scenario.custom_parts()
        link_model = scenario.part("link")
        # The built-in link's probabilities of reception for undelayed ("fresh") reports.
        self._fresh = FreshReception(scenario, link_model) if type(link_model) is Link else None
        # The number of back-offs that the scheduler can choose from.
        self.n_options = self._fresh.n_options if self._fresh else 1
        self.is_tied = may_be_tied(scenario)  # whether RT arrivals and gains may be dependent
        self.is_loose = has_late_or_custom_link(scenario)
        if self.is_loose:
            self.kind = "loose"

    def sample_size(self, wanted: float) -> int:
        """About `wanted` slots, or fewer if memory needs it, but at least one run."""
        slots_that_fit = slots_within_memory(self.scenario, wanted, self.n_options)
        return max(slots_that_fit, self.run_slots)

    def draw(self, n_slots: int, seed: int) -> Sample:
        """Draw slots from the scenario's long-run distribution."""
        slots = draw_slots(self.scenario, n_slots, seed, in_runs=self.run_slots > 1)
        return self.sample_of(slots)._replace(run_slots=self.run_slots)

    def sample_of(self, slots: SlotState) -> Sample:
        """Return the slots with each user's probabilities of reception and channel state."""
        if self._fresh is None:
            reports = slots.reports.copy()
            reception = certain_reception(reports.shape)
        else:
            # A noisy report of 0 may hide a positive gain. Raise it to a small floor, because
            # back-offs multiply the report, and would all give 0.
            reports = np.maximum(slots.reports, self._fresh.lowest_reports)
            reception = self._fresh.at(reports)
        return Sample(slots, reports, reception, self._states_of(reports))

    def _states_of(self, reports: Floats) -> Integers:
        """Return the channel states, (slots, RT users).

        Without channel memory each user has a single state, whose number is the user's index.
        """
        rt_users = np.arange(self.constants.n_rt)
        return np.tile(rt_users, (len(reports), 1))

    def played_sample(self, slots: SlotState) -> Sample:
        """Return a `Sample` of slots that an agent played.

        On a custom link the bound assumes that the scheduler knows each user's *decodable* gain:
        the highest that it can assume and still be received. These gains replace the reports.
        """
        if self._has_custom_link:
            slots = slot_state_of(self.played_constants, slots.values.copy())
            slots.reports[:] = slots.decodable
            slots.peak_rates[:] = usable_rates(self.constants, self.link, slots.reports)
        return self.sample_of(slots)

    def weights_at(self, prices: Floats) -> Floats:
        """Convert prices to the weights with which `best_use` maximises a slot's earnings.

        `best_use` is the paper's scheduler, Lambert-Strict, with these weights in place of its
        queues. It counts NRT data in nats, not in packets, so they are y, w / packet_size and x.
        """
        rt, nrt, power = by_kind(prices, self.constants.n_rt)
        return np.concatenate([rt, nrt / self.constants.packet_size, power])

    def fit(self, prices: Floats, sample: Sample, is_final: bool = False) -> None:  # noqa: B027
        """Fit the bound's free parameters, such as its price of airtime. By default it has none.

        `is_final` asks for a more accurate fit, once the search for prices has ended.
        """

    @abstractmethod
    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        """Return the mean supply and demand on the sample, which give g and its subgradient."""

    def measure(self, prices: Floats, n_slots: int, seed: int) -> Balance:
        """Return the balance on a new sample, independent of the one that chose the prices."""
        return self.balance_at(prices, self.draw(n_slots, seed))

    @abstractmethod
    def choice_losses(
        self, prices: Floats, calibration: Calibration, played: Sample, use: Floats
    ) -> Floats:
        """Return, for each slot that an agent played, how much less it earned than the bound.

        `use` has each user's received packets in that slot, then the slot's power.
        """


def worth_of(use: Floats, prices: Floats) -> Floats:
    """Return the earnings Σ y·(RT packets) + Σ w·(NRT packets) − x·power for each row of `use`.

    A row of `use` holds each user's packets, followed by the power.
    """
    signed_prices = np.append(prices[:-1], -prices[-1])
    return use @ signed_prices


def throughput_bound(
    prices: Floats, balance: Balance, fair_weights: Floats
) -> tuple[float, Floats]:
    """g = Σλ·(v − w) + E[slot maximum] − Σy·λ·q + x·Pavg for w ≤ v, and its subgradient.

    This is the bound on the weighted throughput Σ v·r, where r are the NRT users' rates and v are
    the `fair_weights` of the objective, one per NRT user. Without fairness, they are all 1.
    """
    slack = balance.supply - balance.demand
    n_users = len(prices) - 1  # the last price is that of power
    n_rt = n_users - len(fair_weights)
    loads = by_kind(balance.demand, n_rt).nrt  # each NRT user's λ
    # `prices @ slack`, plus any excess, is E[slot maximum] − Σλ·w − Σy·λ·q + x·Pavg.
    return float(loads @ fair_weights + prices @ slack + balance.excess), slack


def attainable_share(prices: Floats, balance: Balance) -> float:
    """Return an upper bound on the fraction of their targets that all RT users can get at once.

    At any prices, no policy supplies more worth than the best decisions do, so none can meet a
    larger fraction of the demand than supply worth / demand worth. The NRT prices w must be 0.
    A result below 1 shows that the scenario is infeasible.
    """
    demand_worth = float(prices @ balance.demand)
    supply_worth = float(prices @ balance.supply + balance.excess)
    return supply_worth / demand_worth if demand_worth > 0 else np.inf


def shares_that_fit(relaxation: Relaxation, sample: Sample) -> Floats:
    """Return an upper bound on the fraction of its delivery target that each RT user can get.

    It assumes that the user has every slot to itself, at the peak power. The result is infinite for
    a user that needs no packets.
    """
    scenario = relaxation.scenario
    reception = sample.reception
    # (slots, RT users) the row of `reception.factors` and `reception.chances` that applies.
    table_rows = reception.rows[:, : scenario.n_rt]

    # The next four arrays have the shape (slots, RT users, back-offs).
    assumed_gains = sample.reports[:, : scenario.n_rt, None] * reception.factors[table_rows]
    peak_rates = usable_rates(relaxation.constants, relaxation.link, assumed_gains)
    packet_fits = peak_rates * scenario.slot_duration >= scenario.packet_size
    chances = np.where(packet_fits, reception.chances[table_rows], 0)

    chance_per_slot = chances.max(axis=2).mean(axis=0)
    # Union bound: a packet has one attempt in each slot until its deadline.
    most_delivery = np.minimum(chance_per_slot * scenario.per_user("deadline"), 1)
    targets = scenario.per_user("delivery_target")
    has_packets_due = (targets > 0) & (scenario.per_user("rt_arrival_rate") > 0)
    shares = np.full_like(targets, np.inf)
    np.divide(most_delivery, targets, out=shares, where=has_packets_due)
    return shares


def price_groups(scenario: Scenario) -> Integers:
    """Return a group index for each price, so that statistically identical users share a price.

    This reduces the number of variables in the search. The power price is a group by itself.
    """
    n_users = scenario.n_users
    # Periodic traffic has `phases`, the offsets of its arrivals. A tuple gives each user its own.
    has_per_user_phases = isinstance(getattr(scenario.rt_traffic, "phases", None), tuple)
    has_custom_traffic = "rt_traffic" in scenario.custom_parts()
    if has_per_user_phases or has_custom_traffic or not has_known_laws(scenario):
        return np.arange(n_users + 1)  # users may differ in ways that the fields do not show

    # Each trait has one value per user, and users are grouped if all their traits are equal. A user
    # gets −1 for a trait that only the other class has, so RT and NRT users never share a group.
    rt_blanks = np.full(scenario.n_rt, -1)
    nrt_blanks = np.full(scenario.n_nrt, -1)
    targets = np.append(scenario.per_user("delivery_target"), nrt_blanks)
    deadlines = np.append(scenario.per_user("deadline"), nrt_blanks)
    batch_sizes = np.append(rt_blanks, scenario.per_user("nrt_batch"))
    arrival_rates, gain_scales, max_gains = user_distributions(scenario)
    traits = [arrival_rates, gain_scales, max_gains, targets, deadlines, batch_sizes]
    # Add the channel's and the link's arguments that may differ between users.
    arguments_by_name = scenario.part("channel").per_user() | scenario.part("link").per_user()
    for values in arguments_by_name.values():
        traits.append(np.full(n_users, values))

    _, user_groups = np.unique(np.column_stack(traits), axis=0, return_inverse=True)
    power_group = user_groups.max() + 1
    return np.append(user_groups, power_group)


class SlotBySlot(Relaxation):
    """The bound for deadlines of one slot, where each slot is an independent problem.

    Its minimum over the prices is the exact optimum.
    """

    kind: Kind = "exact"
    precision = 4e-4

    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        scenario = self.scenario
        slots = sample.slots
        n_slots = len(slots.reports)
        # (groups of slots, users + 1): each user's packets, then the power, under the best choices.
        summed_use = best_use(
            self.constants, slots, self.weights_at(prices), group_size=_SLOTS_SUMMED_TOGETHER
        )
        mean_use = summed_use.sum(axis=0) / n_slots
        supply = np.append(mean_use[:-1], scenario.avg_power - mean_use[-1])
        # Use the sample's empirical arrival rates, because their noise cancels that of the supply.
        # The einsum is a sum over the slots.
        arrival_rates = np.einsum("su->u", slots.arrivals[:, : scenario.n_rt]) / n_slots
        due = arrival_rates * scenario.per_user("delivery_target")
        return Balance(supply, np.concatenate([due, scenario.nrt_loads(), [0]]))

    def choice_losses(
        self, prices: Floats, calibration: Calibration, played: Sample, use: Floats
    ) -> Floats:
        best = best_use(self.constants, played.slots, self.weights_at(prices))
        return worth_of(best - use, prices)
