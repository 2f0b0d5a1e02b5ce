"""A PettingZoo parallel environment in which each cell is an agent.

It wraps the single-agent `OFDMAEnv`. `CellViews` cuts that environment's observation into one per
cell, and joins the cells' actions into one assignment of sub-bands. All agents share the reward.
"""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from ...core.episodes import METADATA
from ...core.specs import FixedFields
from ...errors import InputValueError
from ...numerics import Observations
from .environments import OFDMAEnv
from .per_cell import CellViews


class CellsEnv(FixedFields, ParallelEnv):  # type: ignore[misc]
    """`LambertSchedOFDMA-v0`, with an agent for each cell. `parallel_env` makes one.

    The mixin `FixedFields` makes an assignment such as `env.n_cells = 3` raise `AttributeError`.
    """

    metadata = METADATA | {"name": "lambert_sched_ofdma_v0"}

    def __init__(self, scenario: Any, action: str, max_cycles: int, **options: Any) -> None:
        self._env = OFDMAEnv(scenario, **options)
        self.max_cycles = max_cycles
        self.episodes = self._env.episodes  # the simulator and its scenarios, for evaluation
        # `action` names the form of a cell's actions: "subbands" (choose a user for each sub-band)
        # or "weights" (give each user a scheduling weight, and each sub-band a power).
        self.form = action
        # `scenario` may be a list of scenarios with the same spaces. Each has a model, which
        # describes its observations and actions.
        self._views = [CellViews(model, self.form) for model in self._env.episodes.models]
        self.possible_agents = [f"cell_{cell}" for cell in range(self.scenario.n_cells)]
        self.agents: list[str] = []
        self.render_mode = self._env.render_mode
        self.state_space = self._env.observation_space
        cell_space = self._views[0].observation_space
        self.observation_spaces = dict.fromkeys(self.possible_agents, cell_space)
        # Each agent gets its own space object, so that they can be seeded separately.
        self.action_spaces = {
            agent: self._views[0].actions.space() for agent in self.possible_agents
        }
        self._observation: Observations | None = None

    @property
    def scenario(self) -> Any:
        """The scenario of the present episode."""
        return self._env.scenario

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Any]:
        # PettingZoo asks that unknown options be ignored, so pass on only "state".
        env_options = None
        if options and "state" in options:
            env_options = {"state": options["state"]}
        self._observation, info = self._env.reset(seed=seed, options=env_options)
        self.agents = list(self.possible_agents)
        self._cycles = 0  # PettingZoo's word for the steps of an episode
        return self._by_cell(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Play one slot with every cell's action. Each of the five results is a dict by agent."""
        if not self.agents:
            raise ResetNeeded("Call reset() first: no episode is under way.")
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            raise InputValueError(
                f"actions must be a dict with one for each of {self.agents}; got "
                f"{reprlib.repr(actions)}"
            )
        # `episodes` and `CellViews` work on batches of environments. This one is a batch of one.
        scenario_index = self._env.episodes.scenario_indices[0]
        views = self._views[scenario_index]
        # `batch_shape=()` says that the input is a single action. `check` validates it, and returns
        # it as a batch of one, with the shape (1, action size).
        checked = [views.actions.check(actions[agent], batch_shape=()) for agent in self.agents]
        cell_actions = np.stack(checked, axis=1)  # (1, cells, action size)
        state_batch = self.state()[np.newaxis]
        assignment = views.assignments(state_batch, cell_actions)[0]
        self._observation, reward, _, _, info = self._env.step(assignment)
        self._cycles += 1

        is_over = self._cycles >= self.max_cycles
        observations, infos = self._by_cell(info)
        rewards = dict.fromkeys(self.agents, reward)
        terminated = dict.fromkeys(self.agents, False)
        truncated = dict.fromkeys(self.agents, is_over)
        if is_over:
            self.agents = []
        return observations, rewards, terminated, truncated, infos

    def _by_cell(self, info: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return each agent's observation and info.

        Arrays in `info` are ordered by cell and are split evenly. Scalars go to every agent.
        """
        agents = self.possible_agents
        n_cells = len(agents)
        # All scenarios have the same observation layout, so any of the views will do.
        views = self._views[0]
        state_batch = self.state()[np.newaxis]
        observations = views.observations(state_batch)[0]  # (cells, observation size)
        infos: dict[str, Any] = {agent: {} for agent in agents}
        for name, value in info.items():
            is_array = np.ndim(value) > 0
            by_cell = value.reshape(n_cells, -1) if is_array else [value] * n_cells
            for agent, part in zip(agents, by_cell, strict=True):
                infos[agent][name] = part
        return dict(zip(agents, observations, strict=True)), infos

    def state(self) -> Observations:
        """The observation of `LambertSchedOFDMA-v0`, which has every cell's users."""
        if self._observation is None:
            raise ResetNeeded("Call reset() first: no episode has started.")
        return self._observation

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()
