"""`SingleEnv`, the base class of the environments that `gym.make` returns.

One step is one scheduling slot. The class is a thin Gymnasium interface over `Episodes`, which
simulates a batch of environments. Here the batch has size one, so index 0 selects the only row. A
scenario holds the simulation's parameters ("fields"). An outcome is the simulator's row of results
for one slot, from which the reward and `info` are read.
"""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from ..numerics import Floats, Observations
from ..support.validation import checked_integer
from .episodes import METADATA, Episodes
from .specs import JsonSpecMixin, refuse_change


class SingleEnv(JsonSpecMixin, gym.Env[Observations, Any]):
    """One environment with Gymnasium's interface. Inside, it is a batch of one.

    Args:
        scenario: A scenario, a preset's name or a file; or a list, from which each episode draws
            one.
        reward: The name of the reward that `step` returns. The default, "priced", is the throughput
            minus a penalty for violating the constraints.
        start: Where the queues start: at "random" levels, at their usual ("steady") levels, or
            "empty".
        render_mode: "rgb_array", "human" or "ansi"; or None to draw nothing.
        **fields: Values that change those of the scenario.
    """

    metadata: dict[str, Any] = METADATA
    env_id: ClassVar[str]

    def __init__(
        self,
        scenario: Any = None,
        *,
        reward: str = "priced",
        start: str = "random",
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.episodes = Episodes(
            self.env_id,
            scenario,
            fields,
            n_envs=1,
            reward=reward,
            start=start,
            render_mode=render_mode,
        )
        model = self.episodes.models[0]  # the simulated system; all scenarios have the same spaces
        self.observation_space = model.observation().space()
        self.action_space = self.episodes.action_layout.space()
        self.render_mode = render_mode

    @property
    def scenario(self) -> Any:
        """The scenario of the current episode."""
        return self.scenarios[int(self.episodes.scenario_indices[0])]

    @property
    def scenarios(self) -> tuple[Any, ...]:
        return self.episodes.scenarios

    @property
    def reward_name(self) -> str:
        return self.episodes.reward

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode, from `options["state"]` if that is given."""
        given_state = self.episodes.checked_start_state(options)  # `options["state"]`, or None
        if seed is not None:
            seed = checked_integer("seed", seed, 0)
        super().reset(seed=seed)
        reset_mask = np.ones(1, np.bool_)  # selects the batch's only environment
        observations = self.episodes.begin(reset_mask, [self.np_random], given_state)
        outcomes = self.episodes.blank_outcomes()  # all 0, as no slot has been played yet
        return observations[0], self._info(outcomes[0])

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Play one slot. An episode never terminates, and Gymnasium's `TimeLimit` truncates it."""
        episodes = self.episodes
        observations, outcomes = episodes.play(action, batch_shape=())  # `action` has no batch axis
        reward = outcomes.item(0, episodes.reward_column)  # as a Python float
        return observations[0], reward, False, False, self._info(outcomes[0])

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        # Raise an error if `name` is fixed at construction, as a scenario's fields are. Gymnasium
        # would set it on the outermost wrapper, where it would silently have no effect.
        refuse_change(name)
        return super().set_wrapper_attr(name, value, force=force)

    def render(self) -> Any:
        frames = self.episodes.render()
        return None if frames is None else frames[0]

    def close(self) -> None:
        self.episodes.close()

    def _info(self, outcome: Floats) -> dict[str, Any]:
        episodes = self.episodes
        info_columns = episodes.simulator.info_columns
        info = {name: outcome[columns] for name, columns in info_columns.items()}
        if episodes.has_scenario_list:
            info["scenario"] = episodes.scenario_indices[0]
        return info
