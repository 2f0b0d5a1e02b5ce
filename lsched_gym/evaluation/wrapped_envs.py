"""The environments of an evaluation, with their simulators' own states and outcomes."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from ..envs.episodes import Episodes
from ..model.records import Floats
from .agent_spaces import Wrap


class NativeEnvs:
    """The native batch, for an agent that needs no wrapper."""

    def __init__(self, envs: Any) -> None:
        self._envs = envs
        self._episodes: Episodes = envs.unwrapped.episodes
        self.action_masks, self.render = self._episodes.action_masks, self._episodes.render

    def reset(self, seed: int, queues: Floats | None = None) -> None:
        self.observations, _ = self._envs.reset(seed=seed)
        if queues is not None:
            self._episodes.slots.queues[:] = queues
            self.observations = self._episodes.observe()

    def step(self, actions: Any) -> Floats:
        self.observations, outcomes = self._episodes.play(actions, (len(self.observations),))
        return outcomes

    def states(self) -> Floats:
        return self._episodes.states.copy()

    def batch(self) -> Any:
        return self.observations


class WrappedEnvs:
    """Single environments behind wrappers. `observations` are as the wrappers give them."""

    def __init__(self, envs: list[Any], wrappers: Sequence[Wrap]) -> None:
        self._episodes: list[Episodes] = [env.unwrapped.episodes for env in envs]
        self.envs: list[gym.Env[Any, Any]] = envs
        for wrap in wrappers:
            self.envs = [wrap(env) for env in self.envs]

    def reset(self, seed: int, queues: Floats | None = None) -> None:
        self.observations = []
        for run, (env, episodes) in enumerate(zip(self.envs, self._episodes, strict=True)):
            options = None
            if queues is not None:
                debts, backlogs, power = np.split(queues[run], [episodes.cell.n_rt, -1])
                state = {"rt_debt": debts, "nrt_backlog": backlogs, "power_debt": power[0]}
                options = {"state": state}
            self.observations.append(env.reset(seed=seed + run, options=options)[0])

    def step(self, actions: Any) -> Floats:
        if len(actions) != len(self.envs):
            raise ValueError(f"the agent gave {len(actions)} actions for {len(self.envs)} runs")
        for episodes in self._episodes:
            episodes.log = []
        pairs = zip(self.envs, actions, strict=True)
        self.observations = [env.step(action)[0] for env, action in pairs]
        logs: list[Any] = [episodes.log for episodes in self._episodes]
        if any(len(log) != 1 for log in logs):
            raise ValueError("a wrapper must play exactly one slot in each step")
        return np.concatenate([outcomes for ((_, outcomes),) in logs])

    def states(self) -> Floats:
        return np.concatenate([episodes.states for episodes in self._episodes])

    def action_masks(self) -> Any:
        return np.array([env.get_wrapper_attr("action_masks")() for env in self.envs])

    def render(self) -> Any:
        return [env.render() for env in self.envs]

    def batch(self) -> Any:
        space = self.envs[0].observation_space
        rows: Any = create_empty_array(space, len(self.envs))
        return concatenate(space, self.observations, rows)
