"""Finding PriceTracker's starting prices by simulation.

A bound's prices suit an agent that knows what the bound lets it know. Those of hindsight are about
half of what a real agent needs, or 0.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lsched_gym.dual.bound import price_groups
from lsched_gym.envs.simulator import Simulator
from lsched_gym.model.records import SLOT_POWER, Observations, outcomes_of
from lsched_gym.scenario.derived import per_user
from lsched_gym.scenario.fields import Scenario
from lsched_gym.support.progress import progress_bar

from .tracking import YOUTH, Memory, Tracking

_RUNS, _ROUNDS, _ROUND_SLOTS = 64, 40, 100
_ROUNDS_A_PLAN = 8
_SEED = 2**61 + 1
_LEAST_MISSES = 1e-5  # as a share of the packets, so that a target of 1 has a finite price


def rehearse(
    scenario: Scenario,
    tracking: Tracking,
    act: Callable[[Observations, Memory, None], tuple[Any, Memory]],
) -> Iterator[Memory]:
    """Play rounds at fixed prices, and scale those by what all runs together miss or overspend.

    Now and then it yields the start that it has found so far, for the agent to plan anew.
    """
    simulator = Simulator([scenario], _RUNS, sets_power=True)
    generators = np.random.default_rng(_SEED).spawn(_RUNS)
    simulator.restart(np.arange(_RUNS), generators, np.array([rng.random() for rng in generators]))
    observations, start = simulator.observe(), tracking.start
    memory = Memory._make(np.tile(part, (_RUNS, 1)) for part in start)
    memory.slots_played[:] = 2 * YOUTH
    rt = np.maximum(start.rt_prices, 1)
    power = np.maximum(start.power_prices, tracking.typical_power_price / 10)
    groups = price_groups(scenario)[: scenario.n_rt]
    misses = (1 - per_user(scenario, "delivery_target")).clip(min=_LEAST_MISSES)
    allowed = np.bincount(groups, misses * per_user(scenario, "rt_arrival_rate")).clip(min=1e-300)
    with progress_bar("Finding PriceTracker's prices", _ROUNDS) as show:
        for done in range(1, _ROUNDS + 1):
            memory.arrears[:] = spent = 0.0
            for _ in range(_ROUND_SLOTS):
                memory.rt_prices[:], memory.power_prices[:] = rt, power
                actions, memory = act(observations, memory, None)
                observations, outcomes = simulator.step(actions.astype(np.float64))
                spent += outcomes_of(simulator.cell, outcomes).totals[:, SLOT_POWER].mean()
            owed = np.bincount(groups, memory.arrears.mean(axis=0)) / _ROUND_SLOTS
            overspent, gain = spent / _ROUND_SLOTS / scenario.avg_power - 1, min(0.4, 4 / done)
            rt = rt * np.exp(gain * (owed / allowed).clip(-1, 2))[groups]
            power = power * np.exp(np.clip(2 * gain * overspent, -0.5, 0.5))
            show(done)
            if done % _ROUNDS_A_PLAN == 0:
                nrt, rates = memory.nrt_prices.mean(axis=0), memory.nrt_rates.mean(axis=0)
                yield start._replace(
                    rt_prices=rt, nrt_prices=nrt, power_prices=power, nrt_rates=rates
                )
