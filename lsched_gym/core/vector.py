"""The base of the environments that `gym.make_vec` returns."""

import reprlib
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..errors import InputError
from ..numerics import Flags, Floats, Observations
from ..support.validation import check_choice, whole_number
from .episodes import METADATA, Episodes
from .model import OwnsArrays
from .registry import EPISODE_STEPS
from .specs import FixedArguments, refuse_change

_MAX_ENVS = 10**6
_MODES = {mode.value: mode for mode in AutoresetMode}


class BatchEnv(OwnsArrays, FixedArguments, VectorEnv[Observations, Any, Any]):
    """Many environments, stepped by one compiled call.

    It matches `SyncVectorEnv` over single environments step for step: number `i` under seed `s`
    is a single environment under seed `s + i`. So does each `autoreset_mode`; by default the
    step after a truncation ignores its action and starts the next episode.
    `max_episode_steps=-1` never truncates.

    A list of scenarios is spread evenly over the environments, which keep theirs. If there are
    more scenarios than environments, each episode draws one.
    """

    metadata: dict[str, Any] = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    env_id: ClassVar[str]

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        *,
        max_episode_steps: int | None = None,
        reward: str = "priced",
        start: str = "random",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **fields: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, _MAX_ENVS)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        check_choice("autoreset_mode", mode, _MODES)
        self.autoreset_mode = _MODES[str(mode)]
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        if max_episode_steps is None:
            max_episode_steps = EPISODE_STEPS
        self.truncates = max_episode_steps != -1
        self._episode_steps = np.iinfo(np.int64).max
        if self.truncates:
            self._episode_steps = whole_number("max_episode_steps", max_episode_steps, 1, 2**62)
        self.episodes = Episodes(
            self.env_id, scenario, fields, self.num_envs, reward, start, render_mode
        )
        self.single_observation_space = self.episodes.models[0].observation().space()
        self.single_action_space = self.episodes.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self._generators: list[Any] = [None] * self.num_envs
        self._seeds: list[int | None] = [None] * self.num_envs
        self._steps_left = np.zeros(self.num_envs, np.int64)

    @property
    def scenario(self) -> Any:
        """The scenario; of a list, the first."""
        return self.scenarios[0]

    @property
    def scenarios(self) -> tuple[Any, ...]:
        return self.episodes.scenarios

    @property
    def reward_name(self) -> str:
        return self.episodes.reward

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        state = self.episodes.check_options(options, "reset_mask")
        chosen = self._check_mask((options or {}).get("reset_mask"))
        for row, own_seed in enumerate(self._check_seeds(seed)):
            if chosen[row] and (own_seed is not None or self._generators[row] is None):
                self._generators[row], self._seeds[row] = seeding.np_random(own_seed)
        if isinstance(seed, int):
            super().reset(seed=seed)
        return self._begin(chosen, state), self._info(self.episodes.blank_outcomes(), chosen)

    def step(self, actions: Any) -> tuple[Observations, Floats, Flags, Flags, dict[str, Any]]:
        episodes = self.episodes
        ending = self._steps_left == 0
        is_ending = episodes.started and np.count_nonzero(ending)
        if is_ending and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("An episode has ended: call reset with options={'reset_mask': ...}.")
        observations, outcomes = episodes.play(actions, (self.num_envs,), ending)
        np.subtract(self._steps_left, 1, out=self._steps_left)
        if is_ending:
            observations = self._begin(ending)
            outcomes[ending] = 0
        rewards = outcomes[:, episodes.reward_column].copy()
        terminated, truncated = np.zeros(self.num_envs, np.bool_), self._steps_left == 0
        info = self._info(outcomes, True)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info |= self._final_info(observations, outcomes, truncated)
            observations = self._begin(truncated)
            outcomes[truncated] = 0
            info |= self._info(outcomes, True)  # a new episode may have drawn another scenario
        return observations, rewards, terminated, truncated, info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """A single environment's attribute, or its method's answer, for each environment."""
        if name in ("step", "reset"):
            raise InputError(f"call {name} on the vector environment itself")
        if name in ("np_random", "np_random_seed"):
            return tuple(self._generators if name == "np_random" else self._seeds)
        if name == "scenario":
            return tuple(self.scenarios[index] for index in self.episodes.assigned)
        found = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        answer = found(*args, **kwargs) if callable(found) else found
        has_rows = name in ("action_masks", "render") and answer is not None
        return tuple(answer) if has_rows else (answer,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Always an error, as there are no separate environments on which to set anything."""
        refuse_change(name)
        raise AttributeError(
            f"a batch has no separate environments on which to set {name}; for those, use "
            'gym.make_vec(..., vectorization_mode="sync")'
        )

    def render(self) -> Any:
        return self.episodes.render()

    def close_extras(self, **kwargs: Any) -> None:
        # Some Gymnasium releases close on deletion, even an environment that was refused.
        if hasattr(self, "episodes"):
            self.episodes.close()

    def _begin(self, chosen: Flags, state: Any = None) -> Observations:
        self._steps_left[chosen] = self._episode_steps
        return self.episodes.begin(chosen, self._generators, state)

    def _info(self, outcomes: Floats, present: Flags | bool) -> dict[str, Any]:
        columns = self.episodes.simulator.info_columns
        masks = np.empty((len(columns), self.num_envs), np.bool_)
        masks[:] = present
        info: dict[str, Any] = {}
        for place, (name, at) in enumerate(columns.items()):
            info[name], info["_" + name] = outcomes[:, at], masks[place]
        if self.episodes.has_list:
            info["scenario"], info["_scenario"] = self.episodes.assigned.copy(), masks[0].copy()
        return info

    def _final_info(self, last: Observations, outcomes: Floats, ended: Flags) -> dict[str, Any]:
        final_obs = np.full(self.num_envs, None, object)
        for row in np.flatnonzero(ended):
            final_obs[row] = last[row]
        final = {"final_obs": final_obs, "final_info": self._info(outcomes * ended[:, None], ended)}
        return final | {f"_{name}": ended.copy() for name in final}

    def _check_seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = whole_number("seed", seed, 0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be one number or {self.num_envs}; got {len(seed)}")
        return [None if each is None else whole_number("seed", each, 0) for each in seed]

    def _check_mask(self, mask: Any) -> Flags:
        if mask is None:
            return np.ones(self.num_envs, np.bool_)
        chosen: Flags = np.asarray(mask)
        if chosen.dtype != np.bool_ or chosen.shape != (self.num_envs,) or not chosen.any():
            raise InputError(
                f"reset_mask must be {self.num_envs} booleans, at least one of them true; "
                f"got {reprlib.repr(mask)}"
            )
        if not chosen.all():
            self.episodes.require_start()
        return chosen
