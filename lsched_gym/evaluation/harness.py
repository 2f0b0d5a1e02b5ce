"""Stepping an agent and its batch of environments together, one step per call.

`Harness` builds the environments that a `Connection` describes, and carries the agent's recurrent
state from step to step. A run is one environment of the batch. `rollout.py` drives the harness and
accumulates the results.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from ..core.layout import ActionShapeError
from ..core.model import StepSlots
from ..errors import InputValueError
from .connection import Connection
from .environments import NativeEnvs, WrappedEnvs
from .result import Result

_WRONG_ACTION_SHAPE_HINT = (
    "If the agent was trained behind an action wrapper, pass it as wrappers=[DiscreteActions] or "
    "[BoxActions]; if it is for another environment, pass that as env_id=. A command has neither "
    "argument, and goes by the agent's action_space and observation_space, so set those."
)
# This message is for users, to whom "the model" is their trained agent.
_CHANGED_DYNAMICS_ERROR = (
    "a wrapper of the model's environment changes the dynamics, so the figures would not be those "
    "of this scenario. Pass the wrappers that the model needs as wrappers=[...], or wrappers=[] "
    "if it needs none."
)


class Harness:
    """An agent and a batch of environments that never truncate.

    Args:
        connection: The agent, and how its environments are made.
        n_runs: The number of environments.
        start: How their episodes start: "empty", "steady" or "random".
        render_mode: The mode of `envs.render`, or None if nothing is rendered.
    """

    def __init__(
        self, connection: Connection, n_runs: int, start: str, render_mode: str | None = None
    ) -> None:
        self._connection = connection
        self._n_runs = n_runs
        self.model = connection.model  # the simulated system, not a learned model
        batch = gym.make_vec(
            connection.env_id,
            n_runs,
            scenario=connection.scenario,
            start=start,
            max_episode_steps=-1,  # no time limit
            render_mode=render_mode,
        )
        unwrapped_envs = NativeEnvs(batch)
        self.envs: NativeEnvs | WrappedEnvs
        if connection.make_env is None:
            self.envs = unwrapped_envs
        else:
            # The agent needs wrappers, so it plays in single environments. The unwrapped batch
            # replays its actions for comparison: if the results differ, a wrapper has changed the
            # dynamics.
            singles = [connection.make_env() for _ in range(n_runs)]
            self.envs = WrappedEnvs(singles, control=unwrapped_envs)

    def reset(self, first_seed: int) -> None:
        """Start the runs, with seeds that count up from `first_seed`, and a fresh agent state."""
        self._agent_state: Any = None
        self._is_first_step = True
        self.envs.reset(first_seed)

    def step(self) -> StepSlots:
        """Step every run once, and return the states and outcomes of the time slots played."""
        try:
            slots = self.envs.step(ask_agent=self._ask_agent)
        except ActionShapeError as error:
            raise InputValueError(f"{error}. {_WRONG_ACTION_SHAPE_HINT}") from None
        # If the user gave only a scenario, the wrappers are borrowed from the environment in which
        # the agent was trained. The user did not ask for them, so they must not alter the dynamics.
        if self.envs.has_other_dynamics and self._connection.has_borrowed_wrappers:
            raise InputValueError(_CHANGED_DYNAMICS_ERROR)
        return slots

    def _ask_agent(self) -> Any:
        """Return the agent's actions for the runs' latest observations."""
        caller = self._connection.caller  # calls the agent with the arguments that it accepts
        envs = self.envs
        episode_start = np.zeros(self._n_runs, np.bool_)
        if self._is_first_step:  # each run is one endless episode
            episode_start[:] = True
            self._is_first_step = False

        # An agent with `predict` takes one stacked batch; a function takes each run's observation.
        observations = envs.batch() if caller.takes_batches else envs.observations
        action_masks = envs.action_masks() if caller.takes_masks else None
        actions, self._agent_state = caller.act(
            observations,
            state=self._agent_state,
            episode_start=episode_start,
            deterministic=self._connection.deterministic,
            action_masks=action_masks,
        )
        return actions

    def explanations(self, result: Result) -> list[str]:
        """Collect notes that explain a result, from the agent and from the simulated system.

        Only this package's agents provide notes, through their `_explain_result` method.
        """
        agent = self._connection.agent
        notes = []
        if hasattr(agent, "_explain_result"):
            notes += agent._explain_result(result, self._agent_state)
        return notes + self.model.explanations(agent, result.score)
