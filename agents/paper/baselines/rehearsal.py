"""Tune the initial prices of the PriceTracker scheduler by simulation (a *rehearsal*).

PriceTracker schedules by *prices* (Lagrange multipliers) on real-time (RT) packets, non-real-time
(NRT) packets and power. It starts from the prices of an upper bound on the throughput. When the
channel is correlated in time or the link is imperfect, that bound may assume knowledge that a real
agent lacks, such as future gains. Targets are then easier to meet, so the bound's prices are too
low: about half of what the agent needs, or even 0. The rehearsal rescales the prices until the
simulated agent meets its delivery targets and power budget.

`Memory` is the agent's state, which includes the prices. `Tracking` holds the initial `Memory`. A
user's *arrears* are the packets by which it is behind its target, beyond a small tolerance. They
are negative if the user is ahead.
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

_SEED = 2**61 + 1  # far from the seeds that evaluations use

# The agent's step: (observations, memory, episode starts) -> (power actions, next memory).
_Act = Callable[[Observations, Memory, Flags], tuple[Any, Memory]]


def rehearse(scenario: Scenario, tracking: Tracking, act: _Act) -> Iterator[Memory]:
    """Play rounds at fixed prices, and after each one rescale the prices by the constraint errors.

    Every `ROUNDS_PER_PLAN` rounds it yields an improved initial state, so that the caller can refit
    its planning tables before the next round.
    """
    start: Memory = tracking.start
    runs = _Runs(scenario, start, act)
    # Rescaling could never lift a price of 0, so each price starts at or above a positive floor.
    rt_prices = np.maximum(start.rt_prices, 1)  # (RT users,)
    lowest_power_price = tracking.typical_power_price * tuned.POWER_PRICE_FLOOR_FRACTION
    power_prices = np.maximum(start.power_prices, lowest_power_price)  # (1,)

    # Statistically identical RT users form a group with one price, so their misses are pooled.
    groups = price_groups(scenario)[: scenario.n_rt]  # the index of each RT user's group
    allowed_misses = _allowed_misses(scenario, groups)

    with progress_bar("Finding PriceTracker's prices", tuned.REHEARSAL_ROUNDS) as show:
        for round_number in range(1, tuned.REHEARSAL_ROUNDS + 1):
            arrears, mean_power = runs.play_round(rt_prices, power_prices)
            # The step of a price's logarithm per unit of error: constant at first, then falling.
            step_size = tuned.REHEARSAL_STEP * min(1, tuned.STEADY_ROUNDS / round_number)

            group_arrears = np.bincount(groups, weights=arrears)
            extra_misses = group_arrears / tuned.ROUND_SLOTS  # in packets per slot
            lowest_error, highest_error = tuned.RT_ERRORS
            rt_errors = (extra_misses / allowed_misses).clip(lowest_error, highest_error)
            rt_prices = rt_prices * np.exp(step_size * rt_errors)[groups]

            power_error = mean_power / scenario.avg_power - 1
            max_step = tuned.LARGEST_POWER_STEP
            # Power responds weakly to its price, so this price takes larger steps.
            power_step_size = tuned.POWER_GAIN * step_size
            power_step = np.clip(power_step_size * power_error, -max_step, max_step)
            power_prices = power_prices * np.exp(power_step)

            show(round_number)
            if round_number % tuned.ROUNDS_PER_PLAN == 0:
                yield start._replace(
                    rt_prices=rt_prices,
                    nrt_prices=runs.memory.nrt_prices.mean(axis=0),
                    power_prices=power_prices,
                    nrt_rates=runs.memory.nrt_rates.mean(axis=0),
                )


def _allowed_misses(scenario: Scenario, groups: Integers) -> Floats:
    """Return the number of packets per slot that each group of RT users may miss."""
    miss_shares = (1 - scenario.per_user("delivery_target")).clip(min=tuned.REHEARSAL_LEAST_MISSES)
    misses = miss_shares * scenario.per_user("rt_arrival_rate")
    group_misses = np.bincount(groups, weights=misses)
    return np.asarray(group_misses.clip(min=1e-300), np.float64)  # never 0, as it is a divisor


class _Runs:
    """A batch of simulated environments, whose state carries over from one round to the next."""

    def __init__(self, scenario: Scenario, start: Memory, act: _Act) -> None:
        n_runs = tuned.REHEARSAL_RUNS
        self._act = act
        self._simulator = Dynamics([scenario], n_runs, sets_power=True)
        generators = np.random.default_rng(_SEED).spawn(n_runs)  # one for each environment
        # The simulator also has random streams of its own, which it seeds from a number in [0, 1).
        stream_seeds = np.array([rng.random() for rng in generators])
        # Start every environment with empty queues.
        self._simulator.restart_empty(np.arange(n_runs), generators, stream_seeds)
        self._observations = self._simulator.observe()
        # Every field of the memory gets one row for each environment.
        self.memory = Memory._make(np.tile(field, (n_runs, 1)) for field in start)
        # For its first 2 × SURCHARGE_SLOTS slots the agent adds a surcharge to its RT prices. That
        # would distort the tuning, so pretend that those slots have already been played.
        self.memory.slots_played[:] = 2 * tuned.SURCHARGE_SLOTS

    def play_round(self, rt_prices: Floats, power_prices: Floats) -> tuple[Floats, float]:
        """Play one round at these prices.

        Returns each RT user's arrears and the average power, both averaged over the environments.
        """
        episode_starts = np.zeros(tuned.REHEARSAL_RUNS, np.bool_)
        self.memory.arrears[:] = 0.0
        total_power = 0.0
        for _ in range(tuned.ROUND_SLOTS):
            # The agent adjusts its prices in every slot. Overwrite them to hold them fixed.
            self.memory.rt_prices[:] = rt_prices
            self.memory.power_prices[:] = power_prices
            actions, self.memory = self._act(self._observations, self.memory, episode_starts)
            self._observations, flat_outcomes = self._simulator.step(actions.astype(np.float64))
            named_outcomes = outcomes_of(self._simulator.constants, flat_outcomes)
            slot_powers = named_outcomes.totals[:, SLOT_POWER]  # one for each environment
            total_power += slot_powers.mean()
        return self.memory.arrears.mean(axis=0), total_power / tuned.ROUND_SLOTS
