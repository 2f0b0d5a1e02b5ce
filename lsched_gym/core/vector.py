"""`BatchEnv`, the base class of the vector environments that `gym.make_vec` returns.

One step is one scheduling slot in every environment. The simulation is delegated to `Episodes`, and
this class adds Gymnasium's vector interface: seeding, truncation, autoreset and batched `info`. A
scenario holds the simulation's parameters ("fields"). An outcome is the simulator's row of results
for one slot of one environment, from which the reward and `info` are read.

Of the mixins, `OwnsArrays` keeps arrays writable after unpickling. `JsonSpecMixin` refuses changes
to what is fixed at construction, and lets `spec` be written as JSON.
"""

import reprlib
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..errors import InputValueError
from ..numerics import Flags, Floats, Observations
from ..support.validation import check_choice, checked_integer
from .episodes import METADATA, Episodes
from .model import OwnsArrays
from .registry import EPISODE_STEPS
from .specs import JsonSpecMixin, refuse_change

_MAX_ENVS = 10**6
_MAX_EPISODE_STEPS = 2**62  # fits in the int64 counters of remaining steps
_MODES = {mode.value: mode for mode in AutoresetMode}


class BatchEnv(OwnsArrays, JsonSpecMixin, VectorEnv[Observations, Any, Any]):
    """A vector environment that steps all of its environments in one compiled call.

    Its results equal those of `SyncVectorEnv` over single environments, in every `autoreset_mode`:
    environment `i` under seed `s` behaves as a single environment under seed `s + i`. By default,
    the step after a truncation ignores its action and starts the next episode.
    `max_episode_steps=-1` never truncates.

    A list of scenarios is spread evenly over the environments, and each environment keeps its
    scenario. If there are more scenarios than environments, each episode picks a random scenario.

    `reward` names the reward that `step` returns: "priced" is the throughput minus a penalty for
    falling behind the scenario's constraints. `start` sets the queue lengths with which an episode
    starts: "random", "steady" (their usual levels) or "empty".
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
        self.num_envs = checked_integer("num_envs", num_envs, 1, _MAX_ENVS)
        mode = getattr(autoreset_mode, "value", autoreset_mode)  # accept the enum or its string
        check_choice("autoreset_mode", mode, _MODES)
        self.autoreset_mode = _MODES[str(mode)]
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}

        if max_episode_steps is None:
            max_episode_steps = EPISODE_STEPS
        self.truncates = max_episode_steps != -1
        self._episode_steps = np.iinfo(np.int64).max
        if self.truncates:
            self._episode_steps = checked_integer(
                "max_episode_steps", max_episode_steps, 1, _MAX_EPISODE_STEPS
            )

        self.episodes = Episodes(
            self.env_id, scenario, fields, self.num_envs, reward, start, render_mode
        )
        model = self.episodes.models[0]  # the simulated system; all scenarios have the same spaces
        self.single_observation_space = model.observation().space()
        self.single_action_space = self.episodes.action_layout.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self._generators: list[Any] = [None] * self.num_envs
        self._seeds: list[int | None] = [None] * self.num_envs
        self._steps_left = np.zeros(self.num_envs, np.int64)

    @property
    def scenario(self) -> Any:
        """The scenario, or the first one if a list was given."""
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
        """Start an episode in every environment, or in those of `options["reset_mask"]`.

        Args:
            seed: The first environment's seed, from which the others count up; or one for each.
            options: May hold "reset_mask", and a "state" from which to start.
        """
        # This is `options["state"]`, or None. Any key but "state" and "reset_mask" is an error.
        given_state = self.episodes.checked_start_state(options, also_allowed=["reset_mask"])
        reset_mask = options.get("reset_mask") if options else None
        restarts = self._check_mask(reset_mask)
        for row, row_seed in enumerate(self._check_seeds(seed)):
            needs_generator = row_seed is not None or self._generators[row] is None
            if restarts[row] and needs_generator:
                self._generators[row], self._seeds[row] = seeding.np_random(row_seed)
        # The batch also has an `np_random` of its own, which `VectorEnv` seeds from a single int.
        if isinstance(seed, int):
            super().reset(seed=seed)
        observations = self._begin(restarts, given_state)
        info = self._info(self.episodes.blank_outcomes(), restarts)
        return observations, info

    def step(self, actions: Any) -> tuple[Observations, Floats, Flags, Flags, dict[str, Any]]:
        """Play one slot in every environment, and restart episodes as `autoreset_mode` says."""
        episodes = self.episodes
        steps_left = self._steps_left  # the same array, not a copy
        needs_restart = steps_left == 0  # the previous step truncated these episodes
        # `steps_left` is also 0 before the first reset, when no episode has started.
        any_needs_restart = episodes.started and np.count_nonzero(needs_restart) > 0
        if any_needs_restart and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("An episode has ended: call reset with options={'reset_mask': ...}.")

        # One call steps the whole batch, including the episodes that have already ended.
        # `will_restart` tells it not to render those, or draw new random numbers for them.
        batch_shape = (self.num_envs,)
        observations, outcomes = episodes.play(actions, batch_shape, will_restart=needs_restart)
        steps_left -= 1  # via the local name, which avoids a mixin's slower `__setattr__`
        if any_needs_restart:
            observations = self._begin(needs_restart)
            outcomes[needs_restart] = 0  # a step that resets has no reward and a blank `info`

        rewards = outcomes[:, episodes.reward_column].copy()
        terminated = np.zeros(self.num_envs, np.bool_)
        truncated = steps_left == 0
        final_entries: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            # Save the last step of the truncated episodes, and restart them at once.
            final_entries = self._final_entries(observations, outcomes, truncated)
            observations = self._begin(truncated)
            outcomes[truncated] = 0
        info = self._info(outcomes, present=True)
        info |= final_entries
        return observations, rewards, terminated, truncated, info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return an attribute, or the result of a method, for each environment in the batch.

        This imitates `SyncVectorEnv.call`, although no separate environment objects exist.
        """
        if name in ("step", "reset"):
            raise InputValueError(f"call {name} on the vector environment itself")
        if name == "np_random":
            return tuple(self._generators)
        if name == "np_random_seed":
            return tuple(self._seeds)
        if name == "scenario":
            return tuple(self.scenarios[index] for index in self.episodes.scenario_indices)

        if name.endswith("_space"):
            name = f"single_{name}"
        attribute = getattr(self, name)
        answer = attribute(*args, **kwargs) if callable(attribute) else attribute
        is_per_environment = name in ("action_masks", "render") and answer is not None
        if is_per_environment:
            return tuple(answer)
        return (answer,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Always an error, as there are no separate environments on which to set anything."""
        refuse_change(name)  # raises a more specific error if `name` is fixed at construction
        raise AttributeError(
            f"a batch has no separate environments on which to set {name}; for those, use "
            'gym.make_vec(..., vectorization_mode="sync")'
        )

    def render(self) -> Any:
        return self.episodes.render()

    def close_extras(self, **kwargs: Any) -> None:
        # Some Gymnasium releases call `close` on deletion, even if `__init__` raised an error
        # before it set `episodes`.
        if hasattr(self, "episodes"):
            self.episodes.close()

    def _begin(self, restarts: Flags, state: Any = None) -> Observations:
        """Restart the environments marked in `restarts`, and return every one's observation."""
        self._steps_left[restarts] = self._episode_steps
        return self.episodes.begin(restarts, self._generators, state)

    def _info(self, outcomes: Floats, present: Flags | bool) -> dict[str, Any]:
        """Build `info` from outcomes that are (environments, outcome size).

        By Gymnasium's convention, `info["_key"]` marks the environments for which `info["key"]` is
        valid. Here every such mask equals `present`.
        """
        info_columns = self.episodes.simulator.info_columns
        masks = np.empty((len(info_columns), self.num_envs), np.bool_)
        masks[:] = present
        info: dict[str, Any] = {}
        for index, (name, columns) in enumerate(info_columns.items()):
            info[name] = outcomes[:, columns]
            info["_" + name] = masks[index]
        if self.episodes.has_scenario_list:
            info["scenario"] = self.episodes.scenario_indices.copy()
            info["_scenario"] = masks[0].copy()  # all rows of `masks` are equal
        return info

    def _final_entries(
        self, observations: Observations, outcomes: Floats, has_ended: Flags
    ) -> dict[str, Any]:
        """Build the entries of `info` that keep the last step of the episodes that have ended."""
        final_observations = np.full(self.num_envs, None, object)
        for row in np.flatnonzero(has_ended):
            final_observations[row] = observations[row]
        final_outcomes = outcomes * has_ended[:, None]
        return {
            "final_obs": final_observations,
            "final_info": self._info(final_outcomes, has_ended),
            "_final_obs": has_ended.copy(),
            "_final_info": has_ended.copy(),
        }

    def _check_seeds(self, seed: Any) -> Sequence[int | None]:
        """Validate `reset`'s seed, and return a seed or None for each environment."""
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first_seed = checked_integer("seed", seed, 0)
            return range(first_seed, first_seed + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputValueError(f"seed must be one number or {self.num_envs}; got {len(seed)}")
        return [None if item is None else checked_integer("seed", item, 0) for item in seed]

    def _check_mask(self, mask: Any) -> Flags:
        """Validate `reset`'s mask, and return which environments restart. None means all."""
        if mask is None:
            return np.ones(self.num_envs, np.bool_)
        restarts: Flags = np.asarray(mask)
        if restarts.dtype != np.bool_ or restarts.shape != (self.num_envs,) or not restarts.any():
            raise InputValueError(
                f"reset_mask must be {self.num_envs} booleans, at least one of them true; "
                f"got {reprlib.repr(mask)}"
            )
        if not restarts.all():
            self.episodes.require_start()  # the first reset must start every environment
        return restarts
