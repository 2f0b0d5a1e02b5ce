"""The dual bound g and its slope, on a sample of slots.

Prices are one array, ordered like the queues. `by_kind` names its parts: y, w and x.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...core.optimum import Kind
from ...numerics import Floats, Integers
from ..scenario.constants import cell_of, link_array_of, user_laws
from ..scenario.fields import Scenario
from ..scenario.links import Link
from ..step.link import usable_rates
from ..step.records import Slots, by_kind, slots_of
from ..step.search.decision import best_use
from ..step.search.options import Reception, certain_reception
from .reception import FreshReception
from .sampling import draw_slots, has_known_laws, may_be_tied, sample_cell, sample_size


class Calibration(NamedTuple):
    """What a sample says of the stopping tables, for the losses of an agent's choices."""

    shares: Floats | float = 0.0  # (states, D) V/y
    remainders: Floats | float = 0.0  # (n_rt,) what a new packet is worth beyond the tables


class Balance(NamedTuple):
    """For each price, what the best choice at those prices supplies, and what is required."""

    supply: Floats  # RT packets served, NRT packets carried, power left of the budget
    demand: Floats  # RT packets due, NRT packets arriving, 0
    excess: float = 0.0  # what the bound adds to the supply's worth, where ν is not the best
    calibration: Calibration = Calibration()


class Sample(NamedTuple):
    slots: Slots
    reports: Floats  # (slots, users) on which the options' factors act
    reception: Reception
    states: Integers  # by slot and RT user, what the worth of keeping a packet depends on
    run_slots: int = 1  # so many of the slots follow one another


def has_loose_link(scenario: Scenario) -> bool:
    """Whether no formula gives the chance of reception from what an agent knows."""
    link = scenario.link_tables()
    return link is not None and (link.is_late or "link" in scenario.own_parts())


class Relaxation(ABC):
    """One way to bound what any policy earns at given prices."""

    run_slots = 1
    kind: Kind
    precision = 8e-4  # the half-width that is aimed at, as a share of the figure

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.cell = scenario, sample_cell(scenario)
        self.played_cell = cell_of(scenario)
        self.link, link = link_array_of(scenario), scenario.part("link")
        self._fresh = FreshReception(scenario, link) if type(link) is Link else None
        self._has_own_link = "link" in scenario.own_parts()
        self.n_options = self._fresh.n_options if self._fresh else 1
        self.is_loose, self.is_tied = has_loose_link(scenario), may_be_tied(scenario)
        if self.is_loose:
            self.kind = "loose"

    def sample_size(self, wanted: float) -> int:
        return max(sample_size(self.scenario, wanted, self.n_options), self.run_slots)

    def draw(self, n_slots: int, seed: int) -> Sample:
        slots = draw_slots(self.scenario, n_slots, seed, self.run_slots)
        return self.sample_of(slots)._replace(run_slots=self.run_slots)

    def sample_of(self, slots: Slots) -> Sample:
        if self._fresh is None:
            reports, reception = slots.reports.copy(), certain_reception(slots.reports.shape)
        else:
            reports = np.maximum(slots.reports, self._fresh.lowest_reports)
            reception = self._fresh.at(reports)
        return Sample(slots, reports, reception, self._states_of(reports))

    def _states_of(self, reports: Floats) -> Integers:
        return np.arange(self.cell.n_rt)[None].repeat(len(reports), axis=0)

    def played_sample(self, slots: Slots) -> Sample:
        """Slots that an agent played, with the gains that the bound lets it know."""
        if self._has_own_link:
            slots = slots_of(self.played_cell, slots.values.copy())
            slots.reports[:] = slots.decodable
            slots.peak_rates[:] = usable_rates(self.cell, self.link, slots.reports)
        return self.sample_of(slots)

    def weights_at(self, prices: Floats) -> Floats:
        """Y = y, Q = w/L and X = x."""
        rt, nrt, power = by_kind(prices, self.cell.n_rt)
        return np.concatenate([rt, nrt / self.cell.packet_size, power])

    def fit(self, prices: Floats, sample: Sample, is_final: bool = False) -> None:  # noqa: B027
        """Fit whatever else the bound may choose freely, such as the price of time."""

    @abstractmethod
    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        """What the search for the prices follows."""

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
    """Σ y·served + Σ w·carried − x·power."""
    return use @ np.append(prices[:-1], -prices[-1])


def throughput_bound(prices: Floats, balance: Balance, weights: Floats) -> tuple[float, Floats]:
    """g = Σλ·(v − w) + E[slot maximum] − Σy·λ·q + x·Pavg for w ≤ v, and its subgradient.

    It bounds Σ v·r, the NRT rates at the `weights` v.
    """
    slack = balance.supply - balance.demand
    load = by_kind(balance.demand, len(prices) - len(weights) - 1).nrt
    return float(load @ weights + prices @ slack + balance.excess), slack


def attainable_share(prices: Floats, balance: Balance) -> float:
    """With w = 0: no policy gives every RT user more than this share of its target."""
    due = float(prices @ balance.demand)
    return float(prices @ balance.supply + balance.excess) / due if due > 0 else np.inf


def shares_that_fit(relaxation: Relaxation, sample: Sample) -> Floats:
    """The most of its target that each RT user can get: with the slot to itself, at Pmax."""
    scenario, (rows, factors, chances) = relaxation.scenario, sample.reception
    rows, reports = rows[:, : scenario.n_rt], sample.reports[:, : scenario.n_rt, None]
    carried = usable_rates(relaxation.cell, relaxation.link, reports * factors[rows])
    fits = carried * scenario.slot_duration >= scenario.packet_size
    targets = scenario.per_user("delivery_target") * (scenario.per_user("rt_arrival_rate") > 0)
    in_a_slot = (fits * chances[rows]).max(axis=2).mean(axis=0)
    fitting = np.minimum(in_a_slot * scenario.per_user("deadline"), 1)
    shares: Floats = np.divide(fitting, targets, np.full_like(targets, np.inf), where=targets > 0)
    return shares


def price_groups(scenario: Scenario) -> Integers:
    """A group for each price, counted from 0. Users that are alike share one."""
    n_rt, n_users = scenario.n_rt, scenario.n_users
    channel, link = scenario.part("channel"), scenario.part("link")
    has_phases = isinstance(getattr(scenario.rt_traffic, "phases", None), tuple)
    if has_phases or not has_known_laws(scenario) or "rt_traffic" in scenario.own_parts():
        return np.arange(n_users + 1)
    targets = np.append(scenario.per_user("delivery_target"), np.full(n_users - n_rt, -1))
    sizes = np.append(scenario.per_user("deadline"), scenario.per_user("nrt_batch"))
    of_parts = [np.full(n_users, each) for each in (channel.per_user() | link.per_user()).values()]
    traits = np.vstack([*user_laws(scenario), targets, sizes, *of_parts]).T
    groups = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    return np.append(groups, groups.max() + 1)


_GROUP_SIZE = 256


class SlotBySlot(Relaxation):
    """Deadlines of one slot: each slot is its own problem, and the least bound is the optimum."""

    kind: Kind = "exact"
    precision = 4e-4

    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        scenario, slots = self.scenario, sample.slots
        totals = best_use(self.cell, slots, self.weights_at(prices), _GROUP_SIZE)
        supply = totals.sum(axis=0) / len(slots.reports)
        supply[-1] = scenario.avg_power - supply[-1]
        # The sample's own arrivals are used, because their noise cancels that of the supply.
        arriving = np.einsum("su->u", slots.arrivals[:, : scenario.n_rt]) / len(slots.reports)
        due = arriving * scenario.per_user("delivery_target")
        return Balance(supply, np.concatenate([due, scenario.nrt_loads(), [0]]))

    def choice_losses(
        self, prices: Floats, calibration: Calibration, played: Sample, use: Floats
    ) -> Floats:
        return worth_of(best_use(self.cell, played.slots, self.weights_at(prices)) - use, prices)
