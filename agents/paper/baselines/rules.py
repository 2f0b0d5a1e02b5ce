"""Simple schedulers to compare with.

In each slot a scheduler picks the real-time (RT) packets to send, and one non-real-time (NRT) user
that gets the remaining time. This choice is a *set action*: a packet count for each RT user,
followed by the NRT user's number, counted from 1 (0 means none). Some environments take a *power
action* instead, which gives each user's power and airtime as numbers from −1 to 1.

An RT user's *virtual queue*, or *debt*, counts how many packets it is behind its delivery target.
`packets_in_debt` counts each RT user's waiting packets, but gives 0 for a user that has no debt.
The argument `slots` holds the present state of a batch of environments, with a row for each.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsched_gym.core.layout import IntegerActions
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Flags, Integers, Observations
from lsched_gym.paper.step.records import SlotState, by_kind
from lsched_gym.paper.step.search.nrt_users import best_nrt_users
from lsched_gym.paper.step.waiting import waiting_packets

from ...written import checked_seed, generator_for
from .base import Baseline
from .scheduler import Rule, Scheduler, as_set_action, nrt_user_with_largest, packets_in_debt


class RandomAgent(Baseline):
    """A uniformly random action, even if `predict` is called with `deterministic=True`.

    Args:
        env_or_scenario: An environment, a `Scenario`, a preset's name or a file.
        seed: It is combined with an episode's first observations to seed the random actions. None
            takes a seed from the operating system.

    Raises:
        ValueError: If the scenario is not valid, or a wrapper changes the agent's actions.
    """

    def __init__(self, env_or_scenario: Any = None, *, seed: int | None = 0) -> None:
        super().__init__(env_or_scenario)
        self._seed = checked_seed(seed)

    def _initial_state(self) -> AgentState:
        """Return a placeholder for the generator, which `_act` creates when an episode starts."""
        return (None,)

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        """Draw each action entry: an integer in a set action, or −1 to 1 in a power action."""
        (rng,) = state
        # One generator serves the whole batch, and is kept if only some environments restart. With
        # a new state, all of them count as starting, so the placeholder None is always replaced.
        if is_first.all():
            rng = generator_for(self._seed, observations)
        uniforms = rng.random((len(observations), self._action_layout.size))
        if isinstance(self._action_layout, IntegerActions):  # whole numbers, so a set action
            n_choices = self._action_layout.choices  # for each entry of the action
            set_actions = (uniforms * n_choices).astype(np.int64)
            # If the environment has an action wrapper, convert the actions to the wrapper's format.
            return self._encoded(set_actions), (rng,)
        power_actions = (2 * uniforms - 1).astype(np.float32)
        return power_actions, (rng,)


class RoundRobin(Scheduler):
    """Sends every waiting RT packet, and serves the NRT users in turn."""

    def _initial_rule_state(self) -> AgentState:
        """Return one environment's initial state: the number of turns taken, which is 0."""
        return (np.zeros((), np.int64),)

    def _choose_with_state(
        self, slots: SlotState, state: AgentState
    ) -> tuple[Integers, AgentState]:
        (turns,) = state  # one count for each environment
        n_nrt = self.scenario.n_nrt
        nrt_user = np.zeros_like(turns)  # 0 is none
        if n_nrt > 0:
            nrt_user = turns % n_nrt + 1
        rt_packets = waiting_packets(self._constants, slots)
        return as_set_action(rt_packets, nrt_user), (turns + 1,)


class BestChannel(Rule):
    """Sends every waiting RT packet, and serves the NRT user with the largest gain."""

    def _choose(self, slots: SlotState) -> Integers:
        # The assumed gain is the reported gain, reduced by the link adaptation's margin if any.
        nrt_gains = slots.assumed_gains[:, self._constants.n_rt :]
        nrt_user = nrt_user_with_largest(nrt_gains)
        return as_set_action(waiting_packets(self._constants, slots), nrt_user)


class LongestQueue(Rule):
    """Serves the RT users with a positive virtual queue, and the NRT user with most backlog."""

    def _choose(self, slots: SlotState) -> Integers:
        backlogs = by_kind(slots.queues, self._constants.n_rt).nrt
        nrt_user = nrt_user_with_largest(backlogs)
        return as_set_action(packets_in_debt(self._constants, slots), nrt_user)


class MaxWeight(Rule):
    """Serves the RT users with a positive virtual queue, and the NRT user of the largest score.

    As in `LambertStrict`, an NRT user's score is its backlog × rate, minus the cost of the power.
    """

    def _choose(self, slots: SlotState) -> Integers:
        # Besides the debts and backlogs, `slots.queues` holds a virtual queue of the power spent
        # beyond the budget. That queue sets the cost of the power.
        nrt_user = best_nrt_users(self._constants, slots, weights=slots.queues)
        return as_set_action(packets_in_debt(self._constants, slots), nrt_user)
