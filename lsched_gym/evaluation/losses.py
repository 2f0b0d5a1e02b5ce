"""Where an agent loses against the optimum, in NRT packets a slot.

At the optimum's prices, the optimum less the throughput is a sum of losses. Each is at least 0,
and the randomness of the channel cancels from them, so they are far less noisy than throughput.
Every figure here is computed for each run from that run alone.
"""

from typing import NamedTuple

import numpy as np

from ..dual import Optimum
from ..dual.bound import Relaxation
from ..model.records import SLOT_POWER, Floats
from ..model.step.fairness import fair_throughput_of
from ..scenario.derived import cell_of, nrt_load, per_user, users_of
from ..scenario.fields import Scenario
from .rollout import Rollout, Stretch

# A debt that ends lower than it began has been paid off, rather than merely wandering, if it fell
# by this many times its usual distance from its trend, or by this share of the optimum.
_WANDERING, _LARGEST_FALL = 12, 0.02


class RunLosses(NamedTuple):
    """Each entry has a figure for each run."""

    losses: dict[str, Floats]
    optimum: Floats  # corrected for the NRT traffic that really arrived in the run
    implied_optimum: Floats  # throughput plus all losses, which estimates the same for any agent
    paid_off: Floats  # the worth by which the debts fell
    unseen: Floats  # the part of that which is not counted as a loss
    taken_back: Floats  # shortfalls that make up for an earlier surplus, and yet earn nothing


def price_array(best: Optimum) -> Floats:
    """y, w and x, ordered like the queues."""
    assert best.prices is not None
    return np.array([*best.prices.rt, *best.prices.nrt, best.prices.power])


def fair_throughputs(rollout: Rollout, scenario: Scenario) -> Floats:
    """Each run's objective. Without fairness that is its throughput."""
    if not scenario.fairness:
        return rollout.delivered
    return fair_throughput_of(cell_of(scenario), users_of(scenario), rollout.nrt_delivered)[0]


def slot_losses(relaxation: Relaxation, prices: Floats, stretch: Stretch) -> dict[str, Floats]:
    """Each run's sums of what the losses need from every slot."""
    scenario = relaxation.scenario
    n_rt, slots, outcomes = scenario.n_rt, stretch.slots, stretch.outcomes
    use = np.column_stack([outcomes.received, outcomes.totals[:, SLOT_POWER]])
    arrived = stretch.total(slots.arrivals[:, n_rt:]) * per_user(scenario, "nrt_batch")
    unused = stretch.total(use[:, n_rt:-1] - outcomes.nrt_delivered)
    choices = relaxation.choice_losses(prices, relaxation.played_sample(slots), use)
    return {
        "choices": stretch.total(choices),
        "empty_buffers": unused @ prices[n_rt:-1],
        "arrived": arrived,
        "admitted": stretch.total(outcomes.nrt_admitted),
    }


def constraint_costs(rollout: Rollout, scenario: Scenario) -> Floats:
    """Each run's mean of `info["costs"]`: a·q − served for each RT user, then P̄ − Pavg."""
    owed = rollout.rt_arrivals * per_user(scenario, "delivery_target") - rollout.rt_served
    return np.column_stack([owed, rollout.power - scenario.avg_power])


def _surplus_loss(rollout: Rollout, surplus: Floats, debts: Floats, optimum: float) -> Floats:
    """The lasting part of a surplus over a constraint, given the worth of its debt over time.

    The surplus is what max(…, 0) cut from the debt's updates, plus the debt's fall. A steady debt
    falls only by chance, so leaving the fall out removes noise. A debt that rises has taken back
    some of what was cut, and one that is paid off would hide a surplus, so both do count.
    """
    times = rollout.times[rollout.times >= 0]
    fall = (debts[0] - debts[-1]) / rollout.slots
    slope, intercept = np.polyfit(times, debts, 1)
    wandering = np.median(np.abs(debts - intercept - slope * times[:, None]), axis=0)
    by_chance = np.minimum(_WANDERING * wandering / rollout.slots, _LARGEST_FALL * optimum)
    loss: Floats = np.where((fall > 0) & (fall <= by_chance), surplus - fall, surplus)
    return loss.clip(min=0)


def run_losses(rollout: Rollout, scenario: Scenario, best: Optimum) -> RunLosses:
    prices, n_rt, tallied = price_array(best), scenario.n_rt, rollout.tallied
    weights = np.array(best.nrt_weights)
    optimum, spare_worth = best.throughput or 0.0, weights - prices[n_rt:-1]
    weighted = rollout.nrt_delivered @ weights
    debt_prices = np.append(prices[:n_rt], prices[-1])
    surpluses = -constraint_costs(rollout, scenario) * debt_prices
    debts = rollout.debts[rollout.times >= 0] * debt_prices
    refused = (tallied["arrived"] - tallied["admitted"]) @ spare_worth
    held_back = (tallied["admitted"] - rollout.nrt_delivered) @ spare_worth
    losses = {
        "choices": tallied["choices"],
        "empty_buffers": tallied["empty_buffers"].clip(min=0),
        # Draining a buffer that was filled in the burn-in makes up for nothing.
        "turned_away": refused + held_back.clip(min=0),
        "over_delivery": _surplus_loss(
            rollout, surpluses[:, :-1].sum(axis=1), debts[..., :-1].sum(axis=2), optimum
        ),
        "unused_power": _surplus_loss(rollout, surpluses[:, -1], debts[..., -1], optimum),
    }
    if scenario.fairness:
        losses["unfairness"] = weighted - fair_throughputs(rollout, scenario)
    surplus, rt_surplus = surpluses.sum(axis=1), surpluses[:, :-1].sum(axis=1)
    cut_off = rt_surplus + rollout.debt_growth()[:, :-1] @ prices[:n_rt]
    slot_terms = tallied["choices"] + tallied["empty_buffers"] + refused + held_back
    return RunLosses(
        losses,
        optimum=optimum + (tallied["arrived"] - nrt_load(scenario)) @ spare_worth,
        implied_optimum=weighted + slot_terms + surplus,
        paid_off=-rollout.debt_growth() @ debt_prices,
        unseen=surplus - losses["over_delivery"] - losses["unused_power"],
        taken_back=np.minimum(-rt_surplus, cut_off).clip(min=0),
    )
