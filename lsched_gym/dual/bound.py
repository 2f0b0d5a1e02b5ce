"""The dual bound g and its slope, on a sample of slots.

Prices are one array, ordered like the queues: y for each RT user, w for each NRT user, then x.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from ..channels.laws import Law
from ..model.records import Floats, Integers, Slots
from ..scenario.fields import Scenario, channel_of, per_user, user_laws
from .sampling import draw_slots, sample_cell

Kind = Literal["exact", "bound", "hindsight"]


class Balance(NamedTuple):
    """For each price, what the best choice at those prices supplies, and what is required."""

    supply: Floats  # RT packets served, NRT packets carried, power left of the budget
    demand: Floats  # RT packets due, NRT packets arriving, 0
    excess: float = 0.0  # what the bound adds to the supply's worth, where ν is not the best


class Relaxation(ABC):
    """One way to bound what any policy earns at given prices."""

    kind: ClassVar[Kind]

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.cell = scenario, sample_cell(scenario)

    def draw_slots(self, n_slots: int, seed: int) -> Slots:
        return draw_slots(self.scenario, n_slots, seed)

    def weights_at(self, prices: Floats) -> Floats:
        """Y = y, Q = w/L and X = x."""
        n_rt, size = self.scenario.n_rt, self.scenario.packet_size
        return np.concatenate([prices[:n_rt], prices[n_rt:-1] / size, prices[-1:]])

    def fit(self, prices: Floats, slots: Slots, is_final: bool = False) -> None:  # noqa: B027
        """Fit whatever else the bound may choose freely, such as the price of time."""

    @abstractmethod
    def balance_at(self, prices: Floats, slots: Slots) -> Balance: ...

    @abstractmethod
    def choice_losses(self, prices: Floats, slots: Slots, use: Floats) -> Floats:
        """For each slot that an agent played, how much less than the bound it earned.

        `use` has each user's packets in that slot, then the slot's power.
        """


def worth_of(use: Floats, prices: Floats) -> Floats:
    """Σ y·served + Σ w·carried − x·power."""
    return use @ np.append(prices[:-1], -prices[-1])


def throughput_bound(prices: Floats, balance: Balance, n_rt: int) -> tuple[float, Floats]:
    """g = Σλ·(1 − w) + E[slot maximum] − Σy·λ·q + x·Pavg for w ≤ 1, and its subgradient."""
    slack = balance.supply - balance.demand
    return float(balance.demand[n_rt:].sum() + prices @ slack + balance.excess), slack


def attainable_share(prices: Floats, balance: Balance) -> float:
    """With w = 0: no policy gives every RT user more than this share of its target."""
    due = float(prices @ balance.demand)
    return float(prices @ balance.supply + balance.excess) / due if due > 0 else np.inf


def shares_that_fit(slots: Slots, scenario: Scenario) -> Floats:
    """The most of its target that each RT user can get: with the slot to itself, at Pmax."""
    carried = slots.peak_rates[:, : scenario.n_rt] * scenario.slot_duration
    targets = per_user(scenario, "delivery_target") * (per_user(scenario, "rt_arrival_rate") > 0)
    chances = (carried >= scenario.packet_size).mean(axis=0)
    fitting = np.minimum(chances * per_user(scenario, "deadline"), 1)
    shares: Floats = np.divide(fitting, targets, np.full_like(targets, np.inf), where=targets > 0)
    return shares


def price_groups(scenario: Scenario) -> Integers:
    """A group for each price, counted from 0. Users that are alike share one."""
    n_rt, n_users = scenario.n_rt, scenario.n_rt + scenario.n_nrt
    has_phases = isinstance(getattr(scenario.rt_traffic, "phases", None), tuple)
    if has_phases or not isinstance(channel_of(scenario), Law):
        return np.arange(n_users + 1)
    targets = np.append(per_user(scenario, "delivery_target"), np.full(n_users - n_rt, -1))
    sizes = np.append(per_user(scenario, "deadline"), per_user(scenario, "nrt_batch"))
    traits = np.vstack([*user_laws(scenario), targets, sizes]).T
    groups = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    return np.append(groups, groups.max() + 1)
