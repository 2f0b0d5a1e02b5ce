"""A Gymnasium vector environment as a Stable-Baselines3 `VecEnv`."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvStepReturn,
)

from lsched_gym.evaluation.layers import layers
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


def _row(observations: Any, index: int) -> Any:
    if isinstance(observations, dict):
        return {name: _row(part, index) for name, part in observations.items()}
    return observations[index].copy()


class VecEnvAdapter(VecEnv):
    """Lets Stable-Baselines3 train on `gym.make_vec("LambertSched-v0", n)`.

    An episode that ends restarts in the same step, with `terminal_observation` and
    `TimeLimit.truncated` in its info, so that learners bootstrap across the time limit. Seeds
    are spread: otherwise runs 0 and 1 would share all of their random streams but one.

    Args:
        envs: A Gymnasium vector environment, wrapped or not.

    Raises:
        TypeError: If `envs` is not a vector environment.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, VectorEnv):
            raise TypeError(
                f"envs must be a vector environment, from gym.make_vec; got {type(envs).__name__}"
            )
        self.envs = envs
        self._restarts_itself = envs.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def seed(self, seed: int | None = None) -> list[int]:
        if seed is None:
            seed = int(np.random.default_rng().integers(2**62))
        first = spread_seed(whole_number("seed", seed, 0))
        seeds = list(range(first, first + self.num_envs))
        self._seeds = [*seeds]
        return seeds

    def reset(self) -> Any:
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

    def _restart(self, chosen: NDArray[np.bool_], seeds: Any, **options: Any) -> Any:
        if not chosen.all():
            options["reset_mask"] = chosen
        observations, info = self.envs.reset(seed=seeds, options=options)
        infos = _split(info, self.num_envs)
        for index in np.flatnonzero(chosen):
            self.reset_infos[index] = infos[index]
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        infos = _split(info, self.num_envs)
        ended = terminated | truncated
        for index in np.flatnonzero(ended).tolist():
            if self._restarts_itself:
                last, final = infos[index].pop("final_obs"), infos[index].pop("final_info", {})
                self.reset_infos[index], infos[index] = infos[index], infos[index] | final
            else:
                last = _row(observations, index)
            infos[index]["terminal_observation"] = last
        for each, is_cut in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            each["TimeLimit.truncated"] = is_cut
        if ended.any() and not self._restarts_itself:
            observations = self._restart(ended, None)
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> list[Any]:
        return list(self.envs.render() or [None] * self.num_envs)

    def _owner(self, name: str) -> Any:
        """The outermost layer that has the attribute, or None if only single environments do."""
        vectors = (layer for layer in layers(self.envs) if isinstance(layer, VectorEnv))
        return next((layer for layer in vectors if hasattr(layer, name)), None)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if owner := self._owner(attr_name):
            return [getattr(owner, attr_name) for _ in self._get_indices(indices)]
        if not self.has_attr(attr_name):
            raise AttributeError(f"the environments have no attribute {attr_name!r}")
        return self.env_method("get_wrapper_attr", attr_name, indices=indices)

    def has_attr(self, attr_name: str) -> bool:
        inner: Any = self.envs.unwrapped
        if self._owner(attr_name) or hasattr(inner, "scenario"):
            return bool(self._owner(attr_name))
        return all(inner.call("has_wrapper_attr", attr_name))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError(f"{attr_name} is shared by all environments; set it without indices")
        inner = self.envs.unwrapped
        getattr(inner, "set_attr", partial(setattr, inner))(attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method for all environments, and share out the rows of its answer."""
        inner: Any = self.envs.unwrapped
        owner = self._owner(method_name)
        method = getattr(owner, method_name) if owner else partial(inner.call, method_name)
        rows = method(*args, **kwargs)
        return [None if rows is None else rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
