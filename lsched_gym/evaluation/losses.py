"""Where an agent loses against the optimum, in NRT packets a slot.

At the optimum's prices, the optimum less the throughput is a sum of losses. Each is at least 0,
and the randomness of the channel cancels from them, so they are far less noisy than throughput.
"""

import numpy as np

from ..dual import Optimum
from ..dual.solution import solution
from ..model.records import SLOT_POWER, Floats
from ..scenario.fields import Scenario, per_user
from ..support.intervals import half_width
from .rollout import Rollout, Stretch


def price_array(best: Optimum) -> Floats:
    """y, w and x, ordered like the queues."""
    assert best.prices is not None
    return np.array([*best.prices.rt, *best.prices.nrt, best.prices.power])


def slot_losses(scenario: Scenario, prices: Floats, stretch: Stretch) -> dict[str, Floats]:
    """Each run's sum of the losses that arise slot by slot."""
    n_rt, slots, outcomes = scenario.n_rt, stretch.slots, stretch.outcomes
    use = np.column_stack([outcomes.received, outcomes.totals[:, SLOT_POWER]])
    arrived = slots.arrivals[:, n_rt:] * per_user(scenario, "nrt_batch")
    received, delivered, weights = use[:, n_rt:-1], outcomes.nrt_delivered, prices[n_rt:-1]
    return {
        "choices": stretch.total(solution(scenario).relaxation.choice_losses(prices, slots, use)),
        "empty_buffers": stretch.total(received - delivered) @ weights,
        "turned_away": stretch.total(arrived - delivered) @ (1 - weights),
    }


def constraint_costs(rollout: Rollout, scenario: Scenario) -> Floats:
    """Each run's mean of `info["costs"]`: a·q − served for each RT user, then P̄ − Pavg."""
    owed = rollout.rt_arrivals * per_user(scenario, "delivery_target") - rollout.rt_served
    return np.column_stack([owed, rollout.power - scenario.avg_power])


def debt_prices(prices: Floats, n_rt: int) -> Floats:
    return np.append(prices[:n_rt], prices[-1])


def run_losses(rollout: Rollout, scenario: Scenario, prices: Floats) -> dict[str, Floats]:
    """Each run's five losses. The last two are what max(…, 0) cut from the debts' updates."""
    worth = debt_prices(prices, scenario.n_rt)
    growth, surplus = rollout.debt_growth() * worth, -constraint_costs(rollout, scenario) * worth
    cut_off = growth + surplus
    if is_beyond_noise(growth.sum(axis=1), risk=0.05):
        # An agent that ignores the debts lets them climb, and so takes back what was cut off.
        took_back = (growth.mean(axis=0) > 0) & (cut_off.mean(axis=0) > 1e-6)
        cut_off = np.where(took_back, surplus * (surplus.mean(axis=0) > 0), cut_off)
    return rollout.tallied | {
        "over_delivery": cut_off[:, :-1].sum(axis=1),
        "unused_power": cut_off[:, -1],
    }


def is_beyond_noise(gaps: Floats, risk: float) -> bool:
    """Whether the runs' mean is above 0. One run cannot tell."""
    noise = half_width(gaps, risk)
    return noise is not None and bool(gaps.mean() > noise)
