"""The batch of environments in which an agent is evaluated.

`NativeEnvs` and `WrappedEnvs` have the same interface. Besides observations, both expose the
simulator's raw states and outcomes (one row of results per run and slot), from which the metrics
are computed. `Episodes` is the object inside an environment that runs its simulator.

A run is one environment of the batch. A debt is a virtual queue: a counter of how far a constraint
is behind, with one for each real-time (RT) user and one for the power budget.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from ..core.episodes import Episodes
from ..errors import InputError
from ..numerics import Floats


def _set_debts(episodes: Episodes, debts: Floats) -> None:
    """Overwrite the debts. `debts` has a row per run: each RT user's debt, then the power's."""
    # A model knows the layout of one scenario's states. All in a batch agree, so any will do.
    model = episodes.models[0]
    # These are views, so writing to them changes the simulator's states.
    queues = model.queues(episodes.simulator.states)
    n_rt = queues.rt.shape[1]
    queues.rt[:] = debts[:, :n_rt]
    queues.power[:] = debts[:, n_rt:]


class NativeEnvs:
    """This package's own vector environment, for an agent that needs no wrapper."""

    has_other_dynamics = False  # only a wrapper or a subclass can change the dynamics

    def __init__(self, envs: Any) -> None:
        self._envs = envs
        self.episodes: Episodes = envs.unwrapped.episodes

    def reset(self, seed: int) -> None:
        self.observations, _ = self._envs.reset(seed=seed)

    def step(self, actions: Any) -> Floats:
        """Play one slot, and return the simulator's outcomes: (runs, outcome size)."""
        n_runs = len(self.observations)
        self.observations, outcomes = self.episodes.play(actions, batch_shape=(n_runs,))
        return outcomes

    def states(self) -> Floats:
        """Return a copy of the simulator's states: (runs, state size)."""
        return self.episodes.simulator.states.copy()

    def set_debts(self, debts: Floats) -> None:
        _set_debts(self.episodes, debts)

    def action_masks(self) -> Any:
        return self.episodes.action_masks()

    def render(self) -> Any:
        return self.episodes.render()

    def batch(self) -> Any:
        """Return the runs' observations as one batch."""
        return self.observations


class WrappedEnvs:
    """One wrapped environment per run. `observations` are those that the wrappers return.

    `control` is an unwrapped copy of the batch, which replays the actions that reach the
    simulators, with the same seeds. If its states or outcomes ever differ from those of the wrapped
    environments, a wrapper or subclass has changed the dynamics, and `has_other_dynamics` is set.
    """

    def __init__(self, envs: list[Any], control: NativeEnvs) -> None:
        self._envs: list[gym.Env[Any, Any]] = envs
        self._episodes: list[Episodes] = [env.unwrapped.episodes for env in envs]
        n_distinct = len({id(episodes) for episodes in self._episodes})
        if n_distinct < len(envs):
            raise InputError("the function must make a new environment each time that it is called")
        self._control = control
        self.has_other_dynamics = False

    def reset(self, seed: int) -> None:
        """Reset the runs with seeds that count up from `seed`, and the control likewise."""
        for episodes in self._episodes:
            episodes.start = self._control.episodes.start  # the kind of initial state
        self.observations: list[Any] = []
        for run, env in enumerate(self._envs):
            observation, _ = env.reset(seed=seed + run)
            self.observations.append(observation)
        self._control.reset(seed)
        # A wrapper may have changed the initial state, so copy the actual states to the control.
        self._control.episodes.simulator.states[:] = self.states()

    def step(self, actions: Any) -> Floats:
        """Play one slot through the wrappers, and return the outcomes: (runs, outcome size)."""
        if len(actions) != len(self._envs):
            raise InputError(f"the agent gave {len(actions)} actions for {len(self._envs)} runs")
        self.observations = []
        infos = []
        played_actions = []  # as they reached the simulators
        run_outcomes = []
        for env, episodes, action in zip(self._envs, self._episodes, actions, strict=True):
            episodes.log = []  # makes the simulator record each (action, outcome) that it plays
            observation, _, _, _, info = env.step(action)
            if len(episodes.log) != 1:
                raise InputError("a wrapper must play exactly one slot in each step")
            played_action, outcome = episodes.log[0]
            self.observations.append(observation)
            infos.append(info)
            played_actions.append(played_action)
            run_outcomes.append(outcome)

        outcomes = np.concatenate(run_outcomes)
        # If a wrapper changes `info`, its values replace the simulator's in the metrics.
        for name, columns in self._control.episodes.simulator.info_columns.items():
            if all(name in info for info in infos):
                outcomes[:, columns] = [info[name] for info in infos]
        if not self.has_other_dynamics:
            control_agrees = self._control_agrees(np.concatenate(played_actions), outcomes)
            self.has_other_dynamics = not control_agrees
        return outcomes

    def _control_agrees(self, actions: Any, outcomes: Floats) -> bool:
        """Play the actions in the control, and say whether it has the same outcomes and states."""
        has_same_outcomes = np.array_equal(self._control.step(actions), outcomes)
        return has_same_outcomes and np.array_equal(self._control.states(), self.states())

    def states(self) -> Floats:
        return np.concatenate([episodes.simulator.states for episodes in self._episodes])

    def set_debts(self, debts: Floats) -> None:
        for run, episodes in enumerate(self._episodes):
            _set_debts(episodes, debts[run : run + 1])
        self._control.set_debts(debts)

    def action_masks(self) -> Any:
        return np.array([env.get_wrapper_attr("action_masks")() for env in self._envs])

    def render(self) -> Any:
        return self._control.render()

    def batch(self) -> Any:
        """Return the runs' observations as one batch, in the form that the wrappers give them."""
        space = self._envs[0].observation_space
        rows: Any = create_empty_array(space, len(self._envs))
        return concatenate(space, self.observations, rows)
