"""PriceTracker, a scheduler that adapts explicit prices in place of using queue lengths.

The paper's scheduler, Lambert-Strict, solves an optimisation problem in each slot, with queue
lengths as the weights. PriceTracker solves the same problem with *prices* (Lagrange multipliers) on
real-time (RT) packets, non-real-time (NRT) packets and power. It is not from the paper, and unlike
Lambert-Strict it needs the channel's statistics. docs/5-background/price-tracker.md describes it.

`Tracking` updates the prices in each slot. A `Planner` holds tables of the value of keeping a
packet for later, and of the probability of reception for each back-off (rate margin). `Memory` is
the agent's state between slots.

If the scenario has a *link* model, the agent sees imperfect *reports* of the channel gains, and
transmissions can be lost. The agent acts for a batch of environments at once: `slots` holds the
current slot of each environment, and "slots" in an array's shape is that batch axis.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsched_gym import optimum
from lsched_gym.core.cache import cached_on_disk
from lsched_gym.core.model import model_of
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Flags, Floats, Integers, Observations
from lsched_gym.paper.bound.relaxation import Sample
from lsched_gym.paper.envs.layouts import POWER_ENV_ID
from lsched_gym.paper.step.allocate import allocation_of, as_power_actions
from lsched_gym.paper.step.encoding import lower_reports
from lsched_gym.paper.step.link import write_assumed_gains
from lsched_gym.paper.step.records import Outcomes
from lsched_gym.paper.step.search.decision import decide
from lsched_gym.paper.step.search.nrt_users import share_time_left
from lsched_gym.paper.step.waiting import waiting_by_age

from . import tracker_constants as tuned
from .base import Baseline
from .planner import Planner, best_backoffs, planner_for
from .rehearsal import rehearse
from .tracking import Memory, Tracking


def _reception_chances(sample: Sample, backoffs: Integers | None) -> Floats:
    """Look up the (slots, users) probabilities of reception at the chosen back-offs."""
    reception = sample.reception
    # `chances` is a table with a column per back-off. `rows` is each user's row in each slot.
    return reception.chances[reception.rows, backoffs]


class PriceTracker(Baseline):
    """Near-optimal throughput with short buffers, for `LambertSchedPower-v0`.

    It starts from the prices that suit the scenario, and adjusts them in every slot. The prices
    are part of `predict`'s state. It knows the statistics of the channel and the link, and plans
    with them when a packet can wait.

    If it is constructed from a `LambertSched-v0` environment, it returns that environment's
    actions: it picks the same users, and leaves their power and airtime to the environment.

    Args:
        env_or_scenario: An environment, wrapped or vector; or a `Scenario`, a preset's name or a
            file. None is the default scenario.

    Raises:
        ValueError: If the scenario is infeasible, or a wrapper changes the agent's actions.
    """

    def __init__(self, env_or_scenario: Any = None) -> None:
        super().__init__(env_or_scenario)
        scenario = self.scenario
        is_environment = hasattr(env_or_scenario, "unwrapped")
        # In `LambertSched-v0` the agent only picks the users, and the environment sets the power.
        self._picks_users = is_environment and not self._sets_power
        if not self._picks_users:
            self.action_space = model_of(scenario).action(POWER_ENV_ID).space()

        self._planner, self._tracking = cached_on_disk(
            "plan", scenario, compute=self._plan, agent_class=type(self)
        )

    def _plan(self) -> tuple[Planner, Tracking]:
        """Fit the planner's tables, and find the prices to start from."""
        self._planner = planner_for(self.scenario)
        start, typical_power_price = self._start_from_optimum()
        self._start_at(start, typical_power_price)
        # With a link, or a channel with memory, the agent may miss its targets at the optimum's
        # prices. `rehearse` corrects the prices by simulating the agent.
        uses_earlier_reports = self._planner.n_earlier > 0
        needs_rehearsal = uses_earlier_reports or self._is_link_imperfect
        if self.scenario.n_rt and needs_rehearsal:
            # `rehearse` is a generator: it simulates a few rounds, then yields better prices.
            # The agent is refitted to them before the next rounds are simulated.
            for improved_start in rehearse(self.scenario, self._tracking, self._act_in_rehearsal):
                self._start_at(improved_start, typical_power_price)
        return self._planner, self._tracking

    def _start_from_optimum(self) -> tuple[Memory, float]:
        """Return an initial state with the optimum's prices, and a typical power price."""
        scenario = self.scenario
        best = optimum(scenario)
        if best.prices is None or best.throughput is None:
            raise InputValueError(f"PriceTracker has no prices to start from. {best.reason}")
        targets = scenario.per_user("delivery_target")
        rt_throughput = float(targets @ scenario.per_user("rt_arrival_rate"))
        packets_per_slot = best.throughput + rt_throughput  # `best.throughput` is NRT packets only
        # The power price is the packets gained from one more unit of power. Rates grow only with
        # the logarithm of the power, so that is less than the average, by a tuned factor below 1.
        typical_power_price = (
            tuned.TYPICAL_POWER_PRICE_FACTOR * packets_per_slot / scenario.avg_power
        )

        rt_prices, nrt_prices, (power_price,) = best.price_arrays()
        if not nrt_prices.any():
            # In light traffic the optimum's prices are 0, which would rank no users.
            rt_prices = rt_prices + tuned.TYPICAL_RT_PRICE
            # Price an NRT packet at its fairness weight, but at most at 1, its unweighted value.
            nrt_prices = np.minimum(best.nrt_weights, 1.0)
            power_price = typical_power_price

        first_offsets_db = self._planner.first_offsets_db
        # Entries that this scenario does not need have the length 0.
        start = Memory(
            rt_prices=rt_prices,
            nrt_prices=nrt_prices,
            power_prices=np.array([power_price]),
            arrears=np.zeros(scenario.n_rt),  # packets by which a user is behind its target
            slots_played=np.zeros(1),
            nrt_rates=np.array(best.nrt_throughputs if scenario.fairness else ()),
            # The packets to add to a user's arrears if its last transmission turns out to be lost.
            at_stake=np.zeros(scenario.n_rt if self._is_link_imperfect else 0),
            # Each user's last `n_earlier` reports, which show the trend of its channel.
            reports=np.zeros(self._planner.n_earlier * scenario.n_users),
            offsets_db=first_offsets_db,  # the estimated bias of each user's channel reports
            loss_chances=np.zeros_like(first_offsets_db),
        )
        return start, typical_power_price

    def _start_at(self, start: Memory, typical_power_price: float) -> None:
        """Make `start` each episode's initial state, and fit the planner to its prices."""
        self._tracking = Tracking(self.scenario, start, typical_power_price)
        packets_can_wait = self._constants.longest_deadline > 1
        if packets_can_wait:
            prices = np.concatenate([start.rt_prices, start.nrt_prices, start.power_prices])
            random_slots = self._planner.sample  # drawn once from the channel's distribution
            self._planner.fit(prices, random_slots, is_final=True)  # a final fit is more accurate

    def _initial_state(self) -> AgentState:
        return self._tracking.start

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], Memory]:
        """Return the actions in the environment's format, and the agent's next state."""
        allocation, backoffs, memory = self._schedule_and_update(observations, state)
        if self._picks_users:
            actions = self._as_user_choices(allocation, backoffs)
            # `_encoded` converts them to the format of the environment's action wrapper, if any.
            return self._encoded(actions), memory
        return as_power_actions(self._constants, self._users, allocation, backoffs), memory

    def _act_in_rehearsal(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], Memory]:
        """Like `_act`, but always return the power actions that the rehearsal's simulator takes."""
        allocation, backoffs, memory = self._schedule_and_update(observations, state)
        return as_power_actions(self._constants, self._users, allocation, backoffs), memory

    def _schedule_and_update(
        self, observations: Observations, state: AgentState
    ) -> tuple[Outcomes, Integers | None, Memory]:
        """Schedule the slot at the current prices, and then update the prices.

        Return the allocation, the back-offs (None without a link), and the agent's next state.
        """
        slots = self._decode(observations)
        # Observations are rounded, so a decoded gain may be slightly too high, and the power
        # computed from it too low to deliver the packet. Lower the gains to be safe.
        lower_reports(self._constants, slots)
        # `sample` holds the slots, with each user's channel state and probabilities of reception.
        sample, memory = self._planner.observe(slots, Memory._make(state))
        waiting = waiting_by_age(self._constants, slots)

        # `pressure` is how far each RT user is behind its target, and how full each NRT buffer is.
        # Both raise that user's price in this slot.
        pressure = self._tracking.pressure_in(slots, memory)
        prices = self._tracking.prices_in(slots, memory, pressure)
        allocation, backoffs = self._schedule(sample, waiting, prices)

        # If the agent is learning the bias of the reports, it stores each predicted loss
        # probability to compare with the next slot's NACKs.
        if memory.offsets_db.size:
            memory = memory._replace(loss_chances=1 - _reception_chances(sample, backoffs))
        memory = self._tracking.adjusted(memory, pressure, slots, waiting, allocation)
        return allocation, backoffs, memory

    def _schedule(
        self, sample: Sample, waiting: Flags, prices: Floats
    ) -> tuple[Outcomes, Integers | None]:
        """Solve Lambert-Strict's slot problem at `prices`, which are (slots, users + 1).

        `waiting` is (slots, RT users, ages): whether a packet of that age is waiting. With a link,
        `prices` and `sample.slots` are changed in place.

        Returns:
            The allocation, whose `received` has the packets that are expected to arrive; and on a
            link the back-offs, by slot and user.
        """
        constants = self._constants
        slots = sample.slots
        backoffs = None
        chances = np.ones(())  # without a link, every transmission is received
        if self._is_link_imperfect:
            backoffs = best_backoffs(self._planner, sample, prices, waiting)
            chances = _reception_chances(sample, backoffs)
            # Scale the users' prices (all but the last, which is for power) to expected values,
            # since a transmission earns its price only if it is received.
            prices[:, :-1] *= chances
            # Write into `slots` the gains and rates that the search assumes at these back-offs.
            write_assumed_gains(constants, self._link, slots, backoffs)

        # Sending a packet now earns its price, but gives up the value of keeping it for later.
        # The table `shares` holds that value as a fraction of the price, by channel state and by
        # the slots left until the deadline.
        shares_by_slots_left = self._planner.shares[sample.states]
        shares_by_age = self._planner.reverse_age_order(shares_by_slots_left)  # like `waiting`
        urgency = np.ascontiguousarray(1 - shares_by_age)  # the fraction gained by sending now
        user_choices = decide(constants, slots, prices, urgency).actions

        allocation = allocation_of(constants, self._link, slots, prices, user_choices)
        # In place: divide the remaining time among NRT users, each until its buffer is empty.
        share_time_left(constants, self._users, self._link, slots.values, prices, allocation.values)
        allocation.received[:] = allocation.sent * chances
        return allocation, backoffs

    def _as_user_choices(self, allocation: Outcomes, backoffs: Integers | None) -> Integers:
        """Convert an allocation to actions of `LambertSched-v0`.

        An action has each RT user's packet count, then the number of the NRT user with the most
        airtime, and then any back-offs.
        """
        n_rt = self._constants.n_rt
        rt_packets = np.rint(allocation.sent[:, :n_rt])
        # A first column of zeros stands for no NRT user, and wins if none has any airtime.
        nrt_airtime = np.insert(allocation.airtime[:, n_rt:], 0, values=0, axis=1)
        entries = [rt_packets, nrt_airtime.argmax(axis=1)]
        if backoffs is not None:
            # If the link has only one back-off, there is no choice, and the action leaves it out.
            action_has_backoffs = self._action_layout.segments["backoffs"].size > 0
            if action_has_backoffs:
                entries.append(backoffs)
        return np.column_stack(entries).astype(np.int64)
