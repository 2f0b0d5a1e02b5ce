"""The environments of an evaluation, with their simulators' own states and outcomes."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from ..core.episodes import Episodes
from ..numerics import Floats


def _scale_debts(episodes: Episodes, factors: Floats) -> None:
    episodes.models[0].queues(episodes.simulator.states).rt[:] *= factors


class NativeEnvs:
    """The native batch, for an agent that needs no wrapper."""

    has_other_dynamics = False

    def __init__(self, envs: Any) -> None:
        self._envs = envs
        self._episodes: Episodes = envs.unwrapped.episodes
        self.action_masks, self.render = self._episodes.action_masks, self._episodes.render

    def reset(self, seed: int) -> None:
        self.observations, _ = self._envs.reset(seed=seed)

    def step(self, actions: Any) -> Floats:
        self.observations, outcomes = self._episodes.play(actions, (len(self.observations),))
        return outcomes

    def states(self) -> Floats:
        return self._episodes.simulator.states.copy()

    def scale_debts(self, factors: Floats) -> None:
        _scale_debts(self._episodes, factors)

    def batch(self) -> Any:
        return self.observations


class WrappedEnvs:
    """Single environments behind wrappers. `observations` are as the wrappers give them.

    A plain native batch plays the actions that reach the simulators, on the same seeds. If it ever
    disagrees with them or with the wrappers' `info`, something has changed the dynamics.
    """

    def __init__(self, envs: list[Any], plain: Any) -> None:
        self.envs: list[gym.Env[Any, Any]] = envs
        self._episodes: list[Episodes] = [env.unwrapped.episodes for env in envs]
        if len(set(map(id, self._episodes))) < len(envs):
            raise ValueError("the function must make a new environment each time that it is called")
        self._plain, self._control = NativeEnvs(plain), plain.unwrapped.episodes
        self.has_other_dynamics = False

    def reset(self, seed: int) -> None:
        for episodes in self._episodes:
            episodes.start = self._control.start
        self.observations = [env.reset(seed=seed + run)[0] for run, env in enumerate(self.envs)]
        self._plain.reset(seed)
        self._control.simulator.states[:] = self.states()  # a wrapper may choose its own start

    def step(self, actions: Any) -> Floats:
        if len(actions) != len(self.envs):
            raise ValueError(f"the agent gave {len(actions)} actions for {len(self.envs)} runs")
        logs: list[list[Any]] = [[] for _ in self.envs]
        for episodes, log in zip(self._episodes, logs, strict=True):
            episodes.log = log
        answers = [env.step(action) for env, action in zip(self.envs, actions, strict=True)]
        self.observations = [answer[0] for answer in answers]
        if any(len(log) != 1 for log in logs):
            raise ValueError("a wrapper must play exactly one slot in each step")
        played, outcomes = map(np.concatenate, zip(*(log[0] for log in logs), strict=True))
        for name, columns in self._control.simulator.info_columns.items():
            if all(name in answer[-1] for answer in answers):
                outcomes[:, columns] = [answer[-1][name] for answer in answers]
        if not self.has_other_dynamics:
            is_same = np.array_equal(self._plain.step(played), outcomes)
            is_same &= np.array_equal(self._plain.states(), self.states())
            self.has_other_dynamics = not is_same
        return outcomes

    def states(self) -> Floats:
        return np.concatenate([episodes.simulator.states for episodes in self._episodes])

    def scale_debts(self, factors: Floats) -> None:
        for episodes in (*self._episodes, self._control):
            _scale_debts(episodes, factors)

    def action_masks(self) -> Any:
        return np.array([env.get_wrapper_attr("action_masks")() for env in self.envs])

    def render(self) -> Any:
        return [env.render() for env in self.envs]

    def batch(self) -> Any:
        space = self.envs[0].observation_space
        rows: Any = create_empty_array(space, len(self.envs))
        return concatenate(space, self.observations, rows)
