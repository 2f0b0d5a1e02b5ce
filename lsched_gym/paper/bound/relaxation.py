"""The dual bound g and its slope, on a sample of slots.

Put a price y on each RT user's packets, w on each NRT user's, and x on power. No policy that meets
the constraints then delivers more than (docs/optimum.md)

    g = Σ_NRT λ·(1 − w) + E[the most that a slot earns at these prices] − Σ_RT y·λ·q + x·Pavg

where λ is a user's arrivals a slot, and q its delivery target. Prices are one array, ordered like
the queues. `by_kind` names its parts: y, w and x.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...core.optimum import Kind
from ...numerics import Floats, Integers
from ..scenario.constants import constants_of, link_array_of, user_laws
from ..scenario.fields import Scenario
from ..scenario.links import Link
from ..step.link import usable_rates
from ..step.records import Slots, by_kind, slots_of
from ..step.search.decision import best_use
from ..step.search.options import Reception, certain_reception
from .reception import FreshReception
from .sampling import draw_slots, has_known_laws, may_be_tied, sample_constants, sample_size

_SLOTS_SUMMED_TOGETHER = 256  # no thread splits these, so no sum depends on the threads


class Calibration(NamedTuple):
    """What a sample says of the tables in stopping.py, for the losses of an agent's choices."""

    shares: Floats | float = 0.0  # (states, deadline) the worth of keeping a packet, over y
    remainders: Floats | float = 0.0  # (n_rt,) what a new packet is worth beyond the tables


class Balance(NamedTuple):
    """For each price, what the best choice at those prices supplies, and what is required."""

    supply: Floats  # RT packets served, NRT packets carried, power left of the budget
    demand: Floats  # RT packets due, NRT packets arriving, 0
    # What the bound adds to the supply's worth, where the price of time is not the best one.
    excess: float = 0.0
    calibration: Calibration = Calibration()


class Sample(NamedTuple):
    """Some slots, with what a bound needs to know of each user in them."""

    slots: Slots
    reports: Floats  # (slots, users) on which the options' factors act
    reception: Reception
    states: Integers  # by slot and RT user, what the worth of keeping a packet depends on
    run_slots: int = 1  # so many of the slots follow one another


def has_loose_link(scenario: Scenario) -> bool:
    """Whether no formula gives the chance of reception from what an agent knows."""
    link = scenario.link_tables()
    return link is not None and (link.is_late or "link" in scenario.user_parts())


class Relaxation(ABC):
    """One way to bound what any policy earns at given prices."""

    run_slots = 1  # how many consecutive slots a sample needs
    kind: Kind
    precision = 8e-4  # the half-width that is aimed at, as a share of the figure

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.constants = sample_constants(scenario)  # the layout of the slots that the bound draws
        self.played_constants = constants_of(scenario)  # and of those that an agent plays
        self.link = link_array_of(scenario)
        self._has_own_link = "link" in scenario.user_parts()
        link = scenario.part("link")
        self._fresh = FreshReception(scenario, link) if type(link) is Link else None
        self.n_options = self._fresh.n_options if self._fresh else 1  # the back-offs to choose from
        self.is_tied = may_be_tied(scenario)
        self.is_loose = has_loose_link(scenario)
        if self.is_loose:
            self.kind = "loose"

    def sample_size(self, wanted: float) -> int:
        """About `wanted` slots, or fewer if memory needs it, but at least one run."""
        return max(sample_size(self.scenario, wanted, self.n_options), self.run_slots)

    def draw(self, n_slots: int, seed: int) -> Sample:
        """Draw slots from the scenario's long-run distribution."""
        slots = draw_slots(self.scenario, n_slots, seed, self.run_slots)
        return self.sample_of(slots)._replace(run_slots=self.run_slots)

    def sample_of(self, slots: Slots) -> Sample:
        """Add each user's chances of reception and its state to the slots."""
        if self._fresh is None:
            reports = slots.reports.copy()
            reception = certain_reception(reports.shape)
        else:
            reports = np.maximum(slots.reports, self._fresh.lowest_reports)
            reception = self._fresh.at(reports)
        return Sample(slots, reports, reception, self._states_of(reports))

    def _states_of(self, reports: Floats) -> Integers:
        """The state by slot and RT user. Without channel memory, each user has only one."""
        return np.arange(self.constants.n_rt)[None].repeat(len(reports), axis=0)

    def played_sample(self, slots: Slots) -> Sample:
        """Slots that an agent played, with the gains that the bound lets it know."""
        if self._has_own_link:
            slots = slots_of(self.played_constants, slots.values.copy())
            slots.reports[:] = slots.decodable
            slots.peak_rates[:] = usable_rates(self.constants, self.link, slots.reports)
        return self.sample_of(slots)

    def weights_at(self, prices: Floats) -> Floats:
        """The queues at which Lambert-Strict acts on these prices: Y = y, Q = w/L and X = x."""
        rt, nrt, power = by_kind(prices, self.constants.n_rt)
        return np.concatenate([rt, nrt / self.constants.packet_size, power])

    def fit(self, prices: Floats, sample: Sample, is_final: bool = False) -> None:  # noqa: B027
        """Fit whatever else the bound may choose freely, such as the price of time."""

    @abstractmethod
    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        """The mean supply and demand on the sample, which give g and its slope."""

    def measure(self, prices: Floats, n_slots: int, seed: int) -> Balance:
        """The balance on a fresh sample, which gives the bound that is reported."""
        return self.balance_at(prices, self.draw(n_slots, seed))

    @abstractmethod
    def choice_losses(
        self, prices: Floats, calibration: Calibration, played: Sample, use: Floats
    ) -> Floats:
        """For each slot that an agent played, how much less than the bound it earned.

        `use` has each user's received packets in that slot, then the slot's power.
        """


def worth_of(use: Floats, prices: Floats) -> Floats:
    """Σ y·served + Σ w·carried − x·power. A row of `use` has each user's packets, then power."""
    signed_prices = np.append(prices[:-1], -prices[-1])
    return use @ signed_prices


def throughput_bound(prices: Floats, balance: Balance, weights: Floats) -> tuple[float, Floats]:
    """g = Σλ·(v − w) + E[slot maximum] − Σy·λ·q + x·Pavg for w ≤ v, and its subgradient.

    It bounds Σ v·r, the NRT rates at the `weights` v.
    """
    slack = balance.supply - balance.demand
    n_rt = len(prices) - len(weights) - 1
    loads = by_kind(balance.demand, n_rt).nrt
    return float(loads @ weights + prices @ slack + balance.excess), slack


def attainable_share(prices: Floats, balance: Balance) -> float:
    """No policy gives every RT user more than this share of its target. The prices have w = 0."""
    demand_worth = float(prices @ balance.demand)
    supply_worth = float(prices @ balance.supply + balance.excess)
    return supply_worth / demand_worth if demand_worth > 0 else np.inf


def shares_that_fit(relaxation: Relaxation, sample: Sample) -> Floats:
    """The most of its target that each RT user can get: with the slot to itself, at Pmax."""
    scenario = relaxation.scenario
    reception = sample.reception
    rows = reception.rows[:, : scenario.n_rt]

    # These are by slot, RT user and option.
    assumed_gains = sample.reports[:, : scenario.n_rt, None] * reception.factors[rows]
    peak_rates = usable_rates(relaxation.constants, relaxation.link, assumed_gains)
    packet_fits = peak_rates * scenario.slot_duration >= scenario.packet_size
    chances = np.where(packet_fits, reception.chances[rows], 0)

    chance_in_a_slot = chances.max(axis=2).mean(axis=0)
    most_delivery = np.minimum(chance_in_a_slot * scenario.per_user("deadline"), 1)
    targets = scenario.per_user("delivery_target")
    has_packets_due = (targets > 0) & (scenario.per_user("rt_arrival_rate") > 0)
    shares = np.full_like(targets, np.inf)
    np.divide(most_delivery, targets, out=shares, where=has_packets_due)
    return shares


def price_groups(scenario: Scenario) -> Integers:
    """A group for each price, counted from 0. Users that are alike share one; power has its own."""
    n_users = scenario.n_users
    has_listed_phases = isinstance(getattr(scenario.rt_traffic, "phases", None), tuple)
    has_own_traffic = "rt_traffic" in scenario.user_parts()
    if has_listed_phases or has_own_traffic or not has_known_laws(scenario):
        return np.arange(n_users + 1)  # users may differ in ways that the fields do not show

    # A target of −1 keeps the NRT users apart from the RT users.
    targets = np.append(scenario.per_user("delivery_target"), np.full(scenario.n_nrt, -1))
    deadlines_or_batches = np.append(scenario.per_user("deadline"), scenario.per_user("nrt_batch"))
    traits = [*user_laws(scenario), targets, deadlines_or_batches]
    part_arguments = scenario.part("channel").per_user() | scenario.part("link").per_user()
    for values in part_arguments.values():
        traits.append(np.full(n_users, values))

    _, user_groups = np.unique(np.column_stack(traits), axis=0, return_inverse=True)
    power_group = user_groups.max() + 1
    return np.append(user_groups, power_group)


class SlotBySlot(Relaxation):
    """Deadlines of one slot: each slot is its own problem, and the least bound is the optimum."""

    kind: Kind = "exact"
    precision = 4e-4

    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        scenario = self.scenario
        slots = sample.slots
        n_slots = len(slots.reports)
        summed_use = best_use(
            self.constants, slots, self.weights_at(prices), _SLOTS_SUMMED_TOGETHER
        )
        mean_use = summed_use.sum(axis=0) / n_slots
        supply = np.append(mean_use[:-1], scenario.avg_power - mean_use[-1])
        # The sample's own arrivals are used, because their noise cancels that of the supply.
        arrival_rates = np.einsum("su->u", slots.arrivals[:, : scenario.n_rt]) / n_slots
        due = arrival_rates * scenario.per_user("delivery_target")
        return Balance(supply, np.concatenate([due, scenario.nrt_loads(), [0]]))

    def choice_losses(
        self, prices: Floats, calibration: Calibration, played: Sample, use: Floats
    ) -> Floats:
        best = best_use(self.constants, played.slots, self.weights_at(prices))
        return worth_of(best - use, prices)
