"""Simple schedulers to compare with."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsched_gym.core.layout import WholeActions
from lsched_gym.numerics import Integers, Observations
from lsched_gym.paper.step.records import Slots, by_kind
from lsched_gym.paper.step.search.nrt_users import best_nrt_users
from lsched_gym.paper.step.waiting import waiting_packets

from .base import Baseline
from .scheduler import Rule, Scheduler, in_debt, largest, set_action


class RandomAgent(Baseline):
    """A uniformly random action, from a generator of its own, whatever `deterministic` says.

    Args:
        env_or_scenario: An environment, a `Scenario`, a preset's name or a file.
        seed: The seed of its generator; None takes one from the system.

    Raises:
        ValueError: If the scenario is not valid, or a wrapper changes the agent's actions.
    """

    def __init__(self, env_or_scenario: Any = None, *, seed: int | None = 0) -> None:
        super().__init__(env_or_scenario)
        # A stream of its own: the same seed in an environment must not give the same draws.
        self._rng = np.random.default_rng(seed).spawn(1)[0]

    def _act(self, observations: Observations, *memory: Any) -> tuple[NDArray[Any], Any]:
        levels = self._rng.random((len(observations), self._actions.size))
        if not isinstance(self._actions, WholeActions):
            return (2 * levels - 1).astype(np.float32), None
        return self._wrapped((levels * self._actions.choices).astype(np.int64)), None


class RoundRobin(Scheduler):
    """Every RT packet, and the NRT users in turn.

    The turn is `predict`'s state. A caller that passes none gets the agent's own count of calls.
    """

    _calls = 0

    def _choose_with_state(
        self, slots: Slots, state: Any, episode_start: ArrayLike | None
    ) -> tuple[Integers, Any]:
        n_nrt = self.scenario.n_nrt
        turns = np.full(len(slots.values), self._calls) if state is None else state[0]
        if episode_start is not None and np.count_nonzero(episode_start):
            turns = np.where(episode_start, 0, turns)
        self._calls += 1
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
