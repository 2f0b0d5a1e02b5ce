"""The simulator of `LambertSchedSlicing-v0`, whose step is a *period* of the carrier's slots.

A *slice* is a group of users that gets a share of the band. RT users are real-time users, whose
packets have deadlines. The *fixed-price* reward is the throughput minus a fixed penalty for each
missed RT packet. A row is an environment's place in the batch.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from ...core.model import StepSlots
from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.compiler import for_types_of
from ...numerics.rows import as_slice, row_size
from ..scenario.fields import OFDMAScenario
from ..step import slicing
from ..step.records import outcome_of
from .simulator import OFDMASimulator

_DEMAND_SECONDS = 0.05  # the time constant of the recent demand: three frames of video
_USUAL_EFFICIENCY = 4  # bits per resource element; the whole band at this rate is a reward of 1
# A slice that misses all its packets loses this much fixed-price reward per step.
_STARVATION_PENALTY = 1.5
_USUAL_MISS_RATIO = 0.01  # a delivery target that allows fewer misses raises the penalty
_LEAST_MISS_RATIO = 1e-4  # below this allowed miss ratio, the penalty rises no further
_INFO_NAMES = (
    "delivered_bits",
    "block_errors",
    "rt_served",
    "rt_missed",
    "costs",
    "shares",
    "used",
)


def _reward_unit_mbps(scenario: OFDMAScenario) -> float:
    """The throughput that earns a reward of 1: that of the whole band at the usual efficiency."""
    # The peak throughput is that of the whole band at the highest efficiency, so scale it.
    return scenario.peak_mbps() * _USUAL_EFFICIENCY / scenario.highest_efficiency()


def miss_penalties(scenario: OFDMAScenario) -> Floats:
    """Return, for each RT user, what the fixed-price reward loses for each missed packet.

        penalty = 1.5 / the slice's RT packets per period × max(1, 0.01 / (1 − target))

    The penalty does not depend on the packet's size. A slice occupies its share of the band even
    while no packet waits. If small packets were cheap to miss, an agent would earn more by giving
    their slice nothing.
    """
    problem = scenario.problem()  # has the RT users' arrival rates and delivery targets
    rt_slices = scenario.user_slices()[scenario.is_rt()]  # the index of each RT user's slice
    user_packets = scenario.period * problem.rt_rates  # the mean arrivals in a period
    packets_by_slice = np.bincount(rt_slices, weights=user_packets)
    slice_packets = packets_by_slice[rt_slices]  # for each RT user, the total of its slice
    allowed_miss_ratios = (1 - problem.delivery_targets).clip(min=_LEAST_MISS_RATIO)
    strictness = np.maximum(_USUAL_MISS_RATIO / allowed_miss_ratios, 1)
    has_penalty = (problem.delivery_targets > 0) & (slice_packets > 0)
    penalties = np.zeros(len(rt_slices))
    np.divide(_STARVATION_PENALTY * strictness, slice_packets, out=penalties, where=has_penalty)
    return penalties


def _constants_of(scenario: OFDMAScenario) -> Any:
    """The scenario's constants, as a structured array of length 1."""
    constants = np.zeros(1, slicing.SLICING)
    constants["period"] = scenario.period
    constants["lends"] = scenario.lend  # whether a slice's unused sub-bands go to the others
    # A slice's demand is an exponential moving average, in which the latest slot has this weight.
    constants["demand_weight"] = scenario.slot_seconds / _DEMAND_SECONDS
    constants["reward_unit"] = _reward_unit_mbps(scenario)
    return constants


class SlicingSimulator(OFDMASimulator):
    """Plays the carrier's slots a period at a time. `Simulator` describes the public methods."""

    has_periods = True

    def __init__(self, scenarios: Sequence[OFDMAScenario], n_envs: int) -> None:
        # `takes_weights` builds `self._tables`, for allocating sub-bands by the users' weights.
        super().__init__(scenarios, n_envs, takes_weights=True)
        sizes = self.sizes
        self._n_slices = len(scenarios[0].slice_names())
        # An outcome is a flat array, which a function splits into named fields.
        split_slot_outcome = partial(outcome_of, sizes)
        slot_outcome_size = row_size(split_slot_outcome)
        slices = slicing.Slices(
            constants=np.concatenate([_constants_of(scenario) for scenario in scenarios]),
            user_slices=np.array([scenario.user_slices() for scenario in scenarios]),
            miss_penalties=np.array([miss_penalties(scenario) for scenario in scenarios]),
            credits=np.zeros((n_envs, self._n_slices)),  # the sub-bands that a slice is owed
            demands=np.zeros((n_envs, self._n_slices)),  # the sub-bands that recent arrivals need
            used=np.zeros((n_envs, self._n_slices)),  # the share of the band, in the last period
            n_played=np.zeros(n_envs, np.int64),  # the slots played so far in this period
            quotas=np.zeros(self._n_slices, np.int64),  # each slice's sub-bands in one slot
            action=np.zeros(2 * sizes.n_subbands, np.int64),  # each sub-band's user and power level
            # The first axis counts slots. `_slices` enlarges it if a period's slots are to be kept.
            outcomes=np.zeros((1, n_envs, slot_outcome_size)),
            next_states=np.zeros((0, *self.states.shape)),
        )
        # Unpickled arrays may be read-only, so the base class replaces them with copies. It finds
        # the arrays in a list, but not those in a named tuple such as `slices`.
        self._slice_arrays: list[Any] = list(slices)

        split_period_outcome = partial(slicing.period_of, sizes, self._n_slices)
        self.outcome_size = row_size(split_period_outcome)
        # Splitting the row 0, 1, 2, … like an outcome gives the column indices of each field.
        columns = split_period_outcome(np.arange(self.outcome_size))
        self.info_columns = {name: as_slice(getattr(columns, name)) for name in _INFO_NAMES}

        # Add the fixed-price reward to the base class's rewards. Each has a column in an outcome.
        self.reward_columns = {"fixed-price": slicing.FIXED_PRICE_REWARD, **self.reward_columns}

    def _slices(self) -> slicing.Slices:
        """Return the slices' arrays.

        Evaluation sets `keeps_slots` to get every slot's outcome and next state from `last_slots`.
        The first call after that makes room for a whole period of them.
        """
        slices = slicing.Slices(*self._slice_arrays)
        if self.keeps_slots and len(slices.next_states) == 0:
            period = self._scenarios[0].period
            slices = slices._replace(
                outcomes=np.zeros((period, *slices.outcomes.shape[1:])),
                next_states=np.zeros((period, *self.states.shape)),
            )
            self._slice_arrays = list(slices)
        return slices

    def restart(
        self,
        rows: Integers,
        scenario_indices: Integers,
        generators: list[Generator],
        start: str,
        reward: str,
    ) -> None:
        super().restart(rows, scenario_indices, generators, start, reward)
        slices = self._slices()
        slices.credits[rows] = 0
        slices.demands[rows] = 0
        slices.used[rows] = 0

    def observe(self) -> Observations:
        # Each slice's demand, backlog and used share, and then each RT user's virtual queue.
        n_entries = 3 * self._n_slices + self.sizes.n_rt
        observations = np.zeros((len(self.states), n_entries), np.float32)
        slicing.observe_slices(self.sizes, self._batch, self._slices(), observations)
        return observations

    def step(self, actions: Any, will_restart: Flags | bool = False) -> tuple[Observations, Floats]:
        """Simulate one period, and return the next observations and the period's outcomes.

        `will_restart` is part of the `Simulator` interface, and is not needed here.
        """
        slices = self._slices()
        slices.n_played[:] = 0
        outcomes = np.zeros((len(actions), self.outcome_size))
        # Channels and arrivals are drawn in advance, and may run out within a period. The compiled
        # step then returns early, and its next call continues with the newly drawn slots.
        have_all_ended = False
        while not have_all_ended:
            self._draw_where_used_up()
            scratch = self._space
            arguments = self.sizes, self._batch, self._tables, slices, actions, scratch, outcomes
            if self._step is None:  # compile it for these argument types on first use
                self._step = for_types_of(slicing.play_periods, *arguments)
            have_all_ended = self._step(*arguments)
        return self.observe(), outcomes

    def last_slots(self, outcomes: Floats) -> StepSlots:
        slices = self._slices()
        return StepSlots(slices.next_states.copy(), slices.outcomes.copy())

    def allowed(self) -> dict[str, Flags]:
        return {}  # the actions are continuous, so there are no action masks
