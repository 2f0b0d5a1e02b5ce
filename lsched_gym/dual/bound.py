"""The dual bound g and its slope, on a sample of slots.

Prices are one array, ordered like the queues: y for each RT user, w for each NRT user, then x.
"""

from typing import NamedTuple

import numpy as np

from ..channels.laws import Law
from ..model.cell import Floats, Integers, Problems
from ..model.decision import decide
from ..model.schedule import schedule, use_of
from ..scenario.fields import Scenario, channel_of, constants_of, per_user, user_laws


class Balance(NamedTuple):
    """For each price, what the best choice at those prices supplies, and what is required."""

    supply: Floats  # RT packets served, NRT packets carried, power left of the budget
    demand: Floats  # RT packets due, NRT packets arriving, 0


def best_use(prices: Floats, slots: Problems, scenario: Scenario) -> Floats:
    """Solve each slot with Y = y, Q = w/L and X = x. Returns its packets by user, and power."""
    n_rt, constants = scenario.n_rt, constants_of(scenario)
    slots.weights[:] = np.r_[prices[:n_rt], prices[n_rt:-1] / scenario.packet_size, prices[-1]]
    power, airtime = schedule(constants, slots, decide(constants, slots).actions)
    return use_of(constants, slots.gains, power, airtime)


def balance_at(prices: Floats, slots: Problems, scenario: Scenario) -> Balance:
    n_rt, supply = scenario.n_rt, best_use(prices, slots, scenario).mean(axis=0)
    supply[-1] = scenario.avg_power - supply[-1]
    # The sample's own arrivals, whose noise cancels that of the packets served.
    due = slots.arrivals[:, :n_rt].mean(axis=0) * per_user(scenario, "delivery_target")
    return Balance(supply, np.concatenate([due, per_user(scenario, "nrt_arrival_rate"), [0]]))


def throughput_bound(prices: Floats, balance: Balance, n_rt: int) -> tuple[float, Floats]:
    """g = Σλ·(1 − w) + E[slot maximum] − Σy·λ·q + x·Pavg for w ≤ 1, and its subgradient."""
    slack = balance.supply - balance.demand
    return float(balance.demand[n_rt:].sum() + prices @ slack), slack


def attainable_share(prices: Floats, balance: Balance) -> float:
    """With w = 0: no policy gives every RT user more than this share of its target."""
    due = float(prices @ balance.demand)
    return float(prices @ balance.supply) / due if due > 0 else np.inf


def shares_that_fit(slots: Problems, scenario: Scenario) -> Floats:
    """The most of its target that each RT user can get: with the slot to itself, at Pmax."""
    carried = slots.peak_rates[:, : scenario.n_rt] * scenario.slot_duration
    targets = per_user(scenario, "delivery_target") * (per_user(scenario, "rt_arrival_rate") > 0)
    fitting = (carried >= scenario.packet_size).mean(axis=0)
    shares: Floats = np.divide(fitting, targets, np.full_like(targets, np.inf), where=targets > 0)
    return shares


def price_groups(scenario: Scenario) -> Integers:
    """A group for each price, counted from 0. Users that are alike share one."""
    n_rt, n_users = scenario.n_rt, scenario.n_rt + scenario.n_nrt
    if not isinstance(channel_of(scenario), Law):
        return np.arange(n_users + 1)
    targets = np.append(per_user(scenario, "delivery_target"), np.full(n_users - n_rt, -1))
    traits = np.vstack([user_laws(scenario), targets]).T
    groups = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    return np.append(groups, groups.max() + 1)
