"""Finding PriceTracker's starting prices by simulation.

A bound's prices suit an agent that knows what the bound lets it know. Those of hindsight are about
half of what a real agent needs, or 0.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lsched_gym.numerics import Flags, Observations
from lsched_gym.paper.bound.relaxation import price_groups
from lsched_gym.paper.envs.dynamics import Dynamics
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.records import SLOT_POWER, outcomes_of
from lsched_gym.support.progress import progress_bar

from . import tracker_constants as constants
from .tracking import Memory, Tracking

_SEED = 2**61 + 1


def rehearse(
    scenario: Scenario,
    tracking: Tracking,
    act: Callable[[Observations, Memory, Flags], tuple[Any, Memory]],
) -> Iterator[Memory]:
    """Play rounds at fixed prices, and scale those by what all runs together miss or overspend.

    Now and then it yields the start that it has found so far, for the agent to plan anew.
    """
    runs = constants.REHEARSAL_RUNS
    simulator = Dynamics([scenario], runs, sets_power=True)
    generators = np.random.default_rng(_SEED).spawn(runs)
    simulator.empty(np.arange(runs), generators, np.array([rng.random() for rng in generators]))
    observations, start = simulator.observe(), tracking.start
    memory = Memory._make(np.tile(part, (runs, 1)) for part in start)
    memory.slots_played[:] = 2 * constants.SURCHARGE_SLOTS
    rt = np.maximum(start.rt_prices, 1)
    lowest = tracking.typical_power_price * constants.LOWEST_POWER_PRICE
    power = np.maximum(start.power_prices, lowest)
    groups = price_groups(scenario)[: scenario.n_rt]
    misses = (1 - scenario.per_user("delivery_target")).clip(min=constants.LEAST_MISSES)
    allowed = np.bincount(groups, misses * scenario.per_user("rt_arrival_rate")).clip(min=1e-300)
    with progress_bar("Finding PriceTracker's prices", constants.REHEARSAL_ROUNDS) as show:
        for done in range(1, constants.REHEARSAL_ROUNDS + 1):
            memory.arrears[:] = spent = 0.0
            for _ in range(constants.ROUND_SLOTS):
                memory.rt_prices[:], memory.power_prices[:] = rt, power
                actions, memory = act(observations, memory, np.zeros(runs, np.bool_))
                observations, outcomes = simulator.step(actions.astype(np.float64))
                spent += outcomes_of(simulator.cell, outcomes).totals[:, SLOT_POWER].mean()
            owed = np.bincount(groups, memory.arrears.mean(axis=0)) / constants.ROUND_SLOTS
            overspent = spent / constants.ROUND_SLOTS / scenario.avg_power - 1
            step = constants.REHEARSAL_STEP * min(1, constants.STEADY_ROUNDS / done)
            most = constants.LARGEST_POWER_STEP
            rt = rt * np.exp(step * (owed / allowed).clip(*constants.RT_ERRORS))[groups]
            power = power * np.exp(np.clip(constants.POWER_GAIN * step * overspent, -most, most))
            show(done)
            if done % constants.ROUNDS_A_PLAN == 0:
                nrt, rates = memory.nrt_prices.mean(axis=0), memory.nrt_rates.mean(axis=0)
                yield start._replace(
                    rt_prices=rt, nrt_prices=nrt, power_prices=power, nrt_rates=rates
                )
