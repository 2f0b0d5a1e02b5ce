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
from .scheduler import Rule, Scheduler, in_debt, largest, set_action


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
        return (None,)

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        (rng,) = state
        if is_first.all():
            rng = generator_for(self._seed, observations)
        levels = rng.random((len(observations), self._actions.size))
        if not isinstance(self._actions, WholeActions):
            return (2 * levels - 1).astype(np.float32), (rng,)
        return self._wrapped((levels * self._actions.choices).astype(np.int64)), (rng,)


class RoundRobin(Scheduler):
    """Every RT packet, and the NRT users in turn."""

    def _first_rule_state(self) -> AgentState:
        return (np.zeros((), np.int64),)

    def _choose_with_state(self, slots: Slots, state: AgentState) -> tuple[Integers, AgentState]:
        (turns,) = state
        n_nrt = self.scenario.n_nrt
        nrt_user = turns % n_nrt + 1 if n_nrt else np.zeros_like(turns)
        sets = set_action(waiting_packets(self._cell, slots), nrt_user)
        return sets, (turns + 1,)


class BestChannel(Rule):
    """Every RT packet, and the NRT user with the largest gain."""

    def _choose(self, slots: Slots) -> Integers:
        nrt_user = largest(slots.assumed_gains[:, self._cell.n_rt :])
        return set_action(waiting_packets(self._cell, slots), nrt_user)


class LongestQueue(Rule):
    """The RT users with a virtual queue above 0, and the NRT user with the largest backlog."""

    def _choose(self, slots: Slots) -> Integers:
        nrt_user = largest(by_kind(slots.queues, self._cell.n_rt).nrt)
        return set_action(in_debt(self._cell, slots), nrt_user)


class MaxWeight(Rule):
    """The RT users with a virtual queue above 0, and Lambert-Strict's NRT user."""

    def _choose(self, slots: Slots) -> Integers:
        nrt_user = best_nrt_users(self._cell, slots, slots.queues)
        return set_action(in_debt(self._cell, slots), nrt_user)
