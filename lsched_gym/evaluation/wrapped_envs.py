"""Single environments behind a user's wrappers, driven as one vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from .agent_spaces import Wrap


class _Recorder(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps what the environment itself answered, whatever the wrappers above make of it."""

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**options)
        self.first = observation.copy()
        self.steps: list[Any] = []
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, *_, info = answer = self.env.step(action)
        self.steps.append((observation.copy(), reward, dict(info)))
        return answer


class WrappedEnvs:
    """Single environments behind wrappers, answering as the native vector environment does.

    `wrapped` holds what the wrappers made of each observation.
    """

    def __init__(self, envs: list[gym.Env[Any, Any]], wrappers: Sequence[Wrap]) -> None:
        self._recorders = [_Recorder(env) for env in envs]
        self.envs: list[gym.Env[Any, Any]] = [*self._recorders]
        for wrap in wrappers:
            self.envs = [wrap(env) for env in self.envs]
        self.wrapped: list[Any] = [None] * len(envs)

    def reset(self, seed: int, options: dict[str, Any] | None = None) -> tuple[Any, ...]:
        options = dict(options or {})
        for run in np.flatnonzero(options.pop("reset_mask", np.ones(len(self.envs)))).tolist():
            self.wrapped[run], _ = self.envs[run].reset(seed=seed + run, options=options or None)
        return np.array([each.first for each in self._recorders]), {}

    def step(self, actions: Any) -> tuple[Any, ...]:
        if len(actions) != len(self.envs):
            raise ValueError(f"the agent gave {len(actions)} actions for {len(self.envs)} runs")
        self.wrapped = [env.step(action)[0] for env, action in zip(self.envs, actions, strict=True)]
        if any(len(each.steps) != 1 for each in self._recorders):
            raise ValueError("a wrapper must play exactly one slot in each step")
        observations, rewards, infos = zip(
            *(each.steps.pop() for each in self._recorders), strict=True
        )
        info = {name: np.array([each[name] for each in infos]) for name in infos[0]}
        return np.array(observations), np.array(rewards), False, False, info

    def action_masks(self) -> Any:
        return np.array([env.get_wrapper_attr("action_masks")() for env in self.envs])

    def render(self) -> list[Any]:
        return [env.render() for env in self.envs]

    def batch(self) -> Any:
        space = self.envs[0].observation_space
        rows: Any = create_empty_array(space, len(self.envs))
        return concatenate(space, self.wrapped, rows)
