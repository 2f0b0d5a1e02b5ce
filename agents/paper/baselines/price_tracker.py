"""Lambert-Strict's slot problem, with tracked prices in place of queue lengths.

This agent is this project's own. Unlike the paper's, it needs the channel's statistics.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsched_gym import optimum
from lsched_gym.core.cache import kept
from lsched_gym.core.model import model_of
from lsched_gym.errors import InputError
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Flags, Floats, Integers, Observations
from lsched_gym.paper.bound.relaxation import Sample
from lsched_gym.paper.envs.layouts import POWER_ENV_ID
from lsched_gym.paper.step.allocate import allocation_of, as_power_actions
from lsched_gym.paper.step.encoding import lower_reports
from lsched_gym.paper.step.link import assume_in_slots
from lsched_gym.paper.step.records import Outcomes
from lsched_gym.paper.step.search.decision import decide
from lsched_gym.paper.step.search.nrt_users import share_time_left
from lsched_gym.paper.step.waiting import waiting_by_age

from . import tracker_constants as constants
from .base import Baseline
from .planner import Planner, best_backoffs, planner_for
from .rehearsal import rehearse
from .tracking import Memory, Tracking


class PriceTracker(Baseline):
    """Near-optimal throughput with short buffers, for `LambertSchedPower-v0`.

    It starts from the prices that suit the scenario, and adjusts them in every slot. They are
    `predict`'s state. It knows the statistics of the channel and the link, and plans with them
    when a packet can wait.

    Built from `LambertSched-v0`, it plays there: it picks the same users, and leaves their power
    and airtime to the environment.

    Args:
        env_or_scenario: An environment, wrapped or vector; or a `Scenario`, a preset's name or a
            file. None is the default scenario.

    Raises:
        ValueError: If the scenario is infeasible, or a wrapper changes the agent's actions.
    """

    def __init__(self, env_or_scenario: Any = None) -> None:
        super().__init__(env_or_scenario)
        scenario = self.scenario
        picks_users = hasattr(env_or_scenario, "unwrapped") and not self._sets_power
        if not picks_users:
            self.action_space = model_of(scenario).action(POWER_ENV_ID).space()
        self._picks_users = False  # it rehearses with its own powers
        self._planner, self._tracking = kept("plan", scenario, self._plan, type(self))
        self._picks_users = picks_users

    def _plan(self) -> tuple[Planner, Tracking]:
        """Fit the planner's tables, and find the prices to start from."""
        self._planner = planner_for(self.scenario)
        self._start_at(*self._optimums_start())
        if self.scenario.n_rt and (self._planner.n_earlier or self._has_link):
            for start in rehearse(self.scenario, self._tracking, self._act):
                self._start_at(start, self._tracking.typical_power_price)
        return self._planner, self._tracking

    def _optimums_start(self) -> tuple[Memory, float]:
        """A start at the optimum's prices, and the size that a price of power typically has."""
        scenario, best = self.scenario, optimum(self.scenario)
        if best.prices is None or best.throughput is None:
            raise InputError(f"PriceTracker has no prices to start from. {best.reason}")
        due = scenario.per_user("delivery_target") @ scenario.per_user("rt_arrival_rate")
        traffic = best.throughput + float(due)
        typical = constants.TYPICAL_POWER_WORTH * traffic / scenario.avg_power
        rt, nrt, (power,) = best.price_arrays()
        if not nrt.any():
            rt = rt + constants.TYPICAL_RT_PRICE
            nrt, power = np.minimum(best.nrt_weights, 1.0), typical
        start = Memory(
            rt_prices=rt,
            nrt_prices=nrt,
            power_prices=np.array([power]),
            arrears=np.zeros(scenario.n_rt),
            slots_played=np.zeros(1),
            nrt_rates=np.array(best.nrt_throughputs if scenario.fairness else ()),
            at_stake=np.zeros(scenario.n_rt if self._has_link else 0),
            reports=np.zeros(self._planner.n_earlier * len(self._users)),
            offsets_db=self._planner.first_offsets_db,
            expected_losses=0 * self._planner.first_offsets_db,
        )
        return start, typical

    def _start_at(self, start: Memory, typical_power_price: float) -> None:
        self._tracking = Tracking(self.scenario, start, typical_power_price)
        if self._cell.longest_deadline > 1:
            prices = np.concatenate([start.rt_prices, start.nrt_prices, start.power_prices])
            self._planner.fit(prices, self._planner.sample, is_final=True)

    def _first_state(self) -> AgentState:
        return self._tracking.start

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], Memory]:
        slots = self._decode(observations)
        memory = Memory._make(state)
        lower_reports(self._cell, slots)
        sample, memory = self._planner.observe(slots, memory)
        pressure = self._tracking.pressure_in(slots, memory)
        waiting = waiting_by_age(self._cell, slots)
        prices = self._tracking.prices_in(slots, memory, pressure)
        plan, backoffs = self._schedule(sample, waiting, prices)
        if memory.offsets_db.size:
            chances = sample.reception.chances[sample.reception.rows, backoffs]
            memory = memory._replace(expected_losses=1 - chances)
        memory = self._tracking.adjusted(memory, pressure, slots, waiting, plan)
        if self._picks_users:
            return self._wrapped(self._as_sets(plan, backoffs)), memory
        return as_power_actions(self._cell, self._users, plan, backoffs), memory

    def _as_sets(self, plan: Outcomes, backoffs: Integers | None) -> Integers:
        """The plan's RT packets, and its NRT user with the most airtime."""
        n_rt, airtime = self._cell.n_rt, np.insert(plan.airtime[:, self._cell.n_rt :], 0, 0, axis=1)
        entries = [
            np.rint(plan.sent[:, :n_rt]),
            airtime.argmax(axis=1),
            *([] if backoffs is None else [backoffs]),
        ]
        return np.column_stack(entries)[:, : self._actions.size].astype(np.int64)

    def _schedule(
        self, sample: Sample, waiting: Flags, prices: Floats
    ) -> tuple[Outcomes, Integers | None]:
        """The allocation, with the packets that are expected to arrive; and any back-offs."""
        cell, slots, planner = self._cell, sample.slots, self._planner
        backoffs, chances = None, np.ones(())
        if self._has_link:
            backoffs = best_backoffs(planner, sample, prices, waiting)
            chances = sample.reception.chances[sample.reception.rows, backoffs]
            prices[:, :-1] *= chances
            assume_in_slots(cell, self._link, slots, backoffs)
        urgency = np.ascontiguousarray(1 - planner.by_age(planner.shares[sample.states]))
        actions = decide(cell, slots, prices, urgency).actions
        plan = allocation_of(cell, self._link, slots, prices, actions)
        share_time_left(cell, self._users, self._link, slots.values, prices, plan.values)
        plan.received[:] = plan.sent * chances
        return plan, backoffs
