"""The measurements behind `lsched reproduce`. Each public function yields one table's rows.

They study Lambert-Strict, the paper's scheduler. In each slot it searches for the best *set* of
real-time (RT) users to serve, and gives the remaining time to one non-real-time (NRT) user.
`SEARCHES` names its three search algorithms.

Every public function takes an `evaluation`, even if it does not need one. That object says how many
runs and slots to simulate, and its `evaluate` method measures an agent on them.

A scenario's `queue_threshold` is the size of an NRT user's buffer. An agent's *score* is the share
of the optimum that it reaches. `SlotState` is a batch of states, with one row for each environment.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np

from lsched_gym import Scenario, optimum
from lsched_gym.paper.envs.layouts import DISCRETE_ENV_ID
from lsched_gym.paper.scenario.constants import constants_of
from lsched_gym.paper.step.encoding import peak_rates_of
from lsched_gym.paper.step.power import lambert_power, rate_at, water_filling
from lsched_gym.paper.step.records import SlotState, slot_state_of

from ..experiments.loading import load_agent
from ..experiments.measuring import EvaluationSize
from .baselines.lambert_strict import SEARCHES, LambertStrict

Row = dict[str, Any]
_RT_USER_COUNTS = (2, 4, 6, 8, 10, 12, 14, 20, 30, 40)
_LARGEST_EXHAUSTIVE = 14  # the exhaustive search is too slow for more RT users than this
_WARM_UP_SLOTS = 500
_N_SAMPLED_SLOTS = 400  # the number of parallel environments; each contributes one slot


def throughput_by_users(evaluation: EvaluationSize) -> Iterator[Row]:
    """Lambert-Strict's throughput with each search, as the number of RT users grows."""
    # The exhaustive search is slow, so simulate less: measure a quarter of the slots, and use a
    # small `queue_threshold`, because smaller buffers need a shorter warm-up.
    evaluation = replace(evaluation, slots=max(evaluation.slots // 4, 1))
    for n_rt in (2, 4, 6, 8, 10):
        scenario = Scenario(n_rt=n_rt, nrt_arrival_rate=1, n_nrt=20, queue_threshold=25)
        for search in SEARCHES:
            agent = LambertStrict(scenario, search=search)
            result = evaluation.evaluate(f"{search}, {n_rt} RT users", agent, scenario)
            yield {
                "n_rt": n_rt,
                "search": search,
                "throughput": result.throughput,
                "throughput_ci95": result.throughput_ci95,
                "feasible": result.feasible,
                "optimum": optimum(scenario).throughput,
            }


def _steady_slots(agent: LambertStrict) -> SlotState:
    """Return slots from Lambert-Strict's steady state: the last slot of each of many runs."""
    # An action of this environment is a set of users. Its queues start at their settled levels.
    envs = gym.make_vec(
        DISCRETE_ENV_ID, num_envs=_N_SAMPLED_SLOTS, scenario=agent.scenario, start="steady"
    )
    observations, _ = envs.reset(seed=0)
    for _ in range(_WARM_UP_SLOTS):
        actions, _ = agent.predict(observations)
        observations, *_ = envs.step(actions)
    return agent._decode(observations)  # back into queues and gains


def _independent_slots(steady: SlotState, scenario: Scenario) -> SlotState:
    """Return a copy of `steady` in which the queues are independent of the gains.

    Every user gets an arrival and a new Rayleigh gain. Each RT user's virtual queue (its *debt* of
    undelivered packets) is scaled by a random factor with mean 1.
    """
    rng = np.random.default_rng(0)
    copied_states = steady.values.copy()
    slots = slot_state_of(constants_of(scenario), copied_states)  # named views of the columns
    slots.arrivals[:] = 1
    slots.reports[:] = rng.exponential(size=slots.reports.shape)  # the reported gains
    slots.peak_rates[:] = peak_rates_of(slots.reports, scenario.max_power)
    debts = slots.queues[:, : scenario.n_rt]
    debts *= rng.uniform(0, 2, debts.shape)  # a view, so this changes `slots`
    return slots


def sets_by_users(evaluation: EvaluationSize) -> Iterator[Row]:
    """The mean number of sets of RT users that each search evaluates in a slot.

    The sets are counted on two kinds of slots: "running" ones, taken from Lambert-Strict's own runs
    in their steady state, and "independent" ones, whose queues are independent of the gains.
    """
    for n_rt in _RT_USER_COUNTS:
        slot_duration = n_rt / 2  # keeps the time per RT user the same for every `n_rt`
        scenario = Scenario(n_rt=n_rt, slot_duration=slot_duration, delivery_target=0.85)
        steady = _steady_slots(LambertStrict(scenario))
        independent = _independent_slots(steady, scenario)
        for kind, slots in (("running", steady), ("independent", independent)):
            for search in SEARCHES:
                if search == "exhaustive" and n_rt > _LARGEST_EXHAUSTIVE:
                    continue
                decision = LambertStrict(scenario, search=search)._decide(slots)
                n_sets = decision.sets  # the number of sets evaluated in each slot
                yield {"n_rt": n_rt, "states": kind, "search": search, "sets": n_sets.mean()}


def power_by_gain(evaluation: EvaluationSize) -> Iterator[Row]:
    """An RT user's power and an NRT user's, against the channel gain.

    The powers depend on the prices (Lagrange multipliers) of NRT data, energy and airtime. The
    first two are taken from the default scenario's optimum. The price of airtime is what an NRT
    user with a gain of 3 would earn in that time: nrt_price × rate − energy_price × power.
    """
    scenario = Scenario()
    prices: Any = optimum(scenario).prices
    max_power = scenario.max_power
    nrt_price = prices.nrt[0]  # the first NRT user's
    # `prices.power` is per unit of mean power, and a slot's mean power is its energy / duration.
    energy_price = prices.power / scenario.slot_duration
    competing_gain = 3.0
    # `water_filling` returns an NRT user's best power, and what it earns per unit of airtime.
    _, airtime_price = water_filling(nrt_price, competing_gain, energy_price, max_power)
    price_ratio = airtime_price / energy_price
    for gain in np.geomspace(0.02, 20, 121).tolist():
        peak_rate = rate_at(max_power, gain)
        # The power that minimises the cost of an RT packet's airtime and energy.
        rt_power, _rate = lambert_power(price_ratio, gain, peak_rate, max_power)
        nrt_power, _ = water_filling(nrt_price, gain, energy_price, max_power)
        yield {"gain": gain, "lambert_power": rt_power, "water_filling_power": nrt_power}


@cache  # `delay_by_threshold` and `score_by_delay` use the same results
def _at_threshold(name: str, threshold: int, evaluation: EvaluationSize) -> Row:
    """An agent's result on the default scenario with this `queue_threshold`."""
    scenario = Scenario(queue_threshold=threshold)
    agent = load_agent(name, scenario)
    result = evaluation.evaluate(f"{name} at {threshold}", agent, scenario)
    return {
        "agent": name,
        "queue_threshold": threshold,
        "throughput": result.throughput,
        "throughput_ci95": result.throughput_ci95,
        "delay": result.delay,
        "score": result.score,
        "score_ci95": result.score_ci95,
        "status": result.status,
        "optimum": optimum(scenario).throughput,
    }


def delay_by_threshold(evaluation: EvaluationSize) -> Iterator[Row]:
    """Lambert-Strict's throughput and delay, as its buffers grow."""
    for threshold in (5, 10, 25, 50, 100, 200, 400):
        yield _at_threshold("lambert-strict", threshold, evaluation)


def score_by_delay(evaluation: EvaluationSize) -> Iterator[Row]:
    """The score and delay of two schedulers, Lambert-Strict and PriceTracker, as buffers grow."""
    yield from delay_by_threshold(evaluation)
    for threshold in (2, 3, 5, 10, 25, 100):
        yield _at_threshold("price-tracker", threshold, evaluation)
