"""A Gymnasium vector environment as a Stable-Baselines3 `VecEnv`.

The vector environment is called the "batch" here. There are three kinds:

- A "native" batch is this package's own, in which one simulator steps all environments.
- Gymnasium's "sync" batch holds separate environments in its list `envs`.
- Gymnasium's "async" batch runs separate environments in other processes.

The "layers" are the batch and the wrappers around it.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from lsched_gym.core.specs import refuse_change
from lsched_gym.errors import InputTypeError, InputValueError
from lsched_gym.evaluation.layers import layers
from lsched_gym.support.validation import checked_integer

# Methods without side effects whose result has one row per environment. They can be called on the
# whole batch even if only some environments are asked for.
_ROW_PER_ENV_METHODS = ("action_masks", "render")


def spread_seed(seed: int) -> int:
    """The seed of a run's first environment, far from those of runs with neighbouring seeds.

    It is cut to 60 bits, so that it stays below the range of seeds that evaluation uses.
    """
    random_bits = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    return int(random_bits) >> 4  # keeps the top 60 of the 64 bits


def _split_info(batch_info: dict[str, Any], n_envs: int) -> list[dict[str, Any]]:
    """Turn Gymnasium's info, a dict of batches, into a dict for each environment.

    Gymnasium's entry `_name` is a mask of the environments that have the entry `name`.
    """
    infos: list[dict[str, Any]] = [{} for _ in range(n_envs)]
    for name, values in batch_info.items():
        if name.startswith("_"):
            continue
        if isinstance(values, dict):
            values = _split_info(values, n_envs)
        mask = batch_info.get("_" + name, np.ones(n_envs, np.bool_))
        for info, value, is_present in zip(infos, values, mask.tolist(), strict=True):
            if is_present:
                info[name] = value
    return infos


def _observation_at(observations: Any, index: int) -> Any:
    """A copy of one environment's observation, from an array or a dict of arrays."""
    if isinstance(observations, dict):
        return {name: _observation_at(part, index) for name, part in observations.items()}
    return observations[index].copy()


def _is_sync(batch: Any) -> bool:
    """Whether an unwrapped batch holds separate environments in this process."""
    return hasattr(batch, "envs")


def _vector_version(wrapper_class: Any) -> Any:
    """The wrapper's counterpart for vector environments, or the wrapper itself if it has none."""
    if hasattr(wrapper_class, "vector_wrapper"):  # one of this package's wrappers
        return wrapper_class.vector_wrapper
    # Gymnasium gives both versions of a wrapper the same name.
    return getattr(gym.wrappers.vector, wrapper_class.__name__, wrapper_class)


class VecEnvAdapter(VecEnv):
    """Lets Stable-Baselines3 train on `gym.make_vec("LambertSched-v0", n)`.

    An environment whose episode ends is reset in the same step, with `terminal_observation` and
    `TimeLimit.truncated` in its info, so that learners bootstrap across the time limit. The seed
    is hashed before the environments get consecutive seeds from it. Otherwise runs with the seeds
    0 and 1 would share all of their random streams but one.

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
        self.envs = envs
        # Only a native batch has `episodes`, the object that runs its simulator.
        self._is_native = hasattr(envs.unwrapped, "episodes")
        # A native batch has no place for one environment's attribute, so `set_attr` keeps it
        # here, by name and then by the environment's index.
        self._custom_attributes: dict[str, dict[int, Any]] = {}
        self._restarts_itself = envs.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def seed(self, seed: int | None = None) -> list[int]:
        """Choose each environment's seed for the next `reset`, and return those seeds."""
        if seed is None:
            seed = int(np.random.default_rng().integers(2**62))
        first_seed = spread_seed(checked_integer("seed", seed, 0))
        seeds = list(range(first_seed, first_seed + self.num_envs))
        self._seeds = list(seeds)  # the base class's store, which `reset` reads and then clears
        return seeds

    def reset(self) -> Any:
        """Start all episodes, with the seeds of `seed` and the options of `set_options`."""
        if any(self._options):  # `set_options` stores one dict per environment here
            # Gymnasium takes one dict of options, so reset the environments one at a time. That is
            # allowed only once all have started, so first reset them together and drop the result.
            self.envs.reset()
            for index, options in enumerate(self._options):
                reset_mask = np.arange(self.num_envs) == index
                # Each call returns the whole batch's observations, so only the last is needed.
                observations = self._reset_masked(reset_mask, self._seeds, **options)
        else:
            reset_mask = np.ones(self.num_envs, np.bool_)
            observations = self._reset_masked(reset_mask, self._seeds)
        self._reset_seeds()
        self._reset_options()
        return observations

    def _reset_masked(self, mask: NDArray[np.bool_], seeds: Any, **options: Any) -> Any:
        """Reset the environments in the mask, and return the observations of the whole batch."""
        if not mask.all():
            options["reset_mask"] = mask
        observations, batch_info = self.envs.reset(seed=seeds, options=options)
        infos = _split_info(batch_info, self.num_envs)
        for index in np.flatnonzero(mask):
            self.reset_infos[index] = infos[index]
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play the actions of `step_async`, and reset the environments whose episodes end."""
        observations, rewards, terminated, truncated, batch_info = self.envs.step(self._actions)
        infos = _split_info(batch_info, self.num_envs)
        dones = terminated | truncated

        for index in np.flatnonzero(dones).tolist():
            if self._restarts_itself:
                # The info is already that of the next episode, with the last step's inside it. Keep
                # both, since vector wrappers add entries such as "episode" only to the outer one.
                reset_info = infos[index]
                last_observation = reset_info.pop("final_obs")
                last_info = reset_info.pop("final_info", {})
                self.reset_infos[index] = reset_info
                infos[index] = reset_info | last_info
            else:
                last_observation = _observation_at(observations, index)
            infos[index]["terminal_observation"] = last_observation

        timeouts = truncated & ~terminated
        for info, is_timeout in zip(infos, timeouts.tolist(), strict=True):
            info["TimeLimit.truncated"] = is_timeout

        if dones.any() and not self._restarts_itself:
            observations = self._reset_masked(dones, seeds=None)
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> list[Any]:
        images = self.envs.render()
        if not images:
            return [None] * self.num_envs
        return list(images)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return each chosen environment's attribute. A batch-wide value is repeated."""
        values = self._attribute_by_index(attr_name)
        try:
            return [values[index] for index in self._index_list(indices)]
        except KeyError:
            raise AttributeError(f"the environments have no attribute {attr_name!r}") from None

    def _attribute_by_index(self, name: str) -> Any:
        """Return the attribute's values by environment index, as a sequence or a dict.

        A dict lacks the indices of the environments that do not have the attribute.
        """
        batch: Any = self.envs.unwrapped
        if name in self._custom_attributes:
            return self._custom_attributes[name]
        if name in ("observation_space", "action_space"):
            return [getattr(self, name)] * self.num_envs
        if self._is_native and name in ("np_random", "np_random_seed"):
            return batch.call(name)  # each environment has its own generator and seed
        layer = self._layer_with(name)
        if layer is not None:
            return [getattr(layer, name)] * self.num_envs
        if self.has_attr(name):  # no layer has it, but each separate environment does
            return batch.call("get_wrapper_attr", name)
        return {}  # no environment has it, or only some do

    def has_attr(self, attr_name: str) -> bool:
        """Whether every environment has the attribute."""
        if self._layer_with(attr_name) is not None:
            return True
        if len(self._custom_attributes.get(attr_name, {})) == self.num_envs:
            return True
        if self._is_native:
            return False
        batch: Any = self.envs.unwrapped
        return all(batch.call("has_wrapper_attr", attr_name))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute on the layer that has it, or else on the chosen environments.

        An attribute of the whole batch cannot be set for only some `indices`.
        """
        indices = self._index_list(indices)
        layer = self._layer_with(attr_name)
        if layer is not None:
            self._require_whole_batch(attr_name, indices)
            setattr(layer, attr_name, value)
            return

        refuse_change(attr_name)  # raises if the attribute is fixed when an environment is made
        if self._is_native:
            values = self._custom_attributes.setdefault(attr_name, {})
            for index in indices:
                values[index] = value
        else:
            self.env_method("set_wrapper_attr", attr_name, value, indices=indices)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the chosen environments, and return the result for each.

        A method of the whole batch is called only once.
        """
        batch: Any = self.envs.unwrapped
        indices = self._index_list(indices)
        if method_name == "reset":
            return self._reset_some(indices, *args, **kwargs)
        if method_name == "get_wrapper_attr":
            attr_name = args[0] if args else kwargs["name"]
            return self.get_attr(attr_name, indices)
        if not self.has_attr(method_name):
            raise AttributeError(f"the environments have no method {method_name!r}")

        layer = self._layer_with(method_name)
        if layer is None and _is_sync(batch):
            envs = [batch.envs[index] for index in indices]
            return [env.get_wrapper_attr(method_name)(*args, **kwargs) for env in envs]

        # From here on, the method can only run for all environments at once.
        has_row_per_env = method_name in _ROW_PER_ENV_METHODS
        if not has_row_per_env:
            self._require_whole_batch(method_name, indices)
        if layer is None:  # an "async" batch
            answers = batch.call(method_name, *args, **kwargs)
            return [answers[index] for index in indices]
        answer = getattr(layer, method_name)(*args, **kwargs)
        if has_row_per_env and answer is not None:  # `render` gives None without a render mode
            return [answer[index] for index in indices]
        return [answer] * len(indices)

    def _reset_some(self, indices: list[int], seed: Any = None, options: Any = None) -> list[Any]:
        """Reset the chosen environments, and return the observation and the info of each."""
        reset_mask = np.isin(np.arange(self.num_envs), indices)
        seeds = [seed] * self.num_envs
        observations = self._reset_masked(reset_mask, seeds, **(options or {}))
        return [
            (_observation_at(observations, index), self.reset_infos[index]) for index in indices
        ]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Whether each environment has that wrapper, or the batch has its vector version."""
        batch: Any = self.envs.unwrapped
        chosen = list(self._get_indices(indices))  # the base class expands None or a single index
        if self._is_native and wrapper_class is gym.wrappers.TimeLimit and batch.truncates:
            return [True] * len(chosen)  # a native batch has its time limit built in

        versions = (wrapper_class, _vector_version(wrapper_class))
        answers = []
        for index in chosen:
            env_layers = self._vector_layers() + self._single_layers(index)
            answers.append(any(isinstance(layer, versions) for layer in env_layers))
        return answers

    def _vector_layers(self) -> list[Any]:
        """The vector wrappers from the outermost inwards, and then the batch itself."""
        return [layer for layer in layers(self.envs) if isinstance(layer, VectorEnv)]

    def _single_layers(self, index: int) -> list[Any]:
        """One of the separate environments and its wrappers. A native batch has none."""
        batch: Any = self.envs.unwrapped
        if self._is_native:
            return []
        if _is_sync(batch):
            return list(layers(batch.envs[index]))
        # The environment is in another process, so an equal one is made here.
        return list(layers(batch.env_fns[index]()))

    def _layer_with(self, name: str) -> Any:
        """The outermost vector layer that has the attribute, or None if no such layer has it."""
        *wrappers, batch = self._vector_layers()
        candidates = []
        # Wrappers merely forward the standard attributes of `VectorEnv`, and do not own them.
        is_forwarded = hasattr(VectorEnv, name)
        if not is_forwarded:
            candidates += wrappers
        # A "sync" or "async" batch is skipped, so that its separate environments are asked instead.
        if self._is_native:
            candidates.append(batch)
        for layer in candidates:
            if hasattr(layer, name):
                return layer
        return None

    def _index_list(self, indices: VecEnvIndices) -> list[int]:
        """The indices of the chosen environments, with negative ones counted from the end."""
        all_indices = range(self.num_envs)
        # Indexing the range turns −1 into the last index, and raises IndexError beyond its ends.
        return [all_indices[index] for index in self._get_indices(indices)]

    def _require_whole_batch(self, name: str, indices: list[int]) -> None:
        if len(set(indices)) != self.num_envs:
            raise InputValueError(
                f"{name} belongs to the whole batch, so leave indices out; or use "
                'gym.make_vec(..., vectorization_mode="sync"), whose environments are separate'
            )
