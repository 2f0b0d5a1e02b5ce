"""A Gymnasium vector environment as a Stable-Baselines3 `VecEnv`."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from lsched_gym.core.specs import refuse_change
from lsched_gym.errors import InputError, InputTypeError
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
            raise InputTypeError(
                f"envs must be a vector environment, from gym.make_vec; got {type(envs).__name__}"
            )
        self.envs, self._is_native = envs, hasattr(envs.unwrapped, "episodes")
        self._set_here: dict[str, dict[int, Any]] = {}  # a user's attributes, by environment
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
        """The outermost vector layer that has the attribute, or None if it is the environments'."""
        *wrappers, inner = (layer for layer in layers(self.envs) if isinstance(layer, VectorEnv))
        candidates = [each for each in wrappers if not hasattr(VectorEnv, name)]
        candidates += [inner] if self._is_native else []
        return next((layer for layer in candidates if hasattr(layer, name)), None)

    def _refuse_some(self, name: str, indices: list[int]) -> None:
        if len(set(indices)) != self.num_envs:
            raise InputError(
                f"{name} belongs to the whole batch, so leave indices out; or use "
                'gym.make_vec(..., vectorization_mode="sync"), whose environments are separate'
            )

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each environment's attribute. One that the batch shares is repeated."""
        inner: Any = self.envs.unwrapped
        values: Any
        if attr_name in self._set_here:
            values = self._set_here[attr_name]
        elif attr_name in ("observation_space", "action_space"):
            values = [getattr(self, attr_name)] * self.num_envs
        elif self._is_native and attr_name in ("np_random", "np_random_seed"):
            values = inner.call(attr_name)
        elif owner := self._owner(attr_name):
            values = [getattr(owner, attr_name)] * self.num_envs
        elif self.has_attr(attr_name):
            values = inner.call("get_wrapper_attr", attr_name)
        else:
            values = {}
        try:
            return [values[index % self.num_envs] for index in self._get_indices(indices)]
        except KeyError:
            raise AttributeError(f"the environments have no attribute {attr_name!r}") from None

    def has_attr(self, attr_name: str) -> bool:
        """Whether every environment has the attribute."""
        if self._owner(attr_name) or len(self._set_here.get(attr_name, ())) == self.num_envs:
            return True
        inner: Any = self.envs.unwrapped
        return not self._is_native and all(inner.call("has_wrapper_attr", attr_name))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute where it is used. One that the batch shares takes no `indices`."""
        chosen = [index % self.num_envs for index in self._get_indices(indices)]
        if owner := self._owner(attr_name):
            self._refuse_some(attr_name, chosen)
            setattr(owner, attr_name, value)
        elif self._is_native:
            refuse_change(attr_name)
            self._set_here.setdefault(attr_name, {}).update(dict.fromkeys(chosen, value))
        else:
            refuse_change(attr_name)
            self.env_method("set_wrapper_attr", attr_name, value, indices=chosen)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the chosen environments. One of the whole batch is called once."""
        inner: Any = self.envs.unwrapped
        chosen = [index % self.num_envs for index in self._get_indices(indices)]
        if method_name == "reset":
            return self._reset_some(chosen, *args, **kwargs)
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0] if args else kwargs["name"], chosen)
        owner, has_rows = self._owner(method_name), method_name in ("action_masks", "render")
        if not owner and not self.has_attr(method_name):
            raise AttributeError(f"the environments have no method {method_name!r}")
        if not owner and hasattr(inner, "envs"):
            return [inner.envs[k].get_wrapper_attr(method_name)(*args, **kwargs) for k in chosen]
        if not has_rows:  # these two change nothing, so they may run for all
            self._refuse_some(method_name, chosen)
        method = getattr(owner, method_name) if owner else partial(inner.call, method_name)
        answer = method(*args, **kwargs)
        is_shared = owner and (answer is None or not has_rows)
        return [answer if is_shared else answer[index] for index in chosen]

    def _reset_some(self, chosen: list[int], seed: Any = None, options: Any = None) -> list[Any]:
        mask = np.isin(np.arange(self.num_envs), chosen)
        observations = self._restart(mask, [seed] * self.num_envs, **options or {})
        return [(_row(observations, index), self.reset_infos[index]) for index in chosen]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Whether each environment has that wrapper, or the batch has its vector form."""
        inner: Any = self.envs.unwrapped
        namesake = getattr(gym.wrappers.vector, wrapper_class.__name__, wrapper_class)
        forms = (wrapper_class, getattr(wrapper_class, "vector_form", namesake))
        is_limited = self._is_native and wrapper_class is gym.wrappers.TimeLimit and inner.truncates
        batch = [layer for layer in layers(self.envs) if isinstance(layer, VectorEnv)]

        def single(index: int) -> Any:
            if self._is_native:
                return None
            return inner.envs[index] if hasattr(inner, "envs") else inner.env_fns[index]()

        return [
            is_limited or any(isinstance(each, forms) for each in (*batch, *layers(single(index))))
            for index in self._get_indices(indices)
        ]
