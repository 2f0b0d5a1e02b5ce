"""The batch of environments in which an agent is evaluated.

`NativeEnvs` and `WrappedEnvs` have the same interface. Besides observations, both expose the
simulator's raw states and outcomes (one row of results per run and slot), from which the metrics
are computed. `Episodes` is the object inside an environment that runs its simulator.

A run is one environment of the batch. A debt is a virtual queue: a counter of how far a constraint
is behind, with one for each real-time (RT) user and one for the power budget.

A step of the simulator is one slot, or a period of several slots if the simulator `has_periods`.
Setting its `keeps_slots` makes it record every slot of a period. A `StepSlots` holds the outcomes
and next states of one step, each with the shape (slots, runs, size).
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from ..core.episodes import Episodes, LoggedStep
from ..core.model import ByKind, StepSlots
from ..errors import InputValueError
from ..numerics import Floats

# Behind wrappers, a step of the agent may play any number of the simulator's steps, even none.
_MOST_IDLE_STEPS = 10_000  # the limit on the agent's steps in a row that play none
_MOST_WAITING_SLOTS = 30_000  # the limit on the slots by which one run may be ahead of another


def _queues_in(episodes: Episodes, states: Floats) -> ByKind:
    """Return views of the queues in some states. `rt` and `power` are the debts."""
    # All runs lay out their states alike, so the first run's system model can read them all.
    return episodes.models[0].queues(states)


def debts_in(episodes: Episodes, states: Floats) -> Floats:
    """Return the debts of some states, with a row per run: each RT user's, then the power's."""
    queues = _queues_in(episodes, states)
    return np.hstack([queues.rt, queues.power])


def _set_debts(episodes: Episodes, debts: Floats) -> None:
    """Overwrite the debts. `debts` has a row per run: each RT user's debt, then the power's."""
    queues = _queues_in(episodes, episodes.simulator.states)
    n_rt = queues.rt.shape[1]
    queues.rt[:] = debts[:, :n_rt]
    queues.power[:] = debts[:, n_rt:]


class NativeEnvs:
    """This package's own vector environment, for an agent that needs no wrapper."""

    has_other_dynamics = False  # only a wrapper or a subclass can change the dynamics

    def __init__(self, envs: Any) -> None:
        self._envs = envs
        self.episodes: Episodes = envs.unwrapped.episodes
        self.episodes.simulator.keeps_slots = True

    def reset(self, seed: int) -> None:
        self.observations, _ = self._envs.reset(seed=seed)

    def step(self, ask_agent: Callable[[], Any]) -> StepSlots:
        """Play one step of the simulators, with the actions that `ask_agent` returns."""
        n_runs = len(self.observations)
        self.observations, outcomes = self.episodes.play(ask_agent(), batch_shape=(n_runs,))
        return self.episodes.simulator.last_slots(outcomes)

    def states(self) -> Floats:
        """Return a copy of the states after the last call of `step`: (runs, state size)."""
        return self.episodes.simulator.states.copy()

    def latest_debts(self) -> Floats:
        """Return the debts that `set_debts` would overwrite."""
        return debts_in(self.episodes, self.episodes.simulator.states)

    def set_debts(self, debts: Floats) -> None:
        _set_debts(self.episodes, debts)

    def action_masks(self) -> Any:
        return self.episodes.action_masks()

    def render(self) -> Any:
        return self.episodes.render()

    def batch(self) -> Any:
        """Return the runs' observations as one batch."""
        return self.observations


def _log_wrapper_changes(episodes: Episodes, steps: list[LoggedStep], info: Any) -> None:
    """Copy a wrapper's changes to the state or the `info` into the last of one run's `steps`.

    The simulator logs a step before the wrapper gets its result, so the log lacks these changes.
    """
    last_slots = steps[-1].slots
    last_slots.next_states[-1] = episodes.simulator.states
    # If a wrapper changes the `info` of a single slot, its values replace the simulator's in the
    # metrics. The `info` of several slots cannot be split among them.
    if len(steps) == 1 and not episodes.simulator.has_periods:
        only_outcome = last_slots.outcomes[0, 0]  # a view, at slot 0 of run 0
        for name, columns in episodes.simulator.info_columns.items():
            if name in info:
                only_outcome[columns] = info[name]


class _WaitingStep(NamedTuple):
    """A step that one run's simulator has played, but `WrappedEnvs.step` has not yet returned."""

    step: LoggedStep
    has_new_debts: bool  # whether `set_debts` was called just before the step


class WrappedEnvs:
    """One wrapped environment per run. `observations` are those that the wrappers return.

    A wrapper may hold an action for several of the simulator's steps, and for longer in one run
    than in another. Those steps wait in a queue for each run, from which `step` takes one at a
    time.

    `control` is an unwrapped copy of the batch, which replays the actions that reach the
    simulators, with the same seeds. If its states or outcomes ever differ from those of the wrapped
    environments, a wrapper or subclass has changed the dynamics, and `has_other_dynamics` is set.
    """

    def __init__(self, envs: list[Any], control: NativeEnvs) -> None:
        self._envs: list[gym.Env[Any, Any]] = envs
        self._episodes: list[Episodes] = [env.unwrapped.episodes for env in envs]
        n_distinct = len({id(episodes) for episodes in self._episodes})
        if n_distinct < len(envs):
            raise InputValueError(
                "the function must make a new environment each time that it is called"
            )
        for episodes in self._episodes:
            episodes.simulator.keeps_slots = True
        self.episodes = control.episodes  # callers expect one `Episodes` for the whole batch
        self._control = control
        self.has_other_dynamics = False

    def reset(self, seed: int) -> None:
        """Reset the runs with seeds that count up from `seed`, and the control likewise."""
        for episodes in self._episodes:
            episodes.start = self._control.episodes.start  # the kind of initial state
        self._waiting: list[deque[_WaitingStep]] = [deque() for _ in self._envs]  # a queue per run
        self._has_new_debts = [False] * len(self._envs)  # True from `set_debts` to the next step
        self.observations: list[Any] = []
        for run, env in enumerate(self._envs):
            observation, _ = env.reset(seed=seed + run)
            self.observations.append(observation)
        self._control.reset(seed)
        # A wrapper may have changed the initial state, so copy the actual states to the control.
        self._control.episodes.simulator.states[:] = self.states()

    def step(self, ask_agent: Callable[[], Any]) -> StepSlots:
        """Return the simulators' next step. Ask the agent until every run has a step waiting."""
        n_idle_steps = 0
        while not all(self._waiting):  # while some run's queue is empty
            if n_idle_steps > _MOST_IDLE_STEPS:
                raise InputValueError(f"a wrapper played no slot in {_MOST_IDLE_STEPS:,} steps")
            self._step_wrappers(ask_agent())
            n_idle_steps += 1

        oldest_entries = [queue.popleft() for queue in self._waiting]
        steps = [entry.step for entry in oldest_entries]
        has_new_debts = [entry.has_new_debts for entry in oldest_entries]
        slots = StepSlots(  # axis 1 is that of the runs
            next_states=np.concatenate([step.slots.next_states for step in steps], axis=1),
            outcomes=np.concatenate([step.slots.outcomes for step in steps], axis=1),
        )
        if not self.has_other_dynamics:
            self.has_other_dynamics = not self._control_agrees(steps, has_new_debts, slots)
        return slots

    def _step_wrappers(self, actions: Any) -> None:
        """Give each run its action, and queue the steps that reach its simulator."""
        if len(actions) != len(self._envs):
            raise InputValueError(
                f"the agent gave {len(actions)} actions for {len(self._envs)} runs"
            )
        self.observations = []
        for run, action in enumerate(actions):
            episodes = self._episodes[run]
            episodes.log = []  # makes the simulator record each step that it plays
            observation, _, _, _, info = self._envs[run].step(action)
            self.observations.append(observation)
            if episodes.log:
                _log_wrapper_changes(episodes, episodes.log, info)
            for step in episodes.log:
                self._waiting[run].append(_WaitingStep(step, self._has_new_debts[run]))
                self._has_new_debts[run] = False
                slots_per_step = len(step.slots.outcomes)
                if len(self._waiting[run]) * slots_per_step > _MOST_WAITING_SLOTS:
                    raise InputValueError(
                        "a wrapper held its actions so long that one run got over "
                        f"{_MOST_WAITING_SLOTS:,} slots ahead. Hold them for fewer slots."
                    )

    def _control_agrees(
        self, steps: Sequence[LoggedStep], has_new_debts: Sequence[bool], slots: StepSlots
    ) -> bool:
        """Play the steps' actions in the control, and say whether it gives the same slots."""
        control = self._control
        if any(has_new_debts):
            # `set_debts` overwrote some runs' debts before this step, so update the control too.
            states_before_step = np.concatenate([step.first_states for step in steps])
            new_debts = debts_in(control.episodes, states_before_step)
            is_new = np.array(has_new_debts)[:, None]
            control.set_debts(np.where(is_new, new_debts, control.latest_debts()))
        actions = np.concatenate([step.actions for step in steps])
        control_slots = control.step(lambda: actions)
        has_same_outcomes = np.array_equal(control_slots.outcomes, slots.outcomes)
        return has_same_outcomes and np.array_equal(control_slots.next_states, slots.next_states)

    def states(self) -> Floats:
        """Return the states after the last call of `step`: (runs, state size).

        The simulator of a run with waiting steps is already further on, so that run's state is the
        one logged before its first waiting step.
        """
        states = []
        for queue, episodes in zip(self._waiting, self._episodes, strict=True):
            if queue:
                states.append(queue[0].step.first_states)
            else:
                states.append(episodes.simulator.states)
        return np.concatenate(states)

    def latest_debts(self) -> Floats:
        """Return the debts that `set_debts` would overwrite: those after all waiting steps."""
        states = np.concatenate([episodes.simulator.states for episodes in self._episodes])
        return debts_in(self.episodes, states)

    def set_debts(self, debts: Floats) -> None:
        for run, episodes in enumerate(self._episodes):
            _set_debts(episodes, debts[run : run + 1])
        self._has_new_debts = [True] * len(self._envs)

    def action_masks(self) -> Any:
        return np.array([env.get_wrapper_attr("action_masks")() for env in self._envs])

    def render(self) -> Any:
        return self._control.render()

    def batch(self) -> Any:
        """Return the runs' observations as one batch, in the form that the wrappers give them."""
        space = self._envs[0].observation_space
        rows: Any = create_empty_array(space, len(self._envs))
        return concatenate(space, self.observations, rows)
