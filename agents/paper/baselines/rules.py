"""Simple schedulers to compare with."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsched_gym.core.layout import WholeActions
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Flags, Integers, Observations
from lsched_gym.paper.step.records import Slots, by_kind
from lsched_gym.paper.step.search.nrt_users import best_nrt_users
from lsched_gym.paper.step.waiting import waiting_packets

from ...written import checked_seed, generator_for
from .base import Baseline
from .scheduler import Rule, Scheduler, nrt_user_with_largest, packets_in_debt, set_action


class RandomAgent(Baseline):
    """A uniformly random action, whatever `deterministic` says.

    Args:
        env_or_scenario: An environment, a `Scenario`, a preset's name or a file.
        seed: With the first observations, it decides the draws. None takes one from the system.

    Raises:
        ValueError: If the scenario is not valid, or a wrapper changes the agent's actions.
    """

    def __init__(self, env_or_scenario: Any = None, *, seed: int | None = 0) -> None:
        super().__init__(env_or_scenario)
        self._seed = checked_seed(seed)

    def _first_state(self) -> AgentState:
        """The state is the generator, which is made from the episode's first observations."""
        return (None,)

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        """Draw each entry of the action: a whole number for a set, or −1 to 1 for a power."""
        (rng,) = state
        if is_first.all():
            rng = generator_for(self._seed, observations)
        uniforms = rng.random((len(observations), self._actions.size))
        if isinstance(self._actions, WholeActions):
            sets = (uniforms * self._actions.choices).astype(np.int64)
            return self._wrapped(sets), (rng,)
        power_actions = (2 * uniforms - 1).astype(np.float32)
        return power_actions, (rng,)


class RoundRobin(Scheduler):
    """Every RT packet, and the NRT users in turn."""

    def _first_rule_state(self) -> AgentState:
        """The state is the number of turns that have been taken."""
        return (np.zeros((), np.int64),)

    def _choose_with_state(self, slots: Slots, state: AgentState) -> tuple[Integers, AgentState]:
        (turns,) = state
        n_nrt = self.scenario.n_nrt
        nrt_user = np.zeros_like(turns)  # 0 is none
        if n_nrt > 0:
            nrt_user = turns % n_nrt + 1
        sets = set_action(waiting_packets(self._constants, slots), nrt_user)
        return sets, (turns + 1,)


class BestChannel(Rule):
    """Every RT packet, and the NRT user with the largest gain."""

    def _choose(self, slots: Slots) -> Integers:
        nrt_gains = slots.assumed_gains[:, self._constants.n_rt :]
        nrt_user = nrt_user_with_largest(nrt_gains)
        return set_action(waiting_packets(self._constants, slots), nrt_user)


class LongestQueue(Rule):
    """The RT users with a virtual queue above 0, and the NRT user with the largest backlog."""

    def _choose(self, slots: Slots) -> Integers:
        backlogs = by_kind(slots.queues, self._constants.n_rt).nrt
        nrt_user = nrt_user_with_largest(backlogs)
        return set_action(packets_in_debt(self._constants, slots), nrt_user)


class MaxWeight(Rule):
    """The RT users with a virtual queue above 0, and Lambert-Strict's NRT user."""

    def _choose(self, slots: Slots) -> Integers:
        nrt_user = best_nrt_users(self._constants, slots, slots.queues)
        return set_action(packets_in_debt(self._constants, slots), nrt_user)
