"""Finding PriceTracker's starting prices by simulation.

A bound's prices suit an agent that knows what the bound lets it know. Those of hindsight are about
half of what a real agent needs, or 0.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lsched_gym.numerics import Flags, Floats, Integers, Observations
from lsched_gym.paper.bound.relaxation import price_groups
from lsched_gym.paper.envs.dynamics import Dynamics
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.records import SLOT_POWER, outcomes_of
from lsched_gym.support.progress import progress_bar

from . import tracker_constants as tuned
from .tracking import Memory, Tracking

_SEED = 2**61 + 1

# From observations, the memory and whether each run starts, to power actions and the next memory.
_Act = Callable[[Observations, Memory, Flags], tuple[Any, Memory]]


def rehearse(scenario: Scenario, tracking: Tracking, act: _Act) -> Iterator[Memory]:
    """Play rounds at fixed prices, and scale those by what all runs together miss or overspend.

    Now and then it yields the start that it has found so far, for the agent to plan anew.
    """
    start = tracking.start
    runs = _Runs(scenario, start, act)
    rt_prices = np.maximum(start.rt_prices, 1)
    lowest_power_price = tracking.typical_power_price * tuned.LOWEST_POWER_PRICE
    power_prices = np.maximum(start.power_prices, lowest_power_price)

    # RT users that are alike share a price, so their misses are counted together.
    groups = price_groups(scenario)[: scenario.n_rt]
    allowed_misses = _allowed_misses(scenario, groups)

    with progress_bar("Finding PriceTracker's prices", tuned.REHEARSAL_ROUNDS) as show:
        for n_rounds in range(1, tuned.REHEARSAL_ROUNDS + 1):
            arrears, mean_power = runs.play_round(rt_prices, power_prices)
            step = tuned.REHEARSAL_STEP * min(1, tuned.STEADY_ROUNDS / n_rounds)

            extra_misses = np.bincount(groups, arrears) / tuned.ROUND_SLOTS
            rt_errors = (extra_misses / allowed_misses).clip(*tuned.RT_ERRORS)
            rt_prices = rt_prices * np.exp(step * rt_errors)[groups]

            overspent = mean_power / scenario.avg_power - 1
            largest = tuned.LARGEST_POWER_STEP
            power_step = np.clip(tuned.POWER_GAIN * step * overspent, -largest, largest)
            power_prices = power_prices * np.exp(power_step)

            show(n_rounds)
            if n_rounds % tuned.ROUNDS_A_PLAN == 0:
                yield start._replace(
                    rt_prices=rt_prices,
                    nrt_prices=runs.memory.nrt_prices.mean(axis=0),
                    power_prices=power_prices,
                    nrt_rates=runs.memory.nrt_rates.mean(axis=0),
                )


def _allowed_misses(scenario: Scenario, groups: Integers) -> Floats:
    """The packets that each group of RT users may miss in a slot."""
    miss_shares = (1 - scenario.per_user("delivery_target")).clip(min=tuned.LEAST_MISSES)
    misses = miss_shares * scenario.per_user("rt_arrival_rate")
    return np.asarray(np.bincount(groups, misses).clip(min=1e-300), np.float64)


class _Runs:
    """A batch of simulated runs, which go on from one round to the next."""

    def __init__(self, scenario: Scenario, start: Memory, act: _Act) -> None:
        n_runs = tuned.REHEARSAL_RUNS
        self._act = act
        self._simulator = Dynamics([scenario], n_runs, sets_power=True)
        generators = np.random.default_rng(_SEED).spawn(n_runs)
        keys = np.array([rng.random() for rng in generators])
        self._simulator.empty(np.arange(n_runs), generators, keys)
        self._observations = self._simulator.observe()
        self.memory = Memory._make(np.tile(entry, (n_runs, 1)) for entry in start)
        # The surcharge of an episode's first slots would distort the prices, so it is skipped.
        self.memory.slots_played[:] = 2 * tuned.SURCHARGE_SLOTS

    def play_round(self, rt_prices: Floats, power_prices: Floats) -> tuple[Floats, float]:
        """Play at these prices. Returns each RT user's arrears and the power, as means of runs."""
        is_first = np.zeros(tuned.REHEARSAL_RUNS, np.bool_)
        self.memory.arrears[:] = 0.0
        total_power = 0.0
        for _ in range(tuned.ROUND_SLOTS):
            self.memory.rt_prices[:] = rt_prices
            self.memory.power_prices[:] = power_prices
            actions, self.memory = self._act(self._observations, self.memory, is_first)
            self._observations, outcomes = self._simulator.step(actions.astype(np.float64))
            totals = outcomes_of(self._simulator.constants, outcomes).totals
            total_power += totals[:, SLOT_POWER].mean()
        return self.memory.arrears.mean(axis=0), total_power / tuned.ROUND_SLOTS
