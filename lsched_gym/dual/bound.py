"""The dual bound g and its slope, on a sample of slots.

Prices are one array, ordered like the queues: y for each RT user, w for each NRT user, then x.
"""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np

from ..channels.laws import Law
from ..links import Link
from ..model.records import Floats, Integers, Slots, slots_of
from ..model.search.options import Reception, certain_reception
from ..model.step.link import usable_rates
from ..scenario.derived import (
    cell_of,
    channel_of,
    link_array_of,
    link_of,
    own_parts,
    part_of,
    per_user,
    user_laws,
)
from ..scenario.fields import Scenario
from .reception import FreshReception
from .sampling import draw_slots, sample_cell, sample_size

Kind = Literal["exact", "bound", "hindsight"]


class Balance(NamedTuple):
    """For each price, what the best choice at those prices supplies, and what is required."""

    supply: Floats  # RT packets served, NRT packets carried, power left of the budget
    demand: Floats  # RT packets due, NRT packets arriving, 0
    excess: float = 0.0  # what the bound adds to the supply's worth, where ν is not the best


class Sample(NamedTuple):
    slots: Slots
    gains: Floats  # on which the options' factors act
    reception: Reception
    states: Integers  # by slot and RT user, what the worth of keeping a packet depends on
    run_slots: int = 1  # so many of the slots follow one another


def has_loose_link(scenario: Scenario) -> bool:
    """Whether no formula gives the chance of reception from what an agent knows."""
    link = link_of(scenario)
    return link is not None and (link.is_late or "link" in own_parts(scenario))


class Relaxation(ABC):
    """One way to bound what any policy earns at given prices."""

    run_slots = 1
    kind: Kind
    precision = 8e-4  # the half-width that is aimed at, as a share of the figure

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.cell = scenario, sample_cell(scenario)
        self.played_cell = cell_of(scenario)
        self.link, link = link_array_of(scenario), part_of(scenario, "link")
        self._fresh = FreshReception(scenario, link) if type(link) is Link else None
        self._has_own_link = "link" in own_parts(scenario)
        self.n_options = self._fresh.n_options if self._fresh else 1
        self.is_loose = has_loose_link(scenario)
        if self.is_loose:
            self.kind = "hindsight"

    def sample_size(self, wanted: float) -> int:
        return max(sample_size(self.scenario, wanted, self.n_options), self.run_slots)

    def draw(self, n_slots: int, seed: int) -> Sample:
        slots = draw_slots(self.scenario, n_slots, seed, self.run_slots)
        return self.sample_of(slots)._replace(run_slots=self.run_slots)

    def sample_of(self, slots: Slots) -> Sample:
        if self._fresh is None:
            gains, reception = slots.gains.copy(), certain_reception(slots.gains.shape)
        else:
            gains = np.maximum(slots.gains, self._fresh.lowest_reports)
            reception = self._fresh.at(gains)
        return Sample(slots, gains, reception, self._states_of(gains))

    def _states_of(self, gains: Floats) -> Integers:
        return np.arange(self.cell.n_rt)[None].repeat(len(gains), axis=0)

    def played_sample(self, slots: Slots) -> Sample:
        """Slots that an agent played, with the gains that the bound lets it know."""
        if self._has_own_link:
            slots = slots_of(self.played_cell, slots.values.copy())
            slots.gains[:] = slots.decodable
            slots.peak_rates[:] = usable_rates(self.cell, self.link, slots.gains)
        return self.sample_of(slots)

    def weights_at(self, prices: Floats) -> Floats:
        """Y = y, Q = w/L and X = x."""
        n_rt, size = self.scenario.n_rt, self.scenario.packet_size
        return np.concatenate([prices[:n_rt], prices[n_rt:-1] / size, prices[-1:]])

    def fit(self, prices: Floats, sample: Sample, is_final: bool = False) -> None:  # noqa: B027
        """Fit whatever else the bound may choose freely, such as the price of time."""

    @abstractmethod
    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        """What the search for the prices follows."""

    def measure(self, prices: Floats, n_slots: int, seed: int) -> Balance:
        """The balance on a fresh sample, which gives the bound that is reported."""
        return self.balance_at(prices, self.draw(n_slots, seed))

    @abstractmethod
    def choice_losses(self, prices: Floats, played: Sample, use: Floats) -> Floats:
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
    slack, load = balance.supply - balance.demand, balance.demand[-1 - len(weights) : -1]
    return float(load @ weights + prices @ slack + balance.excess), slack


def attainable_share(prices: Floats, balance: Balance) -> float:
    """With w = 0: no policy gives every RT user more than this share of its target."""
    due = float(prices @ balance.demand)
    return float(prices @ balance.supply + balance.excess) / due if due > 0 else np.inf


def shares_that_fit(relaxation: Relaxation, sample: Sample) -> Floats:
    """The most of its target that each RT user can get: with the slot to itself, at Pmax."""
    scenario, (rows, factors, chances) = relaxation.scenario, sample.reception
    rows, gains = rows[:, : scenario.n_rt], sample.gains[:, : scenario.n_rt, None]
    carried = usable_rates(relaxation.cell, relaxation.link, gains * factors[rows])
    fits = carried * scenario.slot_duration >= scenario.packet_size
    targets = per_user(scenario, "delivery_target") * (per_user(scenario, "rt_arrival_rate") > 0)
    in_a_slot = (fits * chances[rows]).max(axis=2).mean(axis=0)
    fitting = np.minimum(in_a_slot * per_user(scenario, "deadline"), 1)
    shares: Floats = np.divide(fitting, targets, np.full_like(targets, np.inf), where=targets > 0)
    return shares


def price_groups(scenario: Scenario) -> Integers:
    """A group for each price, counted from 0. Users that are alike share one."""
    n_rt, n_users = scenario.n_rt, scenario.n_rt + scenario.n_nrt
    channel, link = channel_of(scenario), part_of(scenario, "link")
    has_phases = isinstance(getattr(scenario.rt_traffic, "phases", None), tuple)
    if has_phases or not isinstance(channel, Law) or "link" in own_parts(scenario):
        return np.arange(n_users + 1)
    targets = np.append(per_user(scenario, "delivery_target"), np.full(n_users - n_rt, -1))
    sizes = np.append(per_user(scenario, "deadline"), per_user(scenario, "nrt_batch"))
    of_parts = [np.full(n_users, each) for each in (channel.per_user() | link.per_user()).values()]
    traits = np.vstack([*user_laws(scenario), targets, sizes, *of_parts]).T
    groups = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    return np.append(groups, groups.max() + 1)
