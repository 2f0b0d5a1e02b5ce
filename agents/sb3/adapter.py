"""A Gymnasium vector environment as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from lsched_gym.support.validation import whole_number


def spread_seed(seed: int) -> int:
    """A first environment seed, far from those of neighbouring runs and below evaluation's."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]) >> 4


def _split(info: dict[str, Any], n_envs: int) -> list[dict[str, Any]]:
    """A dict of batches as a dict for each environment."""
    infos: list[dict[str, Any]] = [{} for _ in range(n_envs)]
    for name, batch in info.items():
        if not name.startswith("_"):
            values = _split(batch, n_envs) if isinstance(batch, dict) else batch
            present = info.get("_" + name, np.ones(n_envs, np.bool_)).tolist()
            for each, value, is_present in zip(infos, values, present, strict=True):
                if is_present:
                    each[name] = value
    return infos


class VecEnvAdapter(VecEnv):
    """Lets Stable-Baselines3 train on `gym.make_vec("LambertSched-v0", n)`.

    An episode that ends restarts in the same step, with `terminal_observation` and
    `TimeLimit.truncated` in its info, so that learners bootstrap across the time limit. Seeds
    are spread: otherwise runs 0 and 1 would share all of their random streams but one.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, VectorEnv):
            raise TypeError(
                f"envs must be a vector environment, from gym.make_vec; got {type(envs).__name__}"
            )
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def seed(self, seed: int | None = None) -> list[int]:
        if seed is None:
            seed = int(np.random.default_rng().integers(2**62))
        first = spread_seed(whole_number("seed", seed, 0))
        seeds = list(range(first, first + self.num_envs))
        self._seeds = [*seeds]
        return seeds

    def reset(self) -> VecEnvObs:
        if not any(self._options):
            observations = self._restart(np.ones(self.num_envs, np.bool_), self._seeds)
        else:
            self.envs.reset()  # a masked reset needs episodes under way
            for index, options in enumerate(self._options):
                chosen = np.arange(self.num_envs) == index
                observations = self._restart(chosen, self._seeds, **options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def _restart(self, chosen: NDArray[np.bool_], seeds: Any, **options: Any) -> NDArray[Any]:
        if not chosen.all():
            options["reset_mask"] = chosen
        observations, info = self.envs.reset(seed=seeds, options=options)
        infos = _split(info, self.num_envs)
        for index in np.flatnonzero(chosen):
            self.reset_infos[index] = infos[index]
        return np.asarray(observations)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        infos = _split(info | {"TimeLimit.truncated": truncated & ~terminated}, self.num_envs)
        ended = terminated | truncated
        if ended.any():
            for index in np.flatnonzero(ended):
                infos[index]["terminal_observation"] = observations[index]
            observations = self._restart(ended, None)
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> list[Any]:
        return list(self.envs.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError(f"{attr_name} is shared by all environments; set it without indices")
        setattr(self.envs.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the vector environment once, and share out the rows of its answer."""
        rows = getattr(self.envs.unwrapped, method_name)(*args, **kwargs)
        return [None if rows is None else rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
